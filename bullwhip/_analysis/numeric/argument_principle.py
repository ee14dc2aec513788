"""How many roots lie right of a line, by the argument principle.

ln det T is followed around a rectangle that holds all those roots. A piece of the path is halved
until the integral of the derivative predicts the change in modulus and in phase over both of its
halves, which leaves no room for a hidden turn of 2π.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bullwhip._base.numbers import Array

from .characteristic_matrix import DENSE, Pencil, wrapped

UNKNOWN = -1
_BATCH = 2000


class Count(NamedTuple):
    roots: Array  # for each member, or UNKNOWN
    nearest: Array  # where on the line a root seems closest
    evaluations: int


def count_roots(pencil: Pencil, sigma: Array | float, limit: int = 100_000) -> Count:
    """The roots with Re z > sigma. `limit` bounds the determinants taken for one member."""
    lines = np.broadcast_to(sigma, len(pencil))
    batches = np.array_split(np.arange(len(pencil)), -(-len(pencil) // _BATCH))
    with np.errstate(all="ignore"):
        roots, nearest, spent = zip(
            *(_count(pencil[part], lines[part], limit) for part in batches), strict=True
        )
    return Count(np.concatenate(roots), np.concatenate(nearest), sum(spent))


def _count(pencil: Pencil, sigma: Array, limit: int) -> Count:
    height, right = pencil.box(sigma)
    room = 0.25 * (right + np.abs(sigma)) + 1e-300
    height, right = height + room, np.maximum(right, sigma) + room
    # A real system needs only the upper half of the path.
    mirrored = np.isrealobj(pencil.values)
    bottom = 0 * height if mirrored else -height
    pieces = np.ceil(2 + (height - bottom) * pencil.longest)
    failed = ~(pieces < limit / 3)
    member, ends = _path(np.where(failed, 1, pieces).astype(int), sigma, right, bottom, height)
    kept = ~failed[member] & ~(mirrored & (ends.imag == 0).all(axis=0))
    member, ends = member[kept], ends[:, kept]

    turn, spent = np.zeros((2, len(pencil)))
    nearest, level = sigma + 0j, 0

    def evaluate(z: Array) -> Array:
        spent[:] += np.bincount(member, minlength=len(pencil))
        step = np.maximum(1e-7 * np.abs(ends[1] - ends[0]), 1e-12 * height[member])
        return np.array(pencil.log_det(member, z, step))

    while member.size:
        # A large system's derivative is a difference, whose step must shrink with the piece.
        if level == 0 or (pencil.size > DENSE and level % 8 == 0):
            first, last = evaluate(ends[0]), evaluate(ends[1])
        centre, width = ends.mean(axis=0), ends[1] - ends[0]
        middle, level = evaluate(centre), level + 1
        on_line = centre.real == sigma[member]
        nearest[member[on_line]] = centre[on_line]

        outer = np.array([5 * first[1] - last[1], 5 * last[1] - first[1]])
        halves = width * (outer + 8 * middle[1])
        misses = wrapped(np.array([middle[0] - first[0], last[0] - middle[0]]) - halves / 24)
        done = (np.abs(misses) < 0.1).all(axis=0)
        # A dense row of roots screens itself: it shows only within the scale of this curvature.
        bend = np.abs(middle[1] - first[1]) + np.abs(last[1] - middle[1])
        done &= ~on_line | (bend * np.abs(width) < 2)
        turn += np.bincount(member[done], (halves / 24 + misses).imag.sum(axis=0)[done], len(turn))

        failed[member[~done & (np.abs(width) < 1e-14 * np.abs(centre))]] = True
        pending = np.bincount(member[~done], minlength=len(pencil))
        failed |= (pending > 0) & ((spent + 2 * pending > limit) | (level > 200))
        failed |= pending > 200 + 10 * pieces + 4 * pencil.size  # Only rounding is that rough.
        split = ~done & ~failed[member]
        member = np.tile(member[split], 2)
        ends = np.hstack([[ends[0, split], centre[split]], [centre[split], ends[1, split]]])
        first = np.hstack([first[:, split], middle[:, split]])
        last = np.hstack([middle[:, split], last[:, split]])

    roots = np.round(-turn / (np.pi if mirrored else 2 * np.pi)).astype(int)
    return Count(np.where(failed | (roots < 0), UNKNOWN, roots), nearest, int(spent.sum()))


def _path(
    pieces: Array, left: Array, right: Array, bottom: Array, top: Array
) -> tuple[Array, Array]:
    """The rectangles, clockwise: each piece's member, and its two ends."""
    owner = np.repeat(np.arange(len(pieces)), pieces)
    place = np.arange(len(owner)) - (np.cumsum(pieces) - pieces)[owner]
    heights = bottom[owner] + (top - bottom)[owner] * (place + np.c_[[0, 1]]) / pieces[owner]
    corners = np.array([left + 1j * top, right + 1j * top, right + 1j * bottom, left + 1j * bottom])
    sides = np.array([corners[:-1].ravel(), corners[1:].ravel()])
    member = np.concatenate([owner, np.tile(np.arange(len(pieces)), 3)])
    return member, np.hstack([left[owner] + 1j * heights, sides])


def roots_around(pencil: Pencil, z: complex, radius: float) -> int:
    """How many roots of the first member lie well within a small circle. 0 if that is unclear."""
    spokes = radius * 1j ** np.arange(0.5, 4)
    _, slopes = pencil.log_det(np.zeros(4, int), z + spokes, np.full(4, radius / 100))
    with np.errstate(all="ignore"):
        orders = slopes * spokes
        order = np.round(orders.real.mean())
        return int(order) if order > 0 and (np.abs(orders - order) < 0.3).all() else 0
