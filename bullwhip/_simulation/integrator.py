"""Compiled: the general time loop, for any tableau, topology and delay.

Steps end on the `stops`, where the drive or its delayed echo jumps. Each accepted step leaves a
polynomial, from which frames, extremes and the history are read at the method's own order.
"""

from __future__ import annotations

import math
from typing import Any

from numba import types

from bullwhip._model.dataflow import RECALL
from bullwhip._simulation.evaluation import compiled, copy, evaluate
from bullwhip._simulation.records import (
    CLOSE,
    FAILED,
    FINISHED,
    RUNNING,
    Course,
    Feeds,
    History,
    System,
)
from bullwhip._simulation.tableaus import Tableau
from bullwhip._simulation.vector_math import inline, prefer_wide_vectors

_F, _I = types.float64, types.int64
_F1, _F2, _F3, _F4 = (types.Array(_F, n, "C") for n in (1, 2, 3, 4))
_I1, _I2 = (types.Array(_I, n, "C") for n in (1, 2))
SIGNATURE = _I(
    types.NamedTuple([_F2, _I2, _F1, _I1, _I1, _F1, _I1, *[_I] * 4], System),
    types.NamedTuple([_I2, _F2, *[_F1] * 4, _F], Feeds),
    types.NamedTuple([_F1, _F4, _I1, _F1, _F2, _F2, _I1], History),
    types.NamedTuple([_F1, _F2, _F2, _F1, _I1, _F1, _F1, _F3, _F1, *[_F] * 6], Course),
    types.NamedTuple([_F2, _F1, _F2, _F2, _I, _I, types.boolean], Tableau),
    _F1,
    _I,
)


@compiled
def _combine(out: Any, base: Any, weights: Any, h: float, slopes: Any, count: int) -> None:
    """out = base + h Σ weights[s] · slopes[s], two terms at a time."""
    prefer_wide_vectors()
    for j in range(count):
        out[j] = 0.0
    waiting = -1
    for s in range(len(weights)):
        if weights[s] == 0:
            continue
        if waiting >= 0:
            a, b, first, second = weights[waiting], weights[s], slopes[waiting], slopes[s]
            for j in range(count):
                out[j] += a * first[j] + b * second[j]
        waiting = s if waiting < 0 else -1
    a, first = (weights[waiting], slopes[waiting]) if waiting >= 0 else (0.0, base)
    for j in range(count):
        out[j] = base[j] + h * (out[j] + a * first[j])


@compiled
def _on_curve(out: Any, state: Any, curve: Any, part: float, count: int) -> None:
    prefer_wide_vectors()
    copy(out, curve[len(curve) - 1], count)
    for n in range(len(curve) - 1, -1, -1):
        lower = curve[n - 1] if n else state
        for j in range(count):
            out[j] = out[j] * part + lower[j]


@inline
def _error(course: Course, method: Tableau, h: float, new: Any) -> float:
    """The largest error in units of the tolerance, by Hairer's blend of two estimates."""
    slopes, state, size = course.slopes, course.state, len(course.state)
    zero, fine, rough = slopes[len(slopes) - 2], slopes[len(slopes) - 3], slopes[len(slopes) - 4]
    _combine(fine, zero, method.e[0], h, slopes, size)
    _combine(rough, zero, method.e[1], h, slopes, size)
    for j in range(size):
        unit = 1 / (course.atol + course.rtol * max(abs(state[j]), abs(new[j])))
        fine[j], rough[j] = abs(fine[j]) * unit, abs(rough[j]) * unit
    a, b = _largest(fine, size), _largest(rough, size)
    return a * a / math.sqrt(a * a + 0.01 * b * b) if a != 0 else 0.0


@inline
def _largest(values: Any, count: int) -> float:
    """Folds the array in halves, which vectorises where a running maximum does not. Keeps NaN."""
    while count > 1:
        half = count >> 1
        upper = values[count - half :]
        for j in range(half):
            values[j] = upper[j] if upper[j] > values[j] or upper[j] != upper[j] else values[j]
        count -= half
    return values[0]  # type: ignore[no-any-return]


@inline
def _widen(course: Course, values: Any) -> None:
    low, high = course.low, course.high
    for j in range(len(low)):
        low[j] = values[j] if values[j] < low[j] else low[j]
        high[j] = values[j] if values[j] > high[j] else high[j]


@inline
def _turning_points(course: Course, before: Any, after: Any) -> None:
    """Widen the extremes where the first field turns within a long step."""
    curve = course.curve
    for j in range(len(course.low)):
        if before[j] * after[j] < 0:
            part, value = before[j] / (before[j] - after[j]), 0.0
            for _ in range(4):
                value = slope = bend = 0.0
                for n in range(len(curve) - 1, -2, -1):
                    bend, slope = bend * part + 2 * slope, slope * part + value
                    value = value * part + (curve[n, j] if n >= 0 else course.state[j])
                part = min(max(part - slope / bend, 0.0), 1.0) if bend != 0 else part
            course.low[j], course.high[j] = min(course.low[j], value), max(course.high[j], value)


def advance(
    system: System,
    feeds: Feeds,
    history: History,
    course: Course,
    method: Tableau,
    flat: Any,
    attempts: int,
) -> int:
    """Try this many steps, while the feeds and the history last. `flat` is `system.rows`."""
    prefer_wide_vectors()
    state, slopes, clock, counts = course.state, course.slopes, course.clock, course.counts
    size, width, t_end = len(state), system.rows.shape[1], course.frame_times[-1]
    new, zero, stop = slopes[len(slopes) - 1], slopes[len(slopes) - 2], 0
    delayed = len(history.delays) > 0

    for _ in range(attempts):
        t = clock[0]
        if t >= t_end * (1 - CLOSE):
            return FINISHED
        while feeds.stops[stop] <= t * (1 + CLOSE):
            stop += 1
        while not method.adaptive and course.start + counts[0] * course.dt <= t * (1 + CLOSE):
            counts[0] += 1
        aim = t + clock[1] if method.adaptive else course.start + counts[0] * course.dt
        end = min(aim, t + course.longest, feeds.stops[stop], t_end)
        if end > feeds.horizon or (delayed and history.count[0] == len(history.values)):
            return RUNNING
        h = end - t

        measured = t >= course.measure_from
        framed = course.frame_times[counts[1]] <= end * (1 + CLOSE)
        curved = delayed or (method.adaptive and (measured or framed))
        error = 0.0
        for s in range(counts[2], len(method.c)):
            if s > method.stages and (not curved or not error <= 1):
                break
            _combine(flat, state, method.a[s], h, slopes, size)
            if s == method.stages:
                copy(new, flat, size)
                if not method.adaptive:
                    break
            side = -1.0 if method.c[s] == 1 else 1.0
            evaluate(system, feeds, history, t + method.c[s] * h, side, False)
            copy(slopes[s], flat[size:], size)
            if s == method.stages:
                error = _error(course, method, h, new)

        finite = True
        for j in range(size):
            finite &= abs(new[j]) < math.inf
        if method.adaptive:
            error = error if finite and error == error else math.inf
            factor = min(max(0.9 * (error + 1e-300) ** (-1 / method.order), 0.2), 10.0)
            if error > 1:
                clock[1], counts[2], counts[3] = h * factor, 1, 1
                if clock[1] < 1e-13 * max(t, course.longest):
                    return FAILED
                continue
            # No growth right after a rejection, and no shrinking because a stop cut a step short.
            proposal = h * (min(factor, 1.0) if counts[3] else factor)
            clock[1], counts[3] = max(proposal, clock[1]) if end < aim else proposal, 0
        elif not finite:
            return FAILED

        if curved:
            span = size if delayed or framed else width
            for n in range(len(course.curve)):
                _combine(course.curve[n], zero, method.p[n], h, slopes, span)
        if measured:
            _widen(course, state)
            if method.adaptive:
                _turning_points(course, slopes[0], slopes[method.stages])
        while counts[1] < len(course.frame_times) and course.frame_times[counts[1]] <= end * (
            1 + CLOSE
        ):
            time = course.frame_times[counts[1]]
            if time >= end * (1 - CLOSE) or not curved:
                copy(flat, new, size)
            else:
                _on_curve(flat, state, course.curve, (time - t) / h, size)
            for f in range(system.fields):
                copy(course.frames[f, counts[1]], system.rows[f], system.u + 1)
            counts[1] += 1
        if delayed:
            step = history.count[0]
            for m in range(len(history.nodes)):
                part = history.nodes[m]
                _on_curve(flat, state, course.curve, part, size)
                evaluate(system, feeds, history, t + part * h, -1.0 if part == 1 else 1.0, True)
                for n in range(len(system.operations)):
                    operation = system.operations[n]
                    if operation[0] == RECALL:
                        copy(
                            history.values[step, m, operation[3]],
                            system.rows[operation[2]],
                            system.u + 1,
                        )
            history.times[step + 1] = end
            history.count[0] += 1

        copy(state, new, size)
        clock[0] = end
        # The last stage is the next step's first, unless something jumps in between.
        counts[2] = method.adaptive and end < feeds.stops[stop] * (1 - CLOSE)
        if counts[2]:
            copy(slopes[0], slopes[method.stages], size)
    return FINISHED if clock[0] >= t_end * (1 - CLOSE) else RUNNING
