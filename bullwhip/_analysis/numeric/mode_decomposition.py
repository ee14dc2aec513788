"""The exponentials in a recorded signal, by dynamic mode decomposition."""

from __future__ import annotations

import numpy as np

from bullwhip._base.numbers import Array

from .characteristic_matrix import TINY


def modes(snapshots: Array, noise: float) -> tuple[Array, Array]:
    """The factor by which each mode changes from one row to the next, and its part in the last.

    Whatever is smaller than `noise`, relative to the largest mode, is left out. The factors are
    the eigenvalues of the linear map that best takes each row to the next, within the span of the
    leading singular vectors. See Schmid, "Dynamic mode decomposition of numerical and experimental
    data", J. Fluid Mech. 656 (2010).
    """
    # Each pair of rows counts alike, however much the signal grows or decays.
    sizes = np.maximum(np.linalg.norm(snapshots[:-1], axis=1), TINY)
    before = snapshots[:-1].T / sizes
    after = snapshots[1:].T / sizes
    left, singular_values, right = np.linalg.svd(before, full_matrices=False)
    kept = singular_values > noise * singular_values[0]
    projection = left[:, kept].conj().T
    propagator = projection @ after @ right[kept].conj().T / singular_values[kept]
    factors, shapes = np.linalg.eig(propagator)
    parts = np.linalg.lstsq(shapes, projection @ before[:, -1])[0]
    return factors.astype(complex), np.abs(parts)
