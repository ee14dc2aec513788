"""An inequality that carries the assumptions under which it was derived."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import sympy as sp
from sympy.logic.boolalg import Boolean


class _Conditional:
    """To SymPy it is the `bare` inequality, and whatever is made from it is a bare one."""

    bare: sp.Rel
    premises: tuple[Boolean, ...]

    @property
    def func(self) -> type[sp.Rel]:
        return type(self.bare)

    def __eq__(self, other: object) -> bool:
        return bool(self.bare == getattr(other, "bare", other))

    def __hash__(self) -> int:
        return hash(self.bare)

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        return _restored, (self.func, self.bare.args, self.premises)

    def _sympyrepr(self, printer: Any) -> str:
        return str(printer._print(self.bare))


class _Less(_Conditional, sp.StrictLessThan):
    pass


class _Greater(_Conditional, sp.StrictGreaterThan):
    pass


def assuming(condition: Boolean, assumptions: Sequence[Boolean]) -> Boolean:
    """A strict inequality with its assumptions attached. True and False can carry none."""
    if not assumptions or not condition.is_Relational:
        return condition
    kind = _Less if isinstance(condition, sp.StrictLessThan) else _Greater
    conditional = kind(*condition.args, evaluate=False)
    conditional.bare = condition
    conditional.premises = tuple(assumptions)
    return conditional


def _restored(
    relation: type[sp.Rel], sides: tuple[sp.Expr, ...], assumptions: Sequence[Boolean]
) -> Boolean:
    return assuming(relation(*sides, evaluate=False), assumptions)


def assumptions_in(expr: sp.Basic) -> list[Boolean]:
    """What the inequalities in an expression assume."""
    found = [premise for part in expr.atoms(_Less, _Greater) for premise in part.premises]
    return list(dict.fromkeys(found))
