"""A proof that no root of a relation with delays lies on the imaginary axis.

The plane of (ω, k) is covered with boxes. A box is cleared when the tangent plane of p(iω, k)
stays farther from 0 than Taylor's remainder and the rounding can make up for. Others are halved.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bullwhip._base.numbers import Array

from .branches import ROUNDING
from .delayed_branches import DelayedBranches

_OMEGA, _K = 0, 1  # the rows of the boxes' centres and radii
_FREQUENCY_BOUND = 2.001  # times the scale: just past the bound on |z| for roots on the axis
# Past any of these limits the proof is given up. They trade answers for time and for memory.
_MOST_BOXES = 2_000_000
_MOST_TERMS_AT_ONCE = 20_000_000
_SMALLEST_RADIUS = 1e-100  # Its square, in the remainder, must not underflow.


class _Errors(NamedTuple):
    """For each box, bounds on the second-order terms of Taylor's formula, and on rounding."""

    in_omega: Array
    in_k: Array
    mixed: Array
    rounding: Array

    @property
    def total(self) -> Array:
        return self.in_omega + self.in_k + self.mixed + self.rounding


def axis_is_clear(branches: DelayedBranches, start: float) -> bool:
    """Whether p(iω, k) = 0 is shown to have no solution with start ≤ k ≤ π."""
    centres = np.array([[0.0], [(np.pi + start) / 2]])
    radii = np.array([[_FREQUENCY_BOUND * branches.scale], [(np.pi - start) / 2]])
    examined = 0
    while count := centres.shape[1]:
        examined += count
        too_many = examined > _MOST_BOXES or count * len(branches.powers) > _MOST_TERMS_AT_ONCE
        if too_many or not radii.min() > _SMALLEST_RADIUS:
            return False
        value, along_z, along_k = branches.gradient(centres[_K], 1j * centres[_OMEGA])
        edges = np.array([1j * along_z, along_k]) * radii
        clearance = _clearance(value, edges)
        errors = _errors(branches, centres, radii)
        kept = ~(clearance > errors.total)  # A NaN clears nothing.
        is_lost_in_rounding = np.abs(value) + np.abs(edges).sum(axis=0) < errors.rounding
        if is_lost_in_rounding[kept].any():
            return False

        # Halve the side that does most to hide the answer.
        blur = np.array([errors.in_omega, errors.in_k]) + np.where(clearance > 0, 0, np.abs(edges))
        centres, radii = _halved(centres[:, kept], radii[:, kept], blur[:, kept].argmax(axis=0))
    return True


def _clearance(value: Array, edges: Array) -> Array:
    """A lower bound on the distance from 0 of the parallelogram value ± edges[0] ± edges[1].

    It is the widest gap along three directions: that of the value, and the normals of the edges.
    """
    normals = np.exp(-1j * np.angle(np.array([value, *(1j * edges)])))
    spread = np.abs((edges[:, None] * normals).real).sum(axis=0)
    return (np.abs((value * normals).real) - spread).max(axis=0)


def _errors(branches: DelayedBranches, centres: Array, radii: Array) -> _Errors:
    """Bounds for the terms c z^j exp(ik shift − z lag), whose exponentials have modulus 1."""
    j = branches.powers
    lag = branches.lags
    shift = np.abs(branches.shifts)
    sizes = np.abs(branches.coefficients)
    top = (np.abs(centres[_OMEGA]) + radii[_OMEGA])[:, None]  # the largest |z| in each box
    # Bounds on c z^j, and on its first and second derivative.
    p0 = sizes * top**j
    p1 = sizes * j * top ** np.maximum(j - 1, 0)
    p2 = sizes * (j * (j - 1)) * top ** np.maximum(j - 2, 0)
    return _Errors(
        in_omega=(p2.sum(axis=1) + 2 * p1 @ lag + p0 @ lag**2) * radii[_OMEGA] ** 2 / 2,
        in_k=p0 @ shift**2 * radii[_K] ** 2 / 2,
        mixed=(p1 @ shift + p0 @ (lag * shift)) * radii[_OMEGA] * radii[_K],
        # A term is rounded in a few products, in its power, and in its phase, with k < 4.
        rounding=ROUNDING * (p0 @ (4 + j + 4 * shift) + top[:, 0] * (p0 @ lag)),
    )


def _halved(centres: Array, radii: Array, sides: Array) -> tuple[Array, Array]:
    """The centres and radii of both halves of each box, whose given side is cut."""
    is_cut = np.array([[_OMEGA], [_K]]) == sides
    radii = np.where(is_cut, radii / 2, radii)
    moves = np.where(is_cut, radii, 0)
    return np.hstack([centres - moves, centres + moves]), np.tile(radii, 2)
