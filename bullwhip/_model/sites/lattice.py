"""A model on a finite topology, site by site and in floats.

A state is an array by field and site, whose last site is u+1: the market. Where it is flat, the
unknowns are ordered site by site.
"""

from __future__ import annotations

from collections.abc import Container
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy as sp
from scipy import sparse

from bullwhip._base.errors import BullwhipError, warn
from bullwhip._base.numbers import Array, exact_number
from bullwhip._model.core.point import Point, written_out
from bullwhip._model.core.steady_state import steady_state
from bullwhip._model.core.topology import Ring, Topology, require_fit, sites_near_ends
from bullwhip._model.core.uniformity import is_uniform
from bullwhip._model.expressions.float_values import evaluate
from bullwhip._model.expressions.parse import delay_of
from bullwhip._model.expressions.printing import plain
from bullwhip._model.expressions.symbols import INSIDE, Place, parameter, places_in

from .dataflow import RATE, RECALL, SHIFT, dataflow, row_of
from .network import Network
from .newton import find_root
from .site_jacobian import Linear, linearised


class Lattice:
    def __init__(self, point: Point, topology: Topology) -> None:
        require_fit(point.law, topology)
        for name, values in point.site_values.items():
            if len(values) != topology.u:
                raise BullwhipError(
                    f"{name} has {len(values):,} values, but {topology} has {topology.u:,} sites. "
                    "Give one value for each site, or one for all."
                )
        self.point, self.topology, self.u = point, topology, topology.u
        self.flow = dataflow(point.law)
        self._static: dict[sp.Symbol, Any] = {}

    @cached_property
    def downstream(self) -> sparse.csr_array:
        """x[i+1] as a matrix on a row. Nothing lies past site u+1, so its own row is empty."""
        u, sites = self.u, np.arange(self.u)
        if isinstance(self.topology, Network):
            market = sparse.csr_array(self.topology.market[:, None])
            top = sparse.hstack([self.topology.shares, market])
            return sparse.csr_array(sparse.vstack([top, sparse.csr_array((1, u + 1))]))
        customers = (sites + 1) % u if isinstance(self.topology, Ring) else sites + 1
        return sparse.csr_array((np.ones(u), (sites, customers)), (u + 1, u + 1))

    def _shift(self, place: Place) -> tuple[sparse.csr_array, Array]:
        """The matrix that makes a place's row of the one next to it, and what it adds to that."""
        inside = sparse.diags_array((np.arange(self.u + 1) < self.u).astype(float))
        forward = (place.offset or 0) > 0
        matrix = self.downstream if forward else inside @ self.downstream.T
        if place.rate or place.masked or place.field == INSIDE:
            return sparse.csr_array(matrix @ inside), np.zeros(self.u + 1)
        return sparse.csr_array(matrix), (np.diff(matrix.tocsr().indptr) == 0) * self.beyond(place)

    def beyond(self, place: Place) -> float:
        """What a shift brings in from past the end."""
        if place.rate or place.masked or place.field not in self.point.law.fields:
            return 0.0
        return float(self._rests[(place.offset or 0) > 0][self.point.law.fields.index(place.field)])

    @cached_property
    def edges(self) -> Array:
        """The columns of the sites that follow the equations for the ends."""
        law = self.point.law
        if isinstance(self.topology, Ring) or not law.written_ends:
            return np.zeros(0, np.int64)
        if isinstance(self.topology, Network):
            return np.flatnonzero(self.value(Place(INSIDE, law.reach[1]).symbol)[:-1] < 1)
        return np.array(sites_near_ends(law, self.u), np.int64) - 1

    def value(self, expr: sp.Expr) -> Array:
        """A row with an expression that does not change in time."""
        if not any(s.name in self.point.site_values for s in expr.free_symbols) and not places_in(
            expr
        ):
            return np.broadcast_to(self.point.floats([expr]), self.u + 1)
        return np.broadcast_to(evaluate([expr], self._statics(expr))[0], self.u + 1).astype(float)

    def delay(self, place: Place) -> Array:
        delays = self.value(delay_of(place))
        if not (delays >= 0).all():
            raise BullwhipError(
                f"The delay {plain(delay_of(place))} is {delays.min():g} at some site, but only "
                "the past can be read. Make it 0 or more."
            )
        return delays

    def _statics(self, expr: sp.Basic) -> dict[sp.Symbol, Any]:
        law, places = self.point.law, {place.symbol: place for place in places_in(expr)}
        for symbol in expr.free_symbols - self._static.keys() - law.inputs.keys():
            place = places.get(symbol, Place(symbol.name, 0))
            if place.field == INSIDE or place.field in self.point.site_values:
                self._static[symbol] = self._static_row(place)
            elif place.field not in law.fields:
                self._static[symbol] = self.point.floats([parameter(place.field)])[0]
        return self._static

    def _static_row(self, place: Place) -> Array:
        """Past an end, a parameter keeps its value at the last site."""
        if place.field == INSIDE:
            row = np.append(np.ones(self.u), 0)
        else:
            values = self.point.site_values[place.field]
            sold = self.downstream[:-1, [self.u]].toarray().ravel()
            row = np.append(values, np.average(values, weights=sold if sold.any() else None))
        matrix = self._shift(place._replace(masked=True))[0]
        for _ in range(abs(place.offset or 0)):
            row = matrix @ row + (0 if place.field == INSIDE else (1 - matrix.sum(axis=1)) * row)
        return np.where(row > 1 - 1e-12, 1.0, row) if place.field == INSIDE else row

    def point_at(self, column: int) -> Point:
        """The values of a model whose sites are all like this one."""
        own = {
            name: exact_number(self.value(parameter(name))[column], name)
            for name in self.point.site_values
        }
        return Point(self.point.law, self.point.values | own) if own else self.point

    @cached_property
    def _rests(self) -> tuple[Array, Array]:
        """The fields past the upstream end, and past the downstream one."""
        return self.point_at(0).finite_steady(), self.point_at(self.u).finite_steady()

    @cached_property
    def rest(self) -> Array:
        """The state that the model's `steady` gives, with each site's own parameters."""
        law = self.point.law
        state = np.repeat(self._rests[1][:, None], self.u + 1, axis=1)
        for row, expr in zip(state, steady_state(law).values.values(), strict=True):
            if self.point.site_values and expr.free_symbols.isdisjoint(steady_state(law).implicit):
                row[:-1] = self.value(law.expand(expr))[:-1]
        return state

    @cached_property
    def steady(self) -> Array:
        """The steady state. Where a total is conserved, it keeps the value that it has at rest."""
        if is_uniform(self.point, self.topology):
            return self.rest
        law = self.point.law
        used = {s.name for rate in law.near_ends.values() for s in written_out(law, rate)[1]}
        used |= {s.name for delay in law.delays for s in delay.free_symbols}
        if (idle := sorted(self.point.site_values.keys() - used)) and not isinstance(
            self.topology, Ring
        ):
            warn(
                f"{idle[0]} stands in no equation, so only its values at the ends count, and the "
                "sites do not rest at theirs. To make them differ, vary a parameter of the "
                "equations, such as Nc in a supply chain."
            )

        def shaped(flat: Array) -> Array:
            return flat.reshape(self.u + 1, -1).T

        def jacobian(flat: Array) -> sparse.csr_array:
            return linearised(self, shaped(flat), strict=False).matrix()[:, : len(flat)]

        fields = len(self.point.law.fields)
        root = find_root(
            lambda flat: self.rates(shaped(flat)).T.ravel(), jacobian, self.rest.T.ravel(), fields
        )
        if root is None:
            raise BullwhipError(
                f"No steady state was found on {self.topology}: no stocks and rates seem to "
                "balance every site. Most often, some site would have to deliver more than it "
                "can. Lower the losses or the conversion, raise a capacity, or shorten the chain. "
                "simulate() still runs if initial= gives every field."
            )
        return np.ascontiguousarray(shaped(root))

    def pieces(self, name: str) -> list[tuple[sp.Expr, Array]]:
        """A field's equations, each with a mask of the sites that follow it."""
        (bulk, near, end), sites = self.flow.equations(name), np.arange(self.u + 1)
        edge = np.isin(sites, self.edges) & (near is not None)
        market = (sites == self.u) & (not isinstance(self.topology, Ring))
        pieces = (bulk, (sites < self.u) & ~edge), (near, edge), (end, market)
        return [(expr, mask) for expr, mask in pieces if expr is not None and mask.any()]

    def arguments(self, expr: sp.Expr, rows: dict[Place, Array]) -> dict[sp.Symbol, Any]:
        moving = {place.symbol: rows[row_of(place)] for place in self.flow.moving(expr)}
        return self._statics(expr) | moving | dict.fromkeys(self.point.law.inputs, 0.0)

    @cached_property
    def mixing(self) -> dict[Place, tuple[sparse.csr_array, Array]]:
        """Each SHIFT and SPREAD as a matrix and a constant."""
        sites = np.arange(self.u + 1)
        spread = sparse.csr_array((np.ones(self.u + 1), (sites, np.full_like(sites, self.u))))
        return {
            place: self._shift(place) if kind == SHIFT else (spread, np.zeros(self.u + 1))
            for kind, place, _ in self.flow.operations
            if kind not in (RATE, RECALL)
        }

    def rows(self, state: Array, only: Container[Place] | None = None) -> dict[Place, Array]:
        """The rows of the dataflow, if this state has always held and no signal acts.

        Several states may come at once, by field, time and site.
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
        return rows

    def rates(self, state: Array) -> Array:
        rows = self.rows(state)
        return np.array([rows[Place(name, 0, rate=True)] for name in self.point.law.fields])

    def linear(self) -> Linear:
        """The equations, linearised about the steady state."""
        return self._linear

    @cached_property
    def _linear(self) -> Linear:
        return linearised(self, self.steady, strict=True)


@lru_cache(maxsize=4)
def lattice(point: Point, topology: Topology) -> Lattice:
    """Treat its arrays as read-only: the last few lattices are kept."""
    return Lattice(point, topology)
