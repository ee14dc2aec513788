"""A law as a sequence of operations on rows, each of which has one value for every site and u+1.

`Law` writes diff(N[i+1], t) out as the equation of N with every offset raised, which is right for
like sites in a row. Here N's equation is evaluated first, and the result is then shifted. That
also holds where sites differ or form a network, and it lets any row have a past.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import sympy as sp

from bullwhip._model.core.law import Law
from bullwhip._model.expressions.symbols import Place, places_in

SHIFT, SPREAD, RECALL, RATE = range(4)


class Operation(NamedTuple):
    """SHIFT moves a row by one site, and SPREAD gives all sites the value of site u+1. RECALL
    reads a row's past, and RATE evaluates a field's equations."""

    kind: int
    place: Place  # the row that it fills
    reads: tuple[Place, ...]


class Dataflow:
    def __init__(self, law: Law) -> None:
        self.fields = law.fields
        self.bulk, self.near_ends = (
            {name: law.expand(law.with_inputs(expr)) for name, expr in equations.items()}
            for equations in (law.written, law.written_ends)
        )
        self.at_end = {name: law.expand(expr) for name, expr in law.at_end.items()}
        self._order: dict[Place, Operation] = {}
        for name in law.fields:
            self._schedule(Place(name, 0, rate=True))
        self.operations = list(self._order.values())

    def equations(self, name: str) -> list[sp.Expr | None]:
        """A field's equation in the bulk, near the ends and at site u+1."""
        return [group.get(name) for group in (self.bulk, self.near_ends, self.at_end)]

    def moving(self, expr: sp.Basic) -> list[Place]:
        """The places that change in time, unlike inside[i+1] or a neighbour's parameter."""
        return [place for place in places_in(expr) if place.field in self.fields]

    def _schedule(self, place: Place) -> Place:
        """Put a place's operation behind those that it needs, and return the row that holds it."""
        place = row_of(place)
        if place in self._order or place == Place(place.field, 0):
            return place
        if place.delay:
            kind, reads = RECALL, [place._replace(delay="")]
        elif place.offset is None:
            kind, reads = SPREAD, [Place(place.field, 0)]
        elif place.offset:
            kind = SHIFT
            reads = [place._replace(offset=place.offset - (1 if place.offset > 0 else -1))]
        else:
            written = [expr for expr in self.equations(place.field) if expr is not None]
            kind, reads = RATE, self.moving(sp.Tuple(*written))
        rows = tuple(dict.fromkeys(self._schedule(read) for read in reads))
        self._order[place] = Operation(kind, place, rows)
        return place

    def needed_for(self, rows: list[Place]) -> set[Place]:
        """These rows, and all that they are computed from."""
        needed = set(rows)
        for operation in reversed(self.operations):
            if operation.place in needed:
                needed.update(operation.reads)
        return needed


def row_of(place: Place) -> Place:
    """A site's own value always lies inside."""
    return place._replace(masked=False) if place.offset == 0 else place


@lru_cache(maxsize=256)
def dataflow(law: Law) -> Dataflow:
    return Dataflow(law)
