"""Compiled: the rates of any model on any topology, by the operations of its dataflow."""

from __future__ import annotations

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from bullwhip._base.numbers import Array
from bullwhip._model.sites.dataflow import RECALL, SHIFT, SPREAD
from bullwhip._simulation.vector.lanes import Lanes, where
from bullwhip._simulation.vector.loops import (
    NARROW,
    SINGLE,
    WIDE,
    WIDTHS,
    Cells,
    Index,
    across,
    inline,
    summed,
)

from .arrays import (
    ACTION,
    AMPLITUDE,
    BARYCENTRIC,
    COLUMNS,
    CONSTANT,
    DETAIL,
    DISTURB,
    FIRST_COLUMN,
    FIRST_KNOT,
    FIRST_VALUE,
    FREQUENCY,
    HELD,
    KIND,
    LAST_KNOT,
    MASKED,
    NETWORK,
    NUDGE,
    OLDEST,
    READING,
    REMEMBERED,
    RING,
    ROW,
    ROW_FILLED,
    ROW_READ,
    SET,
    STREAMS,
    DriveTables,
    History,
    System,
)


@intrinsic
def _call(context: Any, address: Any, arguments: Any) -> Any:
    """Call a C function of whole numbers and pointers. Calling the model's rates by address lets
    all models share one compilation of the time loop."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> Any:
        values = [builder.extract_value(args[1], n) for n in range(len(arguments))]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)
        return context.get_dummy_value()

    return types.none(address, arguments), generate


@across(WIDE, NARROW)
def copy(j: Index, target: Cells, to: Index, source: Cells, at: Index) -> None:
    target[to + j] = source[at + j]


@across(NARROW, SINGLE)
def _put(j: Index, rows: Cells, row: Index, value: Lanes, adding: Lanes) -> None:
    """Set a row to the value or, if `adding` is 1, add the value to it."""
    rows[row, j] = where(adding > 0.0, rows[row, j] + value, value)


@across(NARROW, SINGLE)
def _add(j: Index, rows: Cells, row: Index, values: Cells, at: Index) -> None:
    rows[row, j] = rows[row, j] + values[at + j]


@across(NARROW)
def _along_links(
    j: Index, rows: Cells, out: Index, row: Index, starts: Cells, customers: Cells, shares: Cells
) -> None:
    """Each site's mean of a row over its customers, weighted by their shares."""

    def link(n: Index) -> Lanes:
        share: Lanes = shares[n, j % NARROW]
        return share * rows[row, customers[n, j % NARROW]]

    rows[out, j] = summed(
        rows[out, j].like(0.0), starts[j // NARROW], starts[j // NARROW + 1], link
    )


@across(*WIDTHS)
def _between_nodes(
    j: Index,
    rows: Cells,
    out: Index,
    values: Cells,
    step: Index,
    which: Index,
    weights: Cells,
    nodes: Index,
) -> None:
    """Interpolate within a step. A sum of differences keeps a constant past constant."""
    base = values[step, 0, which, j]
    rows[out, j] = summed(
        base, 1, nodes, lambda m: weights[READING, m] * (values[step, m, which, j] - base)
    )


@inline
def last_before(times: Array, low: int, high: int, t: float) -> int:
    """The last index from low to high whose time is not after t, or else low."""
    while low < high:
        middle = (low + high + 1) >> 1
        if times[middle] <= t:
            low = middle
        else:
            high = middle - 1
    return low


@inline
def feed(rows: Array, feeds: DriveTables, t: float, side: float, disturbing: bool) -> None:
    """Apply the signals on one `side` of t: either the disturbances, or all the others."""
    targets, waves, knots, values, slopes, _, _ = feeds
    for n in range(len(targets)):
        action = targets[n, ACTION]
        row = targets[n, ROW]
        first = targets[n, FIRST_COLUMN]
        streams = targets[n, STREAMS]
        if (action == DISTURB) != disturbing:
            continue
        nudged = t * (1 + side * NUDGE)
        piece = last_before(knots, targets[n, FIRST_KNOT], targets[n, LAST_KNOT], nudged)
        at = targets[n, FIRST_VALUE] + (piece - targets[n, FIRST_KNOT]) * streams
        value = waves[n, CONSTANT] + slopes[piece] * (t - knots[piece])
        if waves[n, AMPLITUDE] != 0:
            value += waves[n, AMPLITUDE] * math.sin(waves[n, FREQUENCY] * t)
        if streams == 1:
            value += values[at]
        _put(first, first + targets[n, COLUMNS], rows, row, value, 0.0 if action == SET else 1.0)
        if streams > 1:
            _add(0, streams, rows, row, values, at)


@inline
def _locate(history: History, t: float, side: float, delay: float) -> int:
    """The ring's place for the step that holds t − delay. This also sets its nodes' weights."""
    times, values, count, nodes, weights, _, _ = history
    n = last_before(times, 0, count[HELD] - 1, t - delay + side * NUDGE * (t + delay))
    part = min(max((t - delay - times[n]) / (times[n + 1] - times[n]), 0.0), 1.0)
    # Each of Lagrange's products leaves out one factor, so it has one part from either end.
    m = 0
    product = 1.0
    while m < len(nodes):
        weights[READING, m] = weights[BARYCENTRIC, m] * product
        product *= part - nodes[m]
        m += 1
    product = 1.0
    while m > 0:
        m -= 1
        weights[READING, m] *= product
        product *= part - nodes[m]
    n += count[OLDEST]
    return n if n < len(values) else n - len(values)


@inline
def evaluate(
    system: System, history: History, t: float, side: float, node: int, only_remembered: bool
) -> None:
    """Fill the rows from the fields and inputs. Keep the delayed ones at `node`, if any."""
    rows, operations, beyond, starts, customers, shares, edges, shape, u, _, address = system
    values = history.values
    delays = history.delays
    width = rows.shape[1]
    _, nodes, delayed_rows, _ = values.shape
    located = -1.0  # the delay for which `step` and the weights hold: none yet
    step = 0

    for n in range(len(operations)):
        kind = operations[n, KIND]
        out = operations[n, ROW_FILLED]
        row = operations[n, ROW_READ]
        detail = operations[n, DETAIL]
        if kind == RECALL and node >= 0:
            newest = (history.count[HELD] + history.count[OLDEST]) % len(values)
            to = ((newest * nodes + node) * delayed_rows + detail) * width
            copy(0, width, values, to, rows, row * width)
        if only_remembered and not operations[n, REMEMBERED]:
            continue

        if kind == SHIFT:
            end = rows[row, u]
            market = 0.0 if operations[n, MASKED] else end
            if shape == NETWORK:
                rows[row, u] = market
                _along_links(0, width, rows, out, row, starts, customers, shares)
                rows[row, u] = end
            else:
                neighbour = 1 if detail > 0 else -1
                copy(0, width, rows, out * width, rows, row * width + neighbour)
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
                delay = delays[detail, first]
                stop = width if history.alike[detail] else first + 1
                if delay == 0:
                    _put(first, stop, rows, out, 0.0, 0.0)
                    _add(first, stop, rows, out, rows, row * width)
                else:
                    if delay != located:
                        located = delay
                        step = _locate(history, t, side, delay)
                    weights = history.weights
                    _between_nodes(first, stop, rows, out, values, step, detail, weights, nodes)
                first = stop
        else:
            arguments = detail, rows.ctypes.data, width, edges.ctypes.data, len(edges), u
            _call(address, arguments)  # type: ignore[call-arg]
