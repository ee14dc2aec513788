"""Repeated roots on the imaginary axis, by which a marginal wave can grow like a power of t."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bullwhip._analysis.algebra.polynomials import univariate
from bullwhip._base.numbers import Array
from bullwhip._model.core.jacobian import wave_matrices
from bullwhip._model.core.point import Point

from .branches import Branches, without_repeats
from .characteristic_polynomial import W, Z, characteristic_of, generator_values, is_delayed
from .verdict import decide

# The rounding of k splits a double root by about 1e-8 of its size, or of the matrix's if it is 0.
_SAME_ROOT, _ZERO_ROOT = 1e-6, 5e-8
_SINGULAR = 1e-13  # of the matrix's size. A smaller singular value is rounding.
_ON_CIRCLE = 1e-12  # for the roots w = exp(ik) of a discriminant, which are good to a float
_ANY_WAVE = 1.0  # stands for all k, where two branches coincide throughout


class RepeatedRoot(NamedTuple):
    """The root z = i·frequency of the wave k."""

    k: float
    frequency: float
    is_defective: bool  # It has fewer eigenvectors than its multiplicity, so t·exp(zt) is a mode.


def repeated_root(point: Point, ring: int | None) -> RepeatedRoot | None:
    """A repeated root on the axis of a marginal model, and a defective one if there is any."""
    found: list[RepeatedRoot] = []
    for k, roots in _suspects(point, ring):
        found += _repeated_among(point, k, roots)
    # Several conserved totals are no news, unless one of them drives another.
    notable = [root for root in found if root.is_defective or root.k or root.frequency]
    return max(notable, key=lambda root: root.is_defective, default=None)


def _suspects(point: Point, ring: int | None) -> Iterator[tuple[float, Array]]:
    """The waves at which roots may coincide, each with its roots that may lie on the axis."""
    form = characteristic_of(point)
    any_wave = _ANY_WAVE if ring is None else 2 * math.pi / ring
    if is_delayed(point):  # No root is known to lie exactly on the axis, but for those at 0.
        yield 0.0, np.zeros(form.conserved)
        yield any_wave, np.zeros(form.idle)
        return
    waves = [0.0, any_wave, *decide(point, ring).neutral]
    waves += [k for k in _branch_points(point) if ring is None or _fits_on_ring(k, ring)]
    distinct = np.unique(waves)
    yield from zip(distinct.tolist(), Branches.of(point).roots(distinct), strict=True)


def _branch_points(point: Point) -> list[float]:
    """The k at which distinct branches meet: the zeros of the discriminant in z."""
    form = characteristic_of(point)
    poly = form.rounded_at(generator_values(point, form))
    discriminant = univariate(without_repeats(poly).discriminant(Z), W)
    ratios = np.array([complex(w) for w, _ in discriminant.numer().complex_roots()])
    on_circle = ratios[np.abs(np.abs(ratios) - 1) < _ON_CIRCLE]
    return np.abs(np.angle(on_circle)).tolist()


def _fits_on_ring(k: float, u: int) -> bool:
    return abs(math.remainder(k, 2 * math.pi / u)) < _ON_CIRCLE


def _repeated_among(point: Point, k: float, roots: Array) -> Iterator[RepeatedRoot]:
    """Those of one wave's roots that lie on the axis, and coincide with another."""
    matrix, typical = wave_matrices(point, np.array([k, _ANY_WAVE]))
    size = np.linalg.norm([matrix, typical], 2, axis=(1, 2)).max()
    reads_the_past = is_delayed(point) or point.law.memory
    eigenvalues = roots if reads_the_past else np.linalg.eigvals(matrix)
    for root in roots[np.isfinite(roots)]:
        tolerance = _SAME_ROOT * (abs(root) if abs(root) > _ZERO_ROOT * size else size)
        multiplicity = np.count_nonzero(np.abs(roots - root) <= tolerance)
        if abs(root.real) > tolerance or multiplicity < 2:
            continue
        # Rounding splits a repeated eigenvalue, but leaves the mean of its parts in place.
        centre = eigenvalues[np.abs(eigenvalues - root).argsort()[:multiplicity]].mean()
        [slopes] = wave_matrices(point, np.array([k]), centre)
        left = point.law.time.left_factor(centre) * np.eye(len(matrix))
        singular_values = np.linalg.svd(slopes - left, compute_uv=False)
        eigenvectors = np.count_nonzero(singular_values <= _SINGULAR * size)
        if eigenvectors:  # Otherwise the roots are only close.
            frequency = float(centre.imag) if abs(centre.imag) > tolerance else 0.0
            yield RepeatedRoot(k, frequency, is_defective=bool(eigenvectors < multiplicity))
