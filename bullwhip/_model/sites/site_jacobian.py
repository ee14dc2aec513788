"""The slopes of a finite system at one state, as a sparse matrix whose entries may be delayed."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import TypeAlias

import numpy as np
import sympy as sp
from scipy import sparse

from bullwhip._base.errors import BullwhipError
from bullwhip._base.numbers import Array
from bullwhip._model.expressions.derivative import derivative
from bullwhip._model.expressions.float_values import evaluate
from bullwhip._model.expressions.symbols import KINKS, Place

from .dataflow import RATE, RECALL, row_of
from .delayed_matrix import DelayedMatrix
from .site_equations import Arguments, Rows, SiteEquations

Source: TypeAlias = Place | sp.Symbol  # a row of the dataflow, or an input

# A kink shows in one-sided difference quotients. The step, relative to 1 + |x|, is near the root
# of a float's precision, where rounding and curvature spoil a quotient about equally. The
# tolerances lie well above both, at the price of passing a very slight kink.
_QUOTIENT_STEP = 1e-7
_SLOPE_RTOL = 1e-3
_SLOPE_ATOL = 1e-5


@dataclass(frozen=True, eq=False)
class SiteJacobian:
    """d/dt δ = Σ value · δ[column](t − delay), over the `entries` in each row.

    Field f of site i has the row and the column (i − 1)·fields + f, for i = 1..u+1. The rows of
    site u+1 are empty for fields that rest there. Past those columns, input n as site i sees it
    has the column (fields + n)·(u + 1) + i − 1.
    """

    entries: DelayedMatrix
    u: int
    fields: int
    inputs: int

    @property
    def shape(self) -> tuple[int, int]:
        """A row for each field at each site, and further columns for the inputs."""
        return self.fields * (self.u + 1), (self.fields + self.inputs) * (self.u + 1)

    def matrix(self, z: complex = 0) -> sparse.csr_array:
        """J(z), in z δ = J(z) δ."""
        return self.entries.matrix(self.shape, z)


def linearised(sites: SiteEquations, state: Array, strict: bool) -> SiteJacobian:
    """The Jacobian at a state, by forward-mode differentiation along the dataflow.

    `strict` refuses a state that lies on a kink.
    """
    law = sites.point.law
    field_count = len(law.fields)
    columns = np.arange(sites.u + 1)
    rows = sites.rows(state)
    operations = {operation.place: operation for operation in sites.flow.operations}

    @cache
    def slopes(source: Source) -> DelayedMatrix:
        """The slopes of one row, by all unknowns and inputs."""
        if source in law.inputs:
            position = field_count + list(law.inputs).index(source)
            return DelayedMatrix.picking(position * (sites.u + 1) + columns)
        if source not in operations:  # a row of the state itself
            return DelayedMatrix.picking(columns * field_count + law.fields.index(source.field))
        kind, place, reads = operations[source]
        if kind == RATE:
            return rate_slopes(place.field)
        if kind == RECALL:
            return slopes(reads[0]).delayed(sites.delay(place))
        return slopes(reads[0]).premultiplied(sites.mixing[place].matrix)

    def rate_slopes(name: str) -> DelayedMatrix:
        terms = []
        for expr, mask in sites.pieces(name):
            sources = _sources(sites, expr)
            gradient = _Gradient(sites, expr, rows, list(sources))
            if strict:
                _require_smooth(sites, name, gradient, mask)
            for symbol, source in sources.items():
                factors = np.where(mask, gradient.slopes[symbol], 0)
                if factors.any():
                    terms.append(slopes(source).scaled(factors))
        return DelayedMatrix.total(terms)

    by_field = []
    for n, name in enumerate(law.fields):
        entries = slopes(Place(name, 0, rate=True))
        by_field.append(entries._replace(rows=entries.rows * field_count + n))
    return SiteJacobian(DelayedMatrix.total(by_field), sites.u, field_count, len(law.inputs))


def _sources(sites: SiteEquations, expr: sp.Expr) -> dict[sp.Symbol, Source]:
    """The symbols of an equation that change in time, each with what it reads."""
    rows = {place.symbol: row_of(place) for place in sites.flow.moving(expr)}
    inputs = {symbol: symbol for symbol in sites.point.law.inputs if expr.has(symbol)}
    return rows | inputs


class _Gradient:
    """One equation's partial derivatives by these symbols, at all sites."""

    def __init__(
        self, sites: SiteEquations, expr: sp.Expr, rows: Rows, symbols: list[sp.Symbol]
    ) -> None:
        self._expr = expr
        self._at: Arguments = sites.arguments(expr, rows)
        derivatives = [_derivative(expr, symbol) for symbol in symbols]
        self._value, *slopes = evaluate([expr, *derivatives], self._at)
        self.slopes = dict(zip(symbols, slopes, strict=True))

    def is_smooth(self, symbol: sp.Symbol) -> Array:
        """Where the slope is finite, and agrees with the difference quotients on both sides."""
        slope = self.slopes[symbol]
        smooth = np.isfinite(slope)
        if not self._expr.has(*KINKS):
            return smooth
        x = self._at[symbol]
        tolerance = _SLOPE_RTOL * np.abs(slope) + _SLOPE_ATOL
        for side in (-1, 1):
            step = side * _QUOTIENT_STEP * (np.abs(x) + 1)
            [beside] = evaluate([self._expr], self._at | {symbol: x + step})
            quotient = (beside - self._value) / step
            smooth = smooth & (np.abs(quotient - slope) < tolerance)
        return smooth


def _require_smooth(sites: SiteEquations, name: str, gradient: _Gradient, mask: Array) -> None:
    for symbol in gradient.slopes:
        on_kink = np.flatnonzero(mask & ~gradient.is_smooth(symbol))
        if on_kink.size:
            column = on_kink[0]
            site = "u+1" if column == sites.u else sites.topology.labels[column]
            raise BullwhipError(
                f"There is no linear theory here: at site {site}, the equation of {name} has "
                f"no derivative by {symbol} in the steady state.",
                "Move the steady state off that point, or smooth the function. "
                "simulate() still works.",
            )


@lru_cache(maxsize=4096)
def _derivative(expr: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    return derivative(expr, symbol)
