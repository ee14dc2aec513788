"""Where an equation changes its form."""

from __future__ import annotations

from itertools import combinations

import sympy as sp

from .symbols import INSIDE, KINKS, places_in


def depends_on_state(expr: sp.Basic) -> bool:
    """Whether an expression depends on the state. Site u+1 and inside[i] are no part of it."""
    places = places_in(expr)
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
            for _, condition in node.args:
                found |= {relation.lhs - relation.rhs for relation in condition.atoms(sp.Rel)}
        elif isinstance(node, sp.Min | sp.Max):
            found |= {a - b for a, b in combinations(node.args, 2)}
        else:
            found.add(node.args[0])
    return sorted(filter(depends_on_state, found), key=sp.default_sort_key)
