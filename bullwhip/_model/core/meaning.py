"""What a model says, however it is spelled. Models are equal where this is."""

from __future__ import annotations

from collections.abc import Hashable
from functools import lru_cache

import sympy as sp

from .law import Law
from .point import Point


def meaning(point: Point) -> Hashable:
    """The law's formulas and the values."""
    by_site = frozenset((name, array.tobytes()) for name, array in point.site_values.items())
    return _meaning_of(point.law), frozenset(point.values.items()), by_site


@lru_cache(maxsize=256)
def _meaning_of(law: Law) -> Hashable:
    """Positions are left out: they follow from the fields, and change none of them."""
    notation = law.definition.notation
    ordered = (law.written, law.inputs)
    unordered = (
        law.written_ends,
        law.at_end,
        law.given_steady,
        law.noise,
        {name: _function(law, name) for name in law.scope.functions},
        {name: frozenset(bounds) for name, bounds in law.domains.bounds.items()},
        dict(notation.quantities),
        dict(notation.initial),
    )
    return (
        *(tuple(each.items()) for each in ordered),
        *(frozenset(each.items()) for each in unordered),
        law.domains.identity,
        law.definition.uniform,
        law.time,
    )


def _function(law: Law, name: str) -> Hashable:
    """The names of its arguments count only if there are several, since they name the slopes."""
    arguments = law.scope.arguments[name]
    slopes = arguments if len(arguments) > 1 else ()
    if name not in law.functions:
        return slopes
    body = law.functions[name]
    numbered = {old: sp.Symbol(str(n), real=True) for n, old in enumerate(body.variables)}
    return slopes, body.expr.xreplace(numbered)
