"""Compiled: the general time loop, for any tableau, topology and delay.

Steps end on the `stops`, where the drive or its delayed echo jumps. Each accepted step has a
polynomial, from which frames, extremes and the history are read at the method's own order.
"""

from __future__ import annotations

import math
from typing import Any

from numba import types

from bullwhip._simulation.general.arrays import (
    CLOSE,
    DEGREE,
    FAILED,
    FINISHED,
    RUNNING,
    SET,
    Course,
    Feeds,
    History,
    Scheme,
    System,
)
from bullwhip._simulation.general.rates import copy, evaluate, feed, last_before
from bullwhip._simulation.vector.lanes import rarely, where
from bullwhip._simulation.vector.loops import NARROW, SINGLE, WIDE, across, summed

_F, _I = types.float64, types.int64
_F1, _F2, _F3, _F4 = (types.Array(_F, n, "C") for n in (1, 2, 3, 4))
_I1, _I2 = (types.Array(_I, n, "C") for n in (1, 2))
SIGNATURE = _I(
    types.NamedTuple([_F2, _I2, _F1, _I1, _I2, _F2, _I1, *[_I] * 4], System),
    types.NamedTuple([_I2, _F2, *[_F1] * 4, _F], Feeds),
    types.NamedTuple([_F1, _F4, _I1, _F1, _F2, _F2, _I1], History),
    types.NamedTuple([_F1, _F1, _F2, _F1, _I1, _F2, _F3, _F1, *[_F] * 7], Course),
    types.NamedTuple([_F2, _I2, _I1, _F1, _I1, _I, _I, _I, types.boolean], Scheme),
    _I,
)


def _sum(j: Any, n: Any, h: Any, slopes: Any, weights: Any, slots: Any, terms: Any) -> Any:
    return h * summed(h.like(0.0), 0, terms[n], lambda k: weights[n, k] * slopes[slots[n, k], j])


@across(WIDE, NARROW)
def _move(j: Any, rows: Any, state: Any, n: Any, *sums: Any) -> None:
    rows[j] = state[j] + _sum(j, n, *sums)


@across(WIDE, NARROW)
def _largest_kept(j: Any, new: Any, rows: Any) -> Any:
    new[j] = value = rows[j]
    return abs(value)


@across(WIDE, NARROW)
def _largest_error(j: Any, state: Any, new: Any, rtol: Any, atol: Any, n: Any, *sums: Any) -> Any:
    before, after = abs(state[j]), abs(new[j])
    return abs(_sum(j, n, *sums)) / (atol + rtol * where(before > after, before, after))


@across(WIDE, NARROW)
def _most_turning(j: Any, slopes: Any, new: Any) -> Any:
    return -slopes[0, j] * slopes[new, j]


def _widen(j: Any, extremes: Any, value: Any) -> None:
    low, high = extremes[0, j], extremes[1, j]
    extremes[0, j] = where(value < low, value, low)
    extremes[1, j] = where(value > high, value, high)


@across(WIDE, NARROW)
def _measure(j: Any, extremes: Any, state: Any) -> None:
    _widen(j, extremes, state[j])


@across(NARROW)
def _measure_turns(j: Any, extremes: Any, state: Any, new: Any, curve: Any, *sums: Any) -> None:
    """Where the first field turns within a long step, find its extreme by Newton's method."""
    before, after = sums[1][0, j], sums[1][new, j]

    def extreme() -> Any:
        *lower, top = [state[j], *(_sum(j, curve + n, *sums) for n in range(DEGREE))]
        part = before / (before - after)
        for _ in range(4):
            value, slope, half_bend = top, part.like(0.0), part.like(0.0)
            for coefficient in reversed(lower):
                half_bend, slope = half_bend * part + slope, slope * part + value
                value = value * part + coefficient
            better = where(half_bend != 0.0, part - 0.5 * slope / half_bend, part)
            part = where(better > 0.0, where(better < 1.0, better, 1.0), 0.0)
        return value

    _widen(j, extremes, rarely(before * after < 0.0, extreme, state[j]))


@across(NARROW, SINGLE)
def _save(j: Any, frames: Any, f: Any, frame: Any, source: Any, at: Any) -> None:
    frames[f, frame, j] = source[at + j]


@across(SINGLE)
def _slide(j: Any, times: Any, by: Any) -> None:
    times[j] = times[j + by]  # One at a time, so each is read before it is overwritten.


@across(SINGLE)
def _weigh_point(k: Any, weights: Any, curve: Any, part: Any) -> None:
    weight = part.like(0.0)
    for n in reversed(range(DEGREE)):
        weight = (weight + weights[curve + n, k]) * part
    weights[curve + DEGREE, k] = weight


def advance(
    system: System, feeds: Feeds, history: History, course: Course, scheme: Scheme, attempts: int
) -> int:
    """Try this many steps, while the feeds and the history last."""
    state, new, slopes, clock, counts, extremes, frames, frame_times = course[:8]
    weights, slots, terms, parts, nodes, _, last, order, adaptive = scheme
    rows, targets, stops = system.rows, feeds.targets, feeds.stops
    size, width, t_end = len(state), rows.shape[1], frame_times[-1]
    delayed, held, room = len(history.delays) > 0, history.count, len(history.values)
    errors, curve, stop = len(parts), len(parts) + 2, 0

    for _attempt in range(attempts):
        t = clock[0]
        if t >= t_end * (1 - CLOSE):
            return FINISHED
        while stops[stop] <= t * (1 + CLOSE):
            stop += 1
        while not adaptive and course.start + counts[0] * course.dt <= t * (1 + CLOSE):
            counts[0] += 1
        aim = t + clock[1] if adaptive else course.start + counts[0] * course.dt
        end = min(aim, t + course.longest, stops[stop], t_end)
        if end > feeds.horizon:
            return RUNNING
        if delayed and held[0] == room:
            stale = last_before(history.times, 0, room - 1, t - course.memory) - 2
            if stale <= room // 16:
                return RUNNING
            _slide(0, room + 1 - stale, history.times, stale)
            held[0], held[1] = room - stale, (held[1] + stale) % room

        h, error, finite, turning = end - t, 0.0, True, False
        measured = t >= course.measure_from
        curved = delayed or (adaptive and frame_times[counts[1]] < end * (1 - CLOSE))
        for s in range(counts[2], len(parts)):
            if s > last and (error > 1 or not (curved or turning)):
                break
            _move(0, size, rows, state, s, h, slopes, weights, slots, terms)
            if s == last:
                finite = _largest_kept(0, size, new, rows) < math.inf
                if not (adaptive or delayed):
                    break
            time, side = t + parts[s] * h, -1.0 if parts[s] == 1 else 1.0
            for disturbing in range(1 + (s < scheme.slopes)):  # One call compiles faster than two.
                feed(rows, feeds, time, side, disturbing == 1)
                if not disturbing:
                    evaluate(system, history, time, side, nodes[s], s >= scheme.slopes)
            if s >= scheme.slopes:
                continue
            for n in range(len(targets)):
                if targets[n, 0] == SET and targets[n, 1] < system.fields:
                    rows[system.fields + targets[n, 1], system.u] = 0.0
            copy(0, size, slopes, s * size, rows, size)
            if s == last:
                # The largest error in units of the tolerance, by Hairer's blend of two estimates.
                rtol, atol, fine, rough = course.rtol, course.atol, 0.0, 0.0
                for n in range(errors, curve):
                    fine, rough = (
                        rough,
                        _largest_error(
                            0, size, state, new, rtol, atol, n, h, slopes, weights, slots, terms
                        ),
                    )
                error = fine * fine / math.sqrt(fine * fine + 0.01 * rough * rough + 1e-300)
                error = error if finite and error < math.inf and rough < math.inf else math.inf
                turning = measured and _most_turning(0, width, slopes, last) > 0

        if adaptive:
            factor = min(max(0.9 * (error + 1e-300) ** (-1 / order), 0.2), 10.0)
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

        if measured:
            _measure(0, width, extremes, state)
        if turning:
            _measure_turns(0, width, extremes, state, last, curve, h, slopes, weights, slots, terms)
        while counts[1] < len(frame_times) and frame_times[counts[1]] <= end * (1 + CLOSE):
            if curved and frame_times[counts[1]] < end * (1 - CLOSE):
                _weigh_point(0, terms[curve], weights, curve, (frame_times[counts[1]] - t) / h)
                _move(0, size, rows, state, curve + DEGREE, h, slopes, weights, slots, terms)
            else:
                copy(0, size, rows, 0, new, 0)
            for f in range(system.fields):
                _save(0, system.u + 1, frames, f, counts[1], rows, f * width)
            counts[1] += 1
        if delayed:
            held[0] += 1
            history.times[held[0]] = end

        copy(0, size, state, 0, new, 0)
        clock[0] = end
        # The last stage is the next step's first, unless something jumps in between.
        counts[2] = adaptive and end < stops[stop] * (1 - CLOSE)
        if counts[2]:
            copy(0, size, slopes, 0, slopes, last * size)
    return FINISHED if clock[0] >= t_end * (1 - CLOSE) else RUNNING
