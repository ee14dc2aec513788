"""A root of a large sparse system, followed from a first guess."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import gcrotmk, splu

from bullwhip._base.numbers import Array

from .block_jacobi import block_jacobi

# These four are rules of thumb. They trade the time spent on a system without a root against the
# chance of following a difficult path to its end.
_MOST_STRIDES = 200
_SHORTEST_STRIDE = 1e-6
_MOST_ITERATIONS = 30
_CONTRACTION = 0.7  # Each step must be shorter than this part of the one before.

_LEAST_SCALE = 1e-6  # of a field against the largest one, so that a field at 0 has a scale, too
# Residuals are relative to |J|·|x|, the size of the terms that cancel in them.
_CONVERGED = 2e-15  # about ten roundings of a float
_GOOD_ENOUGH = 1e-12  # once the steps no longer shrink, as rounding makes them do
_DAMPING = 1e-7  # against the largest slope: far above rounding, yet close to Newton's own step

_BAND_ENTRIES = 5e7  # which a direct solver may fill in: 400 MB
_BAND_QUANTILE = 0.99  # The few links that close a ring do not widen the band.
_KRYLOV_RTOL = 1e-6  # An inexact step will do, since the next one corrects it.
_KRYLOV_RESTARTS = 30  # after which the direct solver is tried after all


@dataclass(frozen=True)
class _System:
    f: Callable[[Array], Array]
    jacobian: Callable[[Array], sparse.csr_array]
    block: int  # the number of unknowns at one site
    scales: Array  # the least size of each unknown


def find_root(
    f: Callable[[Array], Array],
    jacobian: Callable[[Array], sparse.csr_array],
    guess: Array,
    block: int,
) -> Array | None:
    """A root of f by the Newton homotopy, or None if its path cannot be followed.

    f(x) = s·f(guess) is solved by Newton's method while s goes from 1 to 0. That keeps to the root
    that is connected with the guess. The stride in s doubles after a success, and falls to a
    quarter after a failure. `block` unknowns belong to one site.
    """
    first_residual = f(guess)
    if not np.isfinite(first_residual).all():
        return None
    system = _System(f, jacobian, block, _least_scales(guess, block))
    x = guess
    s = 1.0
    stride = 1.0
    for _ in range(_MOST_STRIDES):
        if s == 0:
            return x
        if stride < _SHORTEST_STRIDE:
            return None
        next_s = max(s - stride, 0.0)
        with np.errstate(all="ignore"):
            found = _newton(system, next_s * first_residual, x)
        if found is None:
            stride = (s - next_s) / 4
        else:
            x = found
            s = next_s
            stride *= 2
    return None


def _least_scales(guess: Array, block: int) -> Array:
    """For each unknown, the largest size of its field in the guess.

    An iterate must not set these: one that runs away would excuse any residual.
    """
    by_field = np.abs(guess).reshape(-1, block).max(axis=0)
    floor = _LEAST_SCALE * by_field.max()
    if floor == 0:
        floor = 1
    return np.tile(np.maximum(by_field, floor), len(guess) // block)


def _newton(system: _System, target: Array, x: Array) -> Array | None:
    """Solve f(x) = target from x on, or return None once the steps stop contracting."""
    last_length = np.inf
    for _ in range(_MOST_ITERATIONS):
        matrix = system.jacobian(x)
        residual = system.f(x) - target
        if not (np.isfinite(matrix.data).all() and np.isfinite(residual).all()):
            return None
        sizes = np.maximum(np.abs(x), system.scales)
        term_sizes = abs(matrix) @ sizes
        if (np.abs(residual) <= _CONVERGED * term_sizes).all():
            return x
        step = _damped_step(matrix, residual, system.block)
        length = np.abs(step / sizes).max()
        if not length < _CONTRACTION * last_length:  # NaN fails, too.
            is_good_enough = (np.abs(residual) <= _GOOD_ENOUGH * term_sizes).all()
            return x if is_good_enough else None
        x = x + step
        last_length = length
    return None


def _damped_step(jacobian: sparse.csr_array, residual: Array, block: int) -> Array:
    """Solve (ε − J)·step = residual, which is an implicit Euler step of the great length 1/ε.

    Unlike Newton's own step, it exists where a total is conserved, and it keeps that total.
    """
    largest_slope = np.abs(jacobian.data).max(initial=0)
    damping = _DAMPING * largest_slope if largest_slope > 0 else _DAMPING
    matrix = sparse.csr_array(damping * sparse.eye_array(len(residual)) - jacobian)
    return _solve(matrix, residual, block)


def _solve(matrix: sparse.csr_array, vector: Array, block: int) -> Array:
    """By sparse LU where the unknowns lie in a narrow band, and else by GCROT(m, k) first."""
    if _bandwidth(matrix.tocoo(), block) * len(vector) > _BAND_ENTRIES:
        preconditioner = block_jacobi(matrix, np.arange(len(vector)) // block)
        solution, failure = gcrotmk(
            matrix, vector, M=preconditioner, rtol=_KRYLOV_RTOL, maxiter=_KRYLOV_RESTARTS
        )
        if not failure:
            return solution
    try:
        return splu(matrix.tocsc()).solve(vector)
    except RuntimeError:  # The matrix is singular.
        return np.full_like(vector, np.nan)


def _bandwidth(links: sparse.coo_array, block: int) -> float:
    """How far from the diagonal most entries lie. Site u+1, which comes last, does not count."""
    in_chain = links.col < links.shape[1] - block
    distances = np.where(in_chain, np.abs(links.row - links.col), 0)
    return float(np.quantile(distances, _BAND_QUANTILE))
