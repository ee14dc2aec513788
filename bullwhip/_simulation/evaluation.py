"""Compiled: the rates of any model on any topology, by the operations of its dataflow."""

from __future__ import annotations

import math
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic

from .._model.dataflow import RECALL, SHIFT, SPREAD
from .records import DISTURB, NETWORK, NUDGE, RING, SET, Feeds, History, System
from .vector_math import OPTIONS, inline, prefer_wide_vectors

compiled = njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)


@intrinsic
def _call(context: Any, address: Any, arguments: Any) -> Any:
    """Call a C function of whole numbers and pointers. Calling the model's rates by address lets
    all models share one compilation of the time loop."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = [builder.extract_value(args[1], n) for n in range(len(arguments))]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)
        return context.get_dummy_value()

    return types.none(address, arguments), generate


@inline
def copy(target: Any, source: Any, count: int) -> None:
    for j in range(count):
        target[j] = source[j]


@inline
def _last_before(times: Any, low: int, high: int, t: float) -> int:
    """The last index from low to high whose time is not after t, or else low."""
    while low < high:
        middle = (low + high + 1) >> 1
        low, high = (middle, high) if times[middle] <= t else (low, middle - 1)
    return low


@inline
def _feed(rows: Any, feeds: Feeds, t: float, side: float, disturbing: bool) -> None:
    for n in range(len(feeds.targets)):
        target = feeds.targets[n]
        action, width = target[0], target[7]
        if (action == DISTURB) != disturbing:
            continue
        piece = _last_before(feeds.knots, target[4], target[5], t * (1 + side * NUDGE))
        common = feeds.waves[n, 2] + feeds.slopes[piece] * (t - feeds.knots[piece])
        if feeds.waves[n, 0] != 0:
            common += feeds.waves[n, 0] * math.sin(feeds.waves[n, 1] * t)
        row, values = (
            rows[target[1], target[2] :],
            feeds.values[target[6] + (piece - target[4]) * width :],
        )
        for j in range(target[3]):
            value = common + (values[j] if width > 1 else values[0])
            row[j] = value if action == SET else value + row[j]


@inline
def _shift(system: System, out: Any, row: Any, way: int, masked: bool, beyond: float) -> None:
    u = system.u
    market = 0.0 if masked else row[u]
    if system.shape == NETWORK:
        kept, row[u] = row[u], market
        for i in range(u):
            total = 0.0
            for link in range(system.starts[i], system.starts[i + 1]):
                total += system.shares[link] * row[system.customers[link]]
            out[i] = total
        row[u] = kept
    elif way > 0:
        copy(out, row[1:], u - 1)
        out[u - 1] = row[0] if system.shape == RING else market
    else:
        copy(out[1:], row, u - 1)
        out[0] = row[u - 1] if system.shape == RING else beyond
    out[u] = beyond


@inline
def _locate(history: History, t: float, side: float, delay: float) -> int:
    """The step that holds t − delay. This also sets the weights of that step's nodes."""
    times, nodes, weights = history.times, history.nodes, history.weights
    n = _last_before(times, 0, history.count[0] - 1, t - delay + side * NUDGE * (t + delay))
    part = min(max((t - delay - times[n]) / (times[n + 1] - times[n]), 0.0), 1.0)
    for m in range(len(nodes)):
        weight = weights[0, m]
        for other in range(len(nodes)):
            weight *= 1.0 if other == m else part - nodes[other]
        weights[1, m] = weight
    return n


@inline
def _recall(
    history: History, which: int, out: Any, now: Any, columns: int, t: float, side: float
) -> None:
    # Each stretch of columns has one delay. Sums of differences keep a constant past constant.
    stretch = columns if history.alike[which] else 1
    for first in range(0, columns, stretch):
        delay, target = history.delays[which, first], out[first:]
        if delay == 0:
            copy(target, now[first:], stretch)
            continue
        n = _locate(history, t, side, delay)
        base = history.values[n, 0, which, first:]
        copy(target, base, stretch)
        for m in range(1, len(history.nodes)):
            weight, values = history.weights[1, m], history.values[n, m, which, first:]
            for j in range(stretch):
                target[j] += weight * (values[j] - base[j])


@compiled
def evaluate(
    system: System, feeds: Feeds, history: History, t: float, side: float, only_remembered: bool
) -> None:
    """Fill the rows from the fields in the first ones, just after t or, if `side` is −1, before."""
    prefer_wide_vectors()
    rows, u = system.rows, system.u
    _feed(rows, feeds, t, side, False)
    for n in range(len(system.operations)):
        operation = system.operations[n]
        kind, out, row, detail = operation[0], rows[operation[1]], rows[operation[2]], operation[3]
        if only_remembered and not operation[5]:
            continue
        if kind == SHIFT:
            _shift(system, out, row, detail, operation[4] != 0, system.beyond[n])
        elif kind == SPREAD:
            for j in range(u + 1):
                out[j] = row[u]
        elif kind == RECALL:
            _recall(history, detail, out, row, u + 1, t, side)
        else:
            edges, ring = system.edges, int(system.shape == RING)
            _call(
                system.address,
                (detail, rows.ctypes.data, rows.shape[1], u, edges.ctypes.data, len(edges), ring),
            )  # type: ignore[call-arg]
    if not only_remembered:
        _feed(rows, feeds, t, side, True)
        for n in range(len(feeds.targets)):
            if feeds.targets[n, 0] == SET and feeds.targets[n, 1] < system.fields:
                rows[system.fields + feeds.targets[n, 1], u] = 0.0
