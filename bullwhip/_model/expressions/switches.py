"""Where an equation changes its form."""

from __future__ import annotations

from itertools import combinations

import sympy as sp

from .symbols import INSIDE, KINKS, place_of


def moves(expr: sp.Basic) -> bool:
    """Whether it reads the chain. Site u+1 lies outside."""
    places = filter(None, map(place_of, expr.free_symbols))
    return any(place.offset is not None and place.field != INSIDE for place in places)


def switches(expr: sp.Expr, kinds: tuple[type, ...] = KINKS) -> list[sp.Expr]:
    """The expressions in the fields at whose zeros a formula changes its form.

    >>> from .symbols import Place
    >>> switches(sp.Abs(Place("N", 0).symbol - 3) + sp.Abs(sp.Symbol("a")))
    [N[i] - 3]
    """
    found = set()
    for node in expr.atoms(*kinds):
        if isinstance(node, sp.Piecewise):
            found |= {test.lhs - test.rhs for _, when in node.args for test in when.atoms(sp.Rel)}
        elif isinstance(node, sp.Min | sp.Max):
            found |= {a - b for a, b in combinations(node.args, 2)}
        else:
            found.add(node.args[0])
    return sorted(filter(moves, found), key=sp.default_sort_key)
