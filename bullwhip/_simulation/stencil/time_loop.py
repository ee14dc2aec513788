"""The time loop. Its source is copied into every kernel, behind that model's own `stage`.

`y[slot, field, column]` holds the state and the stages of a step. Site i has the column
`upstream + i - 1`, with ghost cells on both sides, and site u+1 has the column `end`.
A kernel for several runs at once gives each site `lanes` columns side by side, one for each run.
All lengths here count columns, so the same loop serves both.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, cast

from bullwhip._base.numbers import Array
from bullwhip._simulation.vector.lanes import where
from bullwhip._simulation.vector.loops import WIDTHS, Cells, Index, across

# Generated for each model: y[out] = y[base] + h · f(y[source]).
if TYPE_CHECKING:
    stage = cast("Callable[..., None]", None)
    fields = upstream = downstream = lanes = 0

PRESCRIBE, DISTURB, INPUT = range(3)  # what a signal does
# The columns of `targets`: what the signal does, to which field or input, and at which column.
ACTION, ROW, COLUMN = range(3)


class Method(NamedTuple):
    """An explicit Runge–Kutta method in which each stage reads only the one before it."""

    order: int
    nodes: tuple[float, ...]  # when each stage reads the drive, as a part of the step
    steps: tuple[float, ...]  # how far each stage moves from its base

    def amplification(self, x: Array) -> Array:
        """What one step does to exp(zt), at x = z · dt. It is exp x, cut off at the order."""
        return cast(Array, sum(x**n / math.factorial(n) for n in range(self.order + 1)))


METHODS = {
    "euler": Method(order=1, nodes=(0.0,), steps=(1.0,)),
    "rk4": Method(order=4, nodes=(0.0, 0.5, 0.5, 1.0), steps=(0.5, 0.5, 1.0, 1 / 6)),
}


@across(*WIDTHS)
def measure(j: Index, y: Cells, one: Index, other: Index, first: Index, extremes: Cells) -> None:
    """Widen the first field's extremes by the states in two slots."""
    a, b = y[one, 0, j + first], y[other, 0, j + first]
    low, high = extremes[0, j], extremes[1, j]
    least, most = where(a < b, a, b), where(a > b, a, b)
    extremes[0, j] = where(least < low, least, low)
    extremes[1, j] = where(most > high, most, high)


@across(*WIDTHS)
def combine(
    j: Index, y: Cells, f: Index, now: Index, first: Index, second: Index, third: Index
) -> None:
    """Of y + h/2 k₁, y + h/2 k₂ and y + h k₃, turn the second into y + h/6 (k₁ + 2k₂ + 2k₃)."""
    start = y[now, f, j]
    moved = (y[first, f, j] - start) + 2.0 * (y[second, f, j] - start) + (y[third, f, j] - start)
    y[second, f, j] = start + moved * (1 / 3)


# numba's types for the arguments of `advance`.
SIGNATURE = (
    "void(f8[:, :, ::1], i8[::1], i8, f8[::1], i8, b1, UniTuple(i8, 4), f8[:, ::1], f8[:, ::1],"
    " i8[:, ::1], f8[:, ::1], f8[:, :, :, ::1], f8[:, ::1], f8[:, ::1], i8, f8[:, :, ::1], i8)"
)


def advance(
    y: Array,
    clock: Array,
    count: int,
    steps: Array,
    u: int,
    ring: bool,
    spans: tuple[int, int, int, int],
    constants: Array,
    edge_constants: Array,
    targets: Array,
    rests: Array,
    signals: Array,
    inputs: Array,
    extremes: Array,
    measure_from: int,
    frames: Array,
    every: int,
) -> None:
    """Take `count` steps. `clock[0]` counts them, and its lowest bit is the state's slot.

    `signals[target, step, stage]` holds one value for each lane, or one for all.
    `steps` are the lengths of the stages, and `rests` the values about which signals vary.
    A frame is saved after `every` steps, and extremes are kept from step `measure_from` on.
    """
    end = upstream + u + (downstream if ring else 0)
    last = len(steps) - 1
    shared = signals.shape[3] == 1
    next_frame = clock[0] // every + 1
    for n in range(count):
        step = clock[0] + n
        now = step & 1
        # The state before this one is still in the other slot, so every second step measures both.
        if step >= measure_from and (n & 1 or n == count - 1):
            other = now ^ (n & 1 if step > measure_from else 0)
            measure(0, u, y, now, other, upstream, extremes)

        for s in range(last + 1):
            # Stage s reads the slot now ^ s, and the last one leaves the new state in now ^ 1.
            source = now ^ s
            base = now
            out = now ^ (1 if s == last else s + 1)
            if s == 3:  # The last stage of rk4 starts from the weighted sum of the others.
                base = now ^ 2
                for f in range(fields):
                    combine(upstream, end + lanes, y, f, now, out, base, source)
            if ring:  # Fill the ghost cells.
                for f in range(fields):
                    for j in range(upstream):
                        y[source, f, upstream - 1 - j] = y[source, f, upstream + u - 1 - j]
                    for j in range(downstream):
                        y[source, f, upstream + u + j] = y[source, f, upstream + j]
            for d in range(len(targets)):
                if targets[d, ACTION] != DISTURB:
                    which = targets[d, ROW]
                    prescribed = targets[d, ACTION] == PRESCRIBE
                    row = y[source, which, end:] if prescribed else inputs[which]
                    for k in range(lanes):
                        row[k] = signals[d, n, s, 0 if shared else k] + rests[d, k]

            h = steps[s]
            stage(u, ring, spans, edge_constants, y, source, base, out, h, end, constants, inputs)

            for d in range(len(targets)):
                if targets[d, ACTION] == DISTURB:
                    row = y[out, targets[d, ROW], targets[d, COLUMN] :]
                    for k in range(lanes):
                        row[k] += h * signals[d, n, s, 0 if shared else k]

        if step + 1 == next_frame * every:
            for f in range(fields):
                for j in range(u + lanes):
                    column = j + (upstream if j < u else end - u)
                    frames[f, next_frame, j] = y[now ^ 1, f, column]
            next_frame += 1
    clock[0] += count
