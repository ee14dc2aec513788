"""How many roots of det T(z) lie right of a line, by the argument principle.

ln det T is followed around a rectangle that holds all those roots, and its phase changes by 2π for
each. A piece of the path is halved until the integral of the derivative predicts the change in
modulus and in phase over both of its halves, which leaves no room for a hidden winding.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bullwhip._base.numbers import Array

from .characteristic_matrix import DENSE_SIZE, TINY, CharacteristicMatrix, wrapped

UNKNOWN = -1  # in place of a count that failed

_BATCH = 2000  # Systems that are counted together. More take fewer calls, but more memory.
_CLEARANCE = 0.25  # of the rectangle's width. It keeps three of the sides away from all roots.
_MISMATCH = 0.1  # Between ln det T and its prediction. A missed winding would show as 2π.
# The change of (ln det T)′ over a piece, times its length. A dense row of roots screens itself,
# and shows only on pieces that are this short.
_BEND = 2
_SHORTEST_PIECE = 1e-14  # relative to |z|. Floats cannot resolve a shorter one.
_MAX_HALVINGS = 200  # This ends the halving towards z = 0, where floats resolve any length.
# A large system's derivative is a difference. Its step must be small against the piece, and yet
# large against the rounding of z. It is renewed at the ends before the piece has shrunk to it.
_STEP_PER_PIECE = 1e-7
_STEP_PER_HEIGHT = 1e-12
_HALVINGS_PER_RENEWAL = 8
# Each root near the path keeps a few pieces open. Where there are more than these allowances
# explain, the function is rough from rounding, and halving will not help.
_OPEN_PIECES = 200
_OPEN_PER_FIRST_PIECE = 10
_OPEN_PER_UNKNOWN = 4

_STEPS_PER_RADIUS = 100  # A difference over this part of a circle's radius errs by about 1%.
_ORDER_MISMATCH = 0.3  # Well under 1/2, so that an estimate fits only one whole number.


class Count(NamedTuple):
    """What `count_roots` finds, for each system of the batch."""

    roots: Array  # how many, or UNKNOWN
    nearest: Array  # where on the line a root seems closest
    evaluations: int  # determinants taken for the whole batch


class _Pieces(NamedTuple):
    """Straight pieces of the paths of a batch."""

    system: Array  # whose path each belongs to
    ends: Array  # the starts in one row, and the ends in another


def count_roots(
    characteristic: CharacteristicMatrix, sigma: Array | float, limit: int = 100_000
) -> Count:
    """The roots with Re z > sigma. `limit` bounds the determinants taken for one system."""
    lines = np.broadcast_to(sigma, len(characteristic))
    batches = np.array_split(
        np.arange(len(characteristic)), math.ceil(len(characteristic) / _BATCH)
    )
    with np.errstate(all="ignore"):
        counts = [_count(characteristic[batch], lines[batch], limit) for batch in batches]
    return Count(
        roots=np.concatenate([count.roots for count in counts]),
        nearest=np.concatenate([count.nearest for count in counts]),
        evaluations=sum(count.evaluations for count in counts),
    )


def _count(characteristic: CharacteristicMatrix, sigma: Array, limit: int) -> Count:
    top, right = characteristic.box(sigma)
    clearance = _CLEARANCE * (right + np.abs(sigma)) + TINY
    top = top + clearance
    right = np.maximum(right, sigma) + clearance
    # A real system's roots come in conjugate pairs, so the upper half of the path is enough.
    is_real = np.isrealobj(characteristic.values)
    bottom = 0 * top if is_real else -top

    # On the left side, exp(−z d) rotates by less than a radian per piece.
    left_pieces = np.ceil(2 + (top - bottom) * characteristic.longest)
    failed = ~(left_pieces < limit / 3)  # Each takes three determinants at least.
    max_open = (
        _OPEN_PIECES + _OPEN_PER_FIRST_PIECE * left_pieces + _OPEN_PER_UNKNOWN * characteristic.size
    )
    path = _rectangles(
        np.where(failed, 1, left_pieces).astype(int), sigma, right, bottom=bottom, top=top
    )
    on_real_axis = (path.ends.imag == 0).all(axis=0)
    kept = ~failed[path.system] & ~(is_real & on_real_axis)
    system = path.system[kept]
    ends = path.ends[:, kept]

    phase = np.zeros(len(characteristic))
    spent = np.zeros(len(characteristic))
    nearest = sigma + 0j
    halvings = 0

    def evaluate(z: Array) -> Array:
        """ln det T and its derivative, at one point of each open piece."""
        spent[:] += np.bincount(system, minlength=len(characteristic))
        length = np.abs(ends[1] - ends[0])
        step = np.maximum(_STEP_PER_PIECE * length, _STEP_PER_HEIGHT * top[system])
        return np.array(characteristic.log_det(system, z, step))

    while system.size:
        needs_renewal = characteristic.size > DENSE_SIZE and halvings % _HALVINGS_PER_RENEWAL == 0
        if halvings == 0 or needs_renewal:
            first = evaluate(ends[0])
            last = evaluate(ends[1])
        centre = ends.mean(axis=0)
        width = ends[1] - ends[0]
        middle = evaluate(centre)
        halvings += 1
        on_line = centre.real == sigma[system]
        nearest[system[on_line]] = centre[on_line]

        change, done = _phase_change(first, middle, last, width)
        bend = np.abs(middle[1] - first[1]) + np.abs(last[1] - middle[1])
        done &= ~on_line | (bend * np.abs(width) < _BEND)
        phase += np.bincount(system[done], change[done], len(phase))

        too_short = np.abs(width) < _SHORTEST_PIECE * np.abs(centre)
        failed[system[~done & too_short]] = True
        still_open = np.bincount(system[~done], minlength=len(characteristic))
        exhausted = (spent + 2 * still_open > limit) | (halvings > _MAX_HALVINGS)
        failed |= (still_open > 0) & exhausted
        failed |= still_open > max_open

        split = ~done & ~failed[system]
        system = np.tile(system[split], 2)
        ends = np.hstack([[ends[0, split], centre[split]], [centre[split], ends[1, split]]])
        first = np.hstack([first[:, split], middle[:, split]])
        last = np.hstack([middle[:, split], last[:, split]])

    phase_per_root = np.pi if is_real else 2 * np.pi
    roots = np.round(-phase / phase_per_root).astype(int)
    return Count(np.where(failed | (roots < 0), UNKNOWN, roots), nearest, int(spent.sum()))


def _phase_change(first: Array, middle: Array, last: Array, width: Array) -> tuple[Array, Array]:
    """The change of phase along each piece, and whether it can be trusted.

    The arguments hold f = ln det T and f′ at three points. The parabola through the f′ has the
    integral width · (5 f′_first + 8 f′_middle − f′_last) / 24 over the first half, and likewise
    over the second. That picks the branch of the logarithm.
    """
    outer = np.array([5 * first[1] - last[1], 5 * last[1] - first[1]])
    predicted = width * (outer + 8 * middle[1]) / 24
    observed = np.array([middle[0] - first[0], last[0] - middle[0]])
    mismatch = wrapped(observed - predicted)
    is_trusted = np.abs(mismatch).max(axis=0) < _MISMATCH
    return (predicted + mismatch).imag.sum(axis=0), is_trusted


def _rectangles(pieces: Array, left: Array, right: Array, *, bottom: Array, top: Array) -> _Pieces:
    """Each system's path, clockwise. The left side has this many pieces, and the others one."""
    systems = np.arange(len(pieces))
    owner = np.repeat(systems, pieces)
    place = np.arange(len(owner)) - (np.cumsum(pieces) - pieces)[owner]
    start_and_end = np.array([place, place + 1])
    heights = bottom[owner] + (top - bottom)[owner] * start_and_end / pieces[owner]
    left_side = left[owner] + 1j * heights
    corners = np.array([left + 1j * top, right + 1j * top, right + 1j * bottom, left + 1j * bottom])
    other_sides = np.array([corners[:-1].ravel(), corners[1:].ravel()])
    system = np.concatenate([owner, np.tile(systems, 3)])
    return _Pieces(system, np.hstack([left_side, other_sides]))


def roots_around(characteristic: CharacteristicMatrix, z: complex, radius: float) -> int:
    """How many roots of the first system lie well within a small circle. 0 if that is unclear.

    Around m roots close to z, (w − z) · (ln det T)′(w) ≈ m. Four points w must agree on m.
    """
    spokes = radius * 1j ** np.arange(0.5, 4)
    steps = np.full(4, radius / _STEPS_PER_RADIUS)
    _, slopes = characteristic.log_det(np.zeros(4, int), z + spokes, steps)
    with np.errstate(all="ignore"):
        estimates = slopes * spokes
        order = np.round(estimates.real.mean())
        if order > 0 and (np.abs(estimates - order) < _ORDER_MISMATCH).all():
            return int(order)
    return 0
