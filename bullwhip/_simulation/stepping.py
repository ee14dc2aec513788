"""The time loop. Its source is copied into every kernel, behind that model's own `stage`.

`y[slot, field, column]` holds the state and the stages of a step. Site i has the column
`upstream + i - 1`, with ghost cells on both sides, and the fields of site u+1 have the column `end`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from .._model.numbers import Array

# Generated for each model: y[out] = y[base] + h · f(y[source]).
if TYPE_CHECKING:
    stage = prefer_wide_vectors = cast("Callable[..., None]", None)
    fields = upstream = downstream = 0

PRESCRIBE, DISTURB, INPUT = range(3)  # what a signal does


class Method(NamedTuple):
    """An explicit Runge–Kutta method in which each stage reads only the one before it."""

    order: int
    nodes: tuple[float, ...]  # when each stage reads the drive, as a part of the step
    steps: tuple[float, ...]  # how far each stage moves from its base

    def amplification(self, x: Array) -> Array:
        """What one step does to exp(zt), at x = z · dt. It is exp x, cut off at the order."""
        return sum(x**n / np.prod(np.arange(1, n + 1)) for n in range(self.order + 1))  # type: ignore[return-value]


METHODS = {
    "euler": Method(1, (0.0,), (1.0,)),
    "rk4": Method(4, (0.0, 0.5, 0.5, 1.0), (0.5, 0.5, 1.0, 1 / 6)),
}


def advance(
    y: Any,
    clock: Any,
    count: int,
    steps: Any,
    u: int,
    ring: bool,
    constants: Any,
    edge_sites: Any,
    edge_constants: Any,
    targets: Any,
    signals: Any,
    inputs: Any,
    low: Any,
    high: Any,
    measure_from: int,
    frames: Any,
    every: int,
) -> None:
    """Take `count` steps. `clock[0]` counts them, and its lowest bit is the state's slot."""
    prefer_wide_vectors()
    end = upstream + u + (downstream if ring else 0)
    last = len(steps) - 1
    next_frame = clock[0] // every + 1
    for n in range(count):
        now = clock[0] & 1
        if clock[0] >= measure_from:
            for j in range(u):
                value = y[now, 0, j + upstream]
                low[j] = value if value < low[j] else low[j]
                high[j] = value if value > high[j] else high[j]

        for s in range(last + 1):
            source, base, out = now ^ s, now, now ^ (1 if s == last else s + 1)
            if s == 3:
                # The stages are y + h/2 k₁, y + h/2 k₂ and y + h k₃. This makes y + h/6 (k₁ + 2k₂ + 2k₃).
                base = now ^ 2
                for f in range(fields):
                    for j in range(end + 1):
                        start = y[now, f, j]
                        moved = (y[out, f, j] - start) + 2.0 * (y[base, f, j] - start)
                        y[base, f, j] = start + (moved + (y[source, f, j] - start)) / 3.0
            if ring:
                for f in range(fields):
                    for j in range(upstream):
                        y[source, f, upstream - 1 - j] = y[source, f, upstream + u - 1 - j]
                    for j in range(downstream):
                        y[source, f, upstream + u + j] = y[source, f, upstream + j]
            for d in range(len(targets)):
                if targets[d, 0] == PRESCRIBE:
                    y[source, targets[d, 1], end] = signals[d, n, s]
                elif targets[d, 0] == INPUT:
                    inputs[targets[d, 1]] = signals[d, n, s]

            stage(
                y,
                source,
                base,
                out,
                steps[s],
                u,
                end,
                ring,
                constants,
                edge_sites,
                edge_constants,
                inputs,
            )

            for d in range(len(targets)):
                if targets[d, 0] == DISTURB:
                    y[out, targets[d, 1], targets[d, 2]] += steps[s] * signals[d, n, s]

        clock[0] += 1
        if clock[0] == next_frame * every:
            for f in range(fields):
                for j in range(u):
                    frames[f, next_frame, j] = y[now ^ 1, f, j + upstream]
                frames[f, next_frame, u] = y[now ^ 1, f, end]
            next_frame += 1
