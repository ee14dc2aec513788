"""The exponentials in a recorded signal, by dynamic mode decomposition."""

from __future__ import annotations

import numpy as np

from bullwhip._base.numbers import Array


def modes(snapshots: Array, noise: float) -> tuple[Array, Array]:
    """The factor by which each mode changes from one row to the next, and its part in the last.

    Whatever is smaller than `noise`, relative to the largest mode, is left out.
    """
    sizes = np.maximum(np.linalg.norm(snapshots[:-1], axis=1), 1e-300)
    before, after = snapshots[:-1].T / sizes, snapshots[1:].T / sizes
    left, values, right = np.linalg.svd(before, full_matrices=False)
    kept = values > noise * values[0]
    basis = left[:, kept].conj().T
    factors, shapes = np.linalg.eig(basis @ after @ right[kept].conj().T / values[kept])
    parts = np.linalg.lstsq(shapes, basis @ before[:, -1])[0]
    return factors.astype(complex), np.abs(parts)
