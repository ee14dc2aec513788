"""A root of a large sparse system, followed from a first guess."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import gcrotmk, splu

from bullwhip._base.numbers import Array

_BAND_ENTRIES = 5e7  # which a direct solver may fill in


def find_root(
    f: Callable[[Array], Array],
    jacobian: Callable[[Array], sparse.csr_array],
    guess: Array,
    block: int,
) -> Array | None:
    """Solve f(x) = s·f(guess) by Newton's method while s goes from 1 to 0, or give up.

    That keeps to the root that the guess turns into. `block` unknowns belong to one site.
    """
    x, excess, left, stride = guess, f(guess), 1.0, 1.0
    # The guess sets each field's least scale. An iterate must not: one that runs away would excuse
    # any residual.
    scales = np.abs(guess).reshape(-1, block).max(axis=0)
    scales = np.tile(np.maximum(scales, 1e-6 * scales.max() or 1), len(guess) // block)
    for _ in range(200):
        if left == 0:
            return x
        if stride < 1e-6 or not np.isfinite(excess).all():
            break
        aim = max(left - stride, 0.0)
        with np.errstate(all="ignore"):
            found = _newton(f, aim * excess, jacobian, x, scales, block)
        if found is None:
            stride = (left - aim) / 4
        else:
            x, left, stride = found, aim, 2 * stride
    return None


def _newton(
    f: Callable[[Array], Array],
    target: Array,
    jacobian: Callable[[Array], sparse.csr_array],
    x: Array,
    scales: Array,
    block: int,
) -> Array | None:
    before = np.inf
    for _ in range(30):
        matrix, residual = jacobian(x), f(x) - target
        if not (np.isfinite(matrix.data).all() and np.isfinite(residual).all()):
            return None
        sizes = np.maximum(np.abs(x), scales)
        if (np.abs(residual) <= 2e-15 * (abs(matrix) @ sizes)).all():
            return x
        # A very long implicit Euler step. Unlike Newton's own, it exists where a total is
        # conserved, and it keeps that total.
        damping = 1e-7 * (np.abs(matrix.data).max(initial=0) or 1)
        step = _solve(damping * sparse.eye_array(len(x)) - matrix, residual, block)
        length = np.abs(step / sizes).max()
        if not length < 0.7 * before:
            settled = (np.abs(residual) <= 1e-12 * (abs(matrix) @ sizes)).all()
            return x if settled else None
        x, before = x + step, length
    return None


def _solve(matrix: sparse.sparray, vector: Array, block: int) -> Array:
    """Directly where the unknowns lie in a narrow band, and else by iteration first."""
    matrix = sparse.csr_array(matrix)
    links = matrix.tocoo()
    # Neither the market, which comes last, nor the few links that close a ring widen the band.
    spans = np.where(links.col < len(vector) - block, np.abs(links.row - links.col), 0)
    if np.quantile(spans, 0.99) * len(vector) > _BAND_ENTRIES:
        own = links.row // block == links.col // block
        sites = np.zeros((len(vector) // block, block, block))
        rows, columns = links.row[own], links.col[own]
        sites[rows // block, rows % block, columns % block] = links.data[own]
        count = np.arange(len(sites) + 1)
        with suppress(np.linalg.LinAlgError):
            inverse = sparse.bsr_array((np.linalg.inv(sites), count[:-1], count)).tocsr()
            solution, failure = gcrotmk(matrix, vector, M=inverse, rtol=1e-6, maxiter=30)
            if not failure:
                return solution
    try:
        return splu(matrix.tocsc()).solve(vector)
    except RuntimeError:
        return np.full_like(vector, np.nan)
