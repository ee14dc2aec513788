"""The slopes of a finite system at one state, as a sparse matrix whose entries may be late."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp
from scipy import sparse

from bullwhip._base.errors import BullwhipError
from bullwhip._base.numbers import Array
from bullwhip._model.expressions.float_values import evaluate
from bullwhip._model.expressions.symbols import KINKS, Place

from .dataflow import RATE, RECALL, row_of
from .delayed_matrix import Entries

if TYPE_CHECKING:
    from .lattice import Lattice


@dataclass(frozen=True, eq=False)
class Linear:
    """d/dt δ = Σ value · δ[column](t − delay), over the `entries` in each row.

    Field f of site i has the row and the column (i − 1)·fields + f, for i = 1..u+1. The rows of
    site u+1 are empty for fields that rest there. Past those columns, input n as site i sees it
    has the column (fields + n)·(u + 1) + i − 1.
    """

    entries: Entries
    u: int
    fields: int
    inputs: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.fields * (self.u + 1), (self.fields + self.inputs) * (self.u + 1)

    def matrix(self, z: complex = 0) -> sparse.csr_array:
        """J(z), in z δ = J(z) δ."""
        return self.entries.matrix(self.shape, z)


def linearised(sites: Lattice, state: Array, strict: bool) -> Linear:
    """The chain rule along the dataflow. `strict` refuses a state that lies on a kink."""
    law, rows, columns = sites.point.law, sites.rows(state), np.arange(sites.u + 1)
    count = len(law.fields)
    operations = {operation.place: operation for operation in sites.flow.operations}

    @cache
    def slopes(row: Any) -> Entries:
        if row in law.inputs:
            return Entries.picking((count + [*law.inputs].index(row)) * (sites.u + 1) + columns)
        if row not in operations:
            return Entries.picking(columns * count + law.fields.index(row.field))
        kind, _, reads = operations[row]
        if kind == RECALL:
            return slopes(reads[0]).later(sites.delay(row))
        if kind != RATE:
            return slopes(reads[0]).mixed(sites.mixing[row][0])
        return Entries.total(
            slopes(read).scaled(factors)
            for expr, mask in sites.pieces(row.field)
            for read, slope in _gradient(sites, row.field, expr, rows, mask & strict)
            if (factors := np.where(mask, slope, 0)).any()
        )

    rates = [slopes(Place(name, 0, rate=True)) for name in law.fields]
    entries = Entries.total(e._replace(rows=e.rows * count + n) for n, e in enumerate(rates))
    return Linear(entries, sites.u, count, len(law.inputs))


def _gradient(
    sites: Lattice, name: str, expr: sp.Expr, rows: dict[Place, Array], checked: Array
) -> list[tuple[Any, Array]]:
    reads = {place.symbol: row_of(place) for place in sites.flow.moving(expr)}
    reads |= {symbol: symbol for symbol in sites.point.law.inputs if expr.has(symbol)}
    at = sites.arguments(expr, rows)
    centre, *gradient = evaluate([expr, *(_derivative(expr, symbol) for symbol in reads)], at)
    for symbol, slope in zip(reads, gradient, strict=True) if checked.any() else ():
        smooth = np.isfinite(slope)
        for side in (-1, 1) if expr.has(*KINKS) else ():
            step = side * 1e-7 * (np.abs(at[symbol]) + 1)
            chord = (evaluate([expr], at | {symbol: at[symbol] + step})[0] - centre) / step
            smooth = smooth & (np.abs(chord - slope) < 1e-3 * np.abs(slope) + 1e-5)
        if (rough := np.flatnonzero(checked & ~smooth)).size:
            site = "u+1" if rough[0] == sites.u else sites.topology.labels[rough[0]]
            raise BullwhipError(
                f"There is no linear theory here: at site {site}, the equation of {name} has "
                f"no derivative by {symbol} in the steady state. Move the steady state off "
                "that point, or smooth the function. simulate() still works."
            )
    return list(zip(reads.values(), gradient, strict=True))


@lru_cache(maxsize=4096)
def _derivative(expr: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    return expr.diff(symbol)
