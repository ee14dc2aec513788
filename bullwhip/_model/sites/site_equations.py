"""A model's equations on a finite topology, evaluated for all sites at once and in floats.

A row has one value for each of the sites 1..u, and a last one for site u+1. A state has a row for
each field.
"""

from __future__ import annotations

from collections.abc import Container
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy import sparse

from bullwhip._base.errors import BullwhipError
from bullwhip._base.numbers import Array, exact_number
from bullwhip._model.core.point import Point
from bullwhip._model.core.topology import Ring, Topology, require_fit, sites_near_ends
from bullwhip._model.expressions.float_values import evaluate
from bullwhip._model.expressions.parse import delay_of
from bullwhip._model.expressions.printing import plain
from bullwhip._model.expressions.symbols import INSIDE, Place, parameter, places_in

from .dataflow import RATE, RECALL, SHIFT, SPREAD, dataflow, row_of
from .network import Network
from .network_shares import SHARE_ROUNDING

Rows = dict[Place, Array]
Arguments = dict[sp.Symbol, Array | float]


class AffineMap(NamedTuple):
    """Makes matrix @ row + constant of a row."""

    matrix: sparse.csr_array
    constant: Array


class SiteEquations:
    """d/dt of every field at every site, as a function of the state."""

    def __init__(self, point: Point, topology: Topology) -> None:
        require_fit(point.law, topology)
        for name, values in point.site_values.items():
            if len(values) != topology.u:
                raise BullwhipError(
                    f"{name} has {len(values):,} values, but {topology} has {topology.u:,} sites.",
                    "Give one value for each site, or one for all.",
                )
        self.point = point
        self.topology = topology
        self.u = topology.u
        self.flow = dataflow(point.law)
        self._constants: Arguments = {}

    @cached_property
    def downstream(self) -> sparse.csr_array:
        """x[i+1] as a matrix on a row. Nothing lies past site u+1, so its own row is empty."""
        u = self.u
        if isinstance(self.topology, Network):
            to_end = sparse.csr_array(self.topology.market[:, None])
            from_sites = sparse.hstack([self.topology.shares, to_end])
            return sparse.csr_array(sparse.vstack([from_sites, sparse.csr_array((1, u + 1))]))
        sites = np.arange(u)
        neighbours = (sites + 1) % u if isinstance(self.topology, Ring) else sites + 1
        return sparse.csr_array((np.ones(u), (sites, neighbours)), (u + 1, u + 1))

    @cached_property
    def mixing(self) -> dict[Place, AffineMap]:
        """The map of each SHIFT and SPREAD, by the row that it fills."""
        size = self.u + 1
        from_end = sparse.csr_array((np.ones(size), (np.arange(size), np.full(size, self.u))))
        maps = {}
        for kind, place, _ in self.flow.operations:
            if kind == SHIFT:
                maps[place] = self._shift(place)
            elif kind == SPREAD:
                maps[place] = AffineMap(from_end, np.zeros(size))
        return maps

    def _shift(self, place: Place) -> AffineMap:
        """The map that makes a place's row of the row whose offset is one nearer to 0."""
        inside = sparse.diags_array(self._inside_row())
        matrix = self.downstream if _lies_downstream(place) else inside @ self.downstream.T
        if place.rate or place.masked or place.field == INSIDE:  # These are 0 outside the chain.
            return AffineMap(sparse.csr_array(matrix @ inside), np.zeros(self.u + 1))
        has_no_neighbour = np.diff(matrix.tocsr().indptr) == 0
        constant = np.where(has_no_neighbour, self.beyond(place), 0.0)
        return AffineMap(sparse.csr_array(matrix), constant)

    def _inside_row(self) -> Array:
        """1 at the sites of the chain, and 0 at site u+1."""
        return np.append(np.ones(self.u), 0)

    def beyond(self, place: Place) -> float:
        """What a shift brings in from past the end."""
        fields = self.point.law.fields
        if place.rate or place.masked or place.field not in fields:
            return 0.0
        upstream, downstream = self._past_the_ends
        values = downstream if _lies_downstream(place) else upstream
        return float(values[fields.index(place.field)])

    @cached_property
    def _past_the_ends(self) -> tuple[Array, Array]:
        """The fields past the upstream end, and past the downstream one."""
        return self.point_at(0).finite_steady(), self.point_at(self.u).finite_steady()

    @cached_property
    def edges(self) -> Array:
        """The columns of the sites that follow the equations for the ends."""
        law = self.point.law
        if isinstance(self.topology, Ring) or not law.written_ends:
            return np.zeros(0, np.int64)
        if isinstance(self.topology, Network):
            _, reach = law.reach
            part_inside = self.value(Place(INSIDE, reach).symbol)
            return np.flatnonzero(part_inside[:-1] < 1)
        return np.array(sites_near_ends(law, self.u), np.int64) - 1

    def value(self, expr: sp.Expr) -> Array:
        """A row with an expression that does not change in time."""
        differs_by_site = any(s.name in self.point.site_values for s in expr.free_symbols)
        if not differs_by_site and not places_in(expr):
            return np.broadcast_to(self.point.floats([expr]), self.u + 1)
        [values] = evaluate([expr], self._constants_for(expr))
        return np.broadcast_to(values, self.u + 1).astype(float)

    def delay(self, place: Place) -> Array:
        """A row with the delay at which each site reads a place."""
        delays = self.value(delay_of(place))
        if not (delays >= 0).all():
            raise BullwhipError(
                f"The delay {plain(delay_of(place))} is {delays.min():g} at some site, but only "
                "the past can be read.",
                "Make it 0 or more.",
            )
        return delays

    def _constants_for(self, expr: sp.Basic) -> Arguments:
        """The values of symbols that do not change in time, at least of those in `expr`."""
        law = self.point.law
        places = {place.symbol: place for place in places_in(expr)}
        for symbol in expr.free_symbols - self._constants.keys() - law.inputs.keys():
            place = places.get(symbol, Place(symbol.name, 0))
            if place.field == INSIDE:
                self._constants[symbol] = self._part_inside(place)
            elif place.field in self.point.site_values:
                self._constants[symbol] = self._parameter_row(place)
            elif place.field not in law.fields:
                self._constants[symbol] = self.point.floats([parameter(place.field)])[0]
        return self._constants

    def _part_inside(self, place: Place) -> Array:
        """inside[i+l]. On a network, it is the share that is still inside after l links."""
        matrix = self._shift(place).matrix
        row = self._inside_row()
        for _ in range(abs(place.offset or 0)):
            row = matrix @ row
        return np.where(row > 1 - SHARE_ROUNDING, 1.0, row)

    def _parameter_row(self, place: Place) -> Array:
        """A parameter that differs by site. Past an end, it keeps its value at the last site."""
        values = self.point.site_values[place.field]
        to_end = self.downstream[:-1, [self.u]].toarray().ravel()
        at_end = np.average(values, weights=to_end if to_end.any() else None)
        row = np.append(values, at_end)
        matrix = self._shift(place._replace(masked=True)).matrix
        for _ in range(abs(place.offset or 0)):
            part_outside = 1 - matrix.sum(axis=1)
            row = matrix @ row + part_outside * row
        return row

    def point_at(self, column: int) -> Point:
        """The values of a model whose sites are all like this one."""
        if not self.point.site_values:
            return self.point
        own = {
            name: exact_number(self.value(parameter(name))[column], name)
            for name in self.point.site_values
        }
        return Point(self.point.law, self.point.values | own)

    def pieces(self, name: str) -> list[tuple[sp.Expr, Array]]:
        """A field's equations, each with a mask of the sites that follow it."""
        bulk, near_ends, at_end = self.flow.equations(name)
        columns = np.arange(self.u + 1)
        in_chain = columns < self.u
        if near_ends is None:
            pieces = [(bulk, in_chain)]
        else:
            is_edge = np.isin(columns, self.edges)
            pieces = [(bulk, in_chain & ~is_edge), (near_ends, is_edge)]
        if at_end is not None and not isinstance(self.topology, Ring):
            pieces.append((at_end, ~in_chain))
        return [(expr, mask) for expr, mask in pieces if mask.any()]

    def arguments(self, expr: sp.Expr, rows: Rows) -> Arguments:
        """The value of each symbol in an equation, if no signal acts."""
        moving = {place.symbol: rows[row_of(place)] for place in self.flow.moving(expr)}
        no_signals = dict.fromkeys(self.point.law.inputs, 0.0)
        return self._constants_for(expr) | moving | no_signals

    def rows(self, state: Array, only: Container[Place] | None = None) -> Rows:
        """The rows of the dataflow, if this state has always held and no signal acts.

        Several states may come at once, by field, time and site. `only` names the rows to fill,
        and must hold all that they are computed from.
        """
        rows = {Place(name, 0): row for name, row in zip(self.point.law.fields, state, strict=True)}
        for kind, place, reads in self.flow.operations:
            if only is not None and place not in only:
                continue
            if kind == RATE:
                rows[place] = np.zeros(state.shape[1:])
                for expr, mask in self.pieces(place.field):
                    [rate] = evaluate([expr], self.arguments(expr, rows))
                    np.copyto(rows[place], rate, where=mask)
            elif kind == RECALL:
                rows[place] = rows[reads[0]]
            else:
                matrix, constant = self.mixing[place]
                rows[place] = (matrix @ rows[reads[0]].T).T + constant
            rows[place] = self.in_time(kind, place, rows[place])
        return rows

    def in_time(self, kind: int, place: Place, row: Array) -> Array:
        """A row that has just been filled. A subclass can bring in a past and signals here."""
        return row

    def rates(self, state: Array) -> Array:
        """d/dt of a state that has always held, in the same shape."""
        rows = self.rows(state)
        return np.array([rows[Place(name, 0, rate=True)] for name in self.point.law.fields])


def _lies_downstream(place: Place) -> bool:
    return place.offset is not None and place.offset > 0
