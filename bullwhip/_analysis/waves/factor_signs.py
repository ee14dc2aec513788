"""The signs of the factors that are divided out of an inequality, and what that assumes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence

import sympy as sp
from sympy.logic.boolalg import Boolean

from bullwhip._analysis.algebra.polynomials import Poly, expanded
from bullwhip._model.core.open_values import bounded_calls
from bullwhip._model.core.point import Point, written_out
from bullwhip._model.expressions.bounds import fixed_sign
from bullwhip._model.expressions.exact_values import sign


def relation(side: int) -> type[sp.Gt] | type[sp.Lt]:
    return sp.Gt if side > 0 else sp.Lt


class Signs:
    """Tells signs from the model's values and domains, and counts the divisions that use them.

    No sign is guessed. Where it is open, it is 0.
    """

    def __init__(self, point: Point) -> None:
        self.point = point
        self._required: dict[sp.Expr, int] = {}
        self._divided: Counter[sp.Expr] = Counter()  # each factor, with its power

    def at_values(self, expr: sp.Expr) -> int | None:
        """The sign at the point's values, or None if one is missing."""
        if self.point.missing([expr]):
            return None
        return sign(self.point.accurate([expr])[0])

    def in_domains(self, expr: sp.Expr) -> int:
        """The sign that holds wherever the domains allow, zeros apart."""
        return self._fixed(expr, {})

    def of(self, expr: sp.Expr) -> int:
        """The sign at the values, whatever the open parameters are, or else a required one."""
        known = self.at_values(expr)
        if known is not None:
            return known
        return self._fixed(expr, self.point.values) or self._required.get(expr, 0)

    def _fixed(self, expr: sp.Expr, values: Mapping[str, sp.Expr]) -> int:
        law = self.point.law
        written = written_out(law, expr).expr
        symbols = expr.free_symbols | written.free_symbols
        names = {symbol: symbol.name for symbol in symbols} | bounded_calls(law)
        intervals = {
            part: (values[name], values[name]) if name in values else law.domains.ends(name)
            for part, name in names.items()
        }
        return fixed_sign(written, intervals) or fixed_sign(expr, intervals)

    def require_positive(self, poly: Poly, names: Sequence[sp.Expr]) -> None:
        """Take a product to be positive. That settles a factor's sign, if no other is open."""
        constant, factors = poly.factor()
        odd = [expanded(factor, names) for factor, power in factors if power % 2]
        sides = {factor: self.of(factor) for factor in odd}
        unsettled = [factor for factor, side in sides.items() if not side]
        if len(unsettled) == 1:
            others = sp.prod(side for side in sides.values() if side)
            self._required[unsettled[0]] = sign(constant) * others

    def of_power(self, expr: sp.Expr, power: int) -> int:
        """The sign of expr^power. An even power is positive, unless it is 0 at the values."""
        if power % 2:
            return self.of(expr)
        return 0 if self.at_values(expr) == 0 else 1

    def divide_by(self, expr: sp.Expr, power: int) -> int:
        """The sign of expr^power, on which the inequality then rests, or 0 if it is open."""
        side = self.of_power(expr, power)
        if side and not expr.is_number:
            self._divided[expr] += power
        return side

    def has_divided(self, expr: sp.Expr) -> bool:
        return expr in self._divided

    @property
    def follow_from_domains(self) -> bool:
        """Whether the domains alone give the sign of every factor that was divided out."""
        return all(map(self.in_domains, self._divided))

    @property
    def assumptions(self) -> tuple[Boolean, ...]:
        """What the divisions assume. A sign that was used twice has cancelled."""
        found = []
        for expr, power in self._divided.items():
            side = self.of(expr) if power % 2 else self.in_domains(expr)
            kind = relation(side) if side else sp.Ne
            found.append(kind(expr, 0, evaluate=False))
        return tuple(found)
