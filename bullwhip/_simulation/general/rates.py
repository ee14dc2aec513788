"""Compiled: the rates of any model on any topology, by the operations of its dataflow."""

from __future__ import annotations

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from bullwhip._model.sites.dataflow import RECALL, SHIFT, SPREAD
from bullwhip._simulation.vector.lanes import where
from bullwhip._simulation.vector.loops import NARROW, SINGLE, WIDE, WIDTHS, across, inline, summed

from .arrays import DISTURB, NETWORK, NUDGE, RING, SET, Feeds, History, System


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


@across(WIDE, NARROW)
def copy(j: Any, target: Any, to: Any, source: Any, at: Any) -> None:
    target[to + j] = source[at + j]


@across(NARROW, SINGLE)
def _put(j: Any, rows: Any, row: Any, value: Any, adding: Any) -> None:
    rows[row, j] = where(adding > 0.0, rows[row, j] + value, value)


@across(NARROW, SINGLE)
def _add(j: Any, rows: Any, row: Any, values: Any, at: Any) -> None:
    rows[row, j] = rows[row, j] + values[at + j]


@across(NARROW)
def _along_links(
    j: Any, rows: Any, out: Any, row: Any, starts: Any, customers: Any, shares: Any
) -> None:
    def link(n: Any) -> Any:
        return shares[n, j % NARROW] * rows[row, customers[n, j % NARROW]]

    rows[out, j] = summed(
        rows[out, j].like(0.0), starts[j // NARROW], starts[j // NARROW + 1], link
    )


@across(*WIDTHS)
def _between_nodes(
    j: Any, rows: Any, out: Any, values: Any, step: Any, which: Any, weights: Any, nodes: Any
) -> None:
    """A sum of differences, which keeps a constant past constant."""
    base = values[step, 0, which, j]
    rows[out, j] = summed(
        base, 1, nodes, lambda m: weights[1, m] * (values[step, m, which, j] - base)
    )


@inline
def last_before(times: Any, low: int, high: int, t: float) -> int:
    """The last index from low to high whose time is not after t, or else low."""
    while low < high:
        middle = (low + high + 1) >> 1
        if times[middle] <= t:
            low = middle
        else:
            high = middle - 1
    return low


@inline
def feed(rows: Any, feeds: Feeds, t: float, side: float, disturbing: bool) -> None:
    """Apply the signals just after t or, if `side` is −1, before: the disturbances, or the rest."""
    targets, waves, knots, values, slopes, _, _ = feeds
    for n in range(len(targets)):
        action, row, first, streams = targets[n, 0], targets[n, 1], targets[n, 2], targets[n, 7]
        if (action == DISTURB) != disturbing:
            continue
        piece = last_before(knots, targets[n, 4], targets[n, 5], t * (1 + side * NUDGE))
        at = targets[n, 6] + (piece - targets[n, 4]) * streams
        value = waves[n, 2] + slopes[piece] * (t - knots[piece])
        if waves[n, 0] != 0:
            value += waves[n, 0] * math.sin(waves[n, 1] * t)
        if streams == 1:
            value += values[at]
        _put(first, first + targets[n, 3], rows, row, value, 0.0 if action == SET else 1.0)
        if streams > 1:
            _add(0, streams, rows, row, values, at)


@inline
def _locate(history: History, t: float, side: float, delay: float) -> int:
    """The ring's place for the step that holds t − delay. This also sets its nodes' weights."""
    times, values, count, nodes, weights, _, _ = history
    n = last_before(times, 0, count[0] - 1, t - delay + side * NUDGE * (t + delay))
    part = min(max((t - delay - times[n]) / (times[n + 1] - times[n]), 0.0), 1.0)
    # Each of Lagrange's products leaves out one factor, so it has one part from either end.
    m, product = 0, 1.0
    while m < len(nodes):
        weights[1, m] = weights[0, m] * product
        m, product = m + 1, product * (part - nodes[m])
    product = 1.0
    while m > 0:
        m -= 1
        weights[1, m] *= product
        product *= part - nodes[m]
    n += count[1]
    return n if n < len(values) else n - len(values)


@inline
def evaluate(
    system: System, history: History, t: float, side: float, node: int, only_remembered: bool
) -> None:
    """Fill the rows from the fields and inputs. Keep the delayed ones at `node`, if not −1."""
    rows, operations, beyond, starts, customers, shares, edges, shape, u, _, address = system
    values, delays, width = history.values, history.delays, rows.shape[1]
    _, nodes, late, _ = values.shape
    located, step = -1.0, 0

    for n in range(len(operations)):
        kind, out, row = operations[n, 0], operations[n, 1], operations[n, 2]
        detail = operations[n, 3]
        if kind == RECALL and node >= 0:
            newest = (history.count[0] + history.count[1]) % len(values)
            to = ((newest * nodes + node) * late + detail) * width
            copy(0, width, values, to, rows, row * width)
        if only_remembered and not operations[n, 5]:
            continue

        if kind == SHIFT:
            end = rows[row, u]
            market = 0.0 if operations[n, 4] else end
            if shape == NETWORK:
                rows[row, u] = market
                _along_links(0, width, rows, out, row, starts, customers, shares)
                rows[row, u] = end
            else:
                copy(0, width, rows, out * width, rows, row * width + (1 if detail > 0 else -1))
                if detail > 0:
                    rows[out, u - 1] = rows[row, 0] if shape == RING else market
                else:
                    rows[out, 0] = rows[row, u - 1] if shape == RING else beyond[n]
            rows[out, u] = beyond[n]
        elif kind == SPREAD:
            _put(0, width, rows, out, rows[row, u], 0.0)
        elif kind == RECALL:
            first = 0
            while first <= u:  # over stretches of columns that have one delay
                delay, stop = delays[detail, first], width if history.alike[detail] else first + 1
                if delay == 0:
                    _put(first, stop, rows, out, 0.0, 0.0)
                    _add(first, stop, rows, out, rows, row * width)
                else:
                    if delay != located:
                        located, step = delay, _locate(history, t, side, delay)
                    weights = history.weights
                    _between_nodes(first, stop, rows, out, values, step, detail, weights, nodes)
                first = stop
        else:
            arguments = detail, rows.ctypes.data, width, edges.ctypes.data, len(edges), u
            _call(address, arguments)  # type: ignore[call-arg]
