"""Offsets and reaches that are left open, as m in x[i+m] and n in sum(..., l = 0..n).

Such a parameter is a size. Its value does not join a model's values: it is written into the text,
which then spells an ordinary model.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import sympy as sp

from bullwhip._base.errors import BullwhipError
from bullwhip._model.expressions.parse import shift_of
from bullwhip._model.expressions.sums import Member, index, separated
from bullwhip._model.expressions.symbols import Place, k, parameter, place_of, places_in

# exp(iks) is complex, and SymPy differentiates |x| or Max(x, y) only for real arguments.
_PHASE = sp.Function("phase", real=True)


def indices_in(expr: sp.Basic) -> set[str]:
    """The names that the sums in an expression run over."""
    return {counter.name for total in expr.atoms(sp.Sum) for counter in total.variables}


def shift_within(expr: sp.Basic, place: Place) -> sp.Expr:
    """What is left open of a place's offset, in the indices of the expression that reads it."""
    return shift_of(place).xreplace({parameter(name): index(name) for name in indices_in(expr)})


def require_own_indices(expr: sp.Expr, target: Place) -> None:
    """Refuse to move a sum over l to the site i+l, where it would capture that l."""
    if shared := indices_in(expr) & {symbol.name for symbol in shift_of(target).free_symbols}:
        raise BullwhipError(
            f"One sum over {min(shared)} reads a formula that holds another.",
            "Give each of the two sums an index of its own.",
        )


def sizes_in(expressions: Iterable[sp.Basic]) -> set[str]:
    """The parameters that stand in an offset, in the limits of a sum, or in the l of c[l]."""
    found = set()
    indices = set()

    def visit(node: sp.Basic, bound: set[str], is_count: bool) -> None:
        if isinstance(node, sp.Sum):
            bound = bound | {counter.name for counter in node.variables}
            indices.update(bound)
            visit(node.function, bound, is_count)
            visit(sp.Tuple(*node.limits), bound, is_count=True)
        elif node.is_Symbol and (place := place_of(node)):
            visit(shift_of(place), bound, is_count=True)
        elif node.is_Symbol and is_count and node.name not in bound:
            found.add(node.name)
        else:
            for argument in node.args:
                visit(argument, bound, is_count or isinstance(node, Member))

    for expr in expressions:
        if expr.has(sp.Sum, Member) or any(place.shift for place in places_in(expr)):
            visit(expr, set(), is_count=False)
    if twice := found & indices:
        raise BullwhipError(
            f"{min(twice)} is the index of a sum, and also an offset or a limit outside that sum.",
            "Move that term into the sum, or give the index another name.",
        )
    return found


def without_shifts(expr: sp.Expr, state: Mapping[str, sp.Expr]) -> sp.Expr:
    """The expression as a small wave sees it, which has δx[i+s] = exp(iks)·δx[i].

    Its places then all have whole offsets. `with_phases` finishes a slope of it.
    """
    seen = {}
    for place in places_in(expr):
        if place.shift:
            phase = _PHASE(shift_within(expr, place))
            rest = state[place.field]
            seen[place.symbol] = rest + phase * (place._replace(shift="").symbol - rest)
    return expr.xreplace(seen)


def with_phases(slope: sp.Expr) -> sp.Expr:
    """A slope with its factors exp(iks) spelt out."""
    return slope.xreplace(
        {phase: sp.exp(sp.I * k * phase.args[0]) for phase in slope.atoms(_PHASE)}
    )


def spread_over_sites(slope: sp.Expr, order: int) -> list[sp.Expr]:
    """Slopes at the offsets 0..order, whose long waves are the same up to the power k^order.

    exp(iks) = Σ_j L_j(s)·exp(ikj) + O(k^(order+1)), where L_j are Lagrange's polynomials for the
    points 0..order: those reproduce every power of s up to that order.
    """
    shifts = {node: node.args[0] / (sp.I * k) for node in slope.atoms(sp.exp) if node.has(k)}
    if not shifts:
        return [slope]

    def lagrange(j: int, s: sp.Expr) -> sp.Expr:
        return sp.expand(sp.prod((s - other) / (j - other) for other in sites if other != j))

    sites = range(order + 1)
    unshifted = separated(slope.xreplace(dict.fromkeys(shifts, sp.S.Zero)))
    own, *others = (
        separated(slope.xreplace({phase: lagrange(j, s) for phase, s in shifts.items()}))
        for j in sites
    )
    return [own, *(part - unshifted for part in others)]
