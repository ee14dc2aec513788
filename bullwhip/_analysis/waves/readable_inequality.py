"""An inequality such as z₂ > 0, rewritten as a paper would state it: T < τ + 1/(2|W'|)."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp
from sympy.logic.boolalg import Boolean

from bullwhip._analysis.algebra.polynomials import (
    Poly,
    by_power,
    collect,
    expanded,
    factored,
    grouped,
    monomial,
    split_sign,
)
from bullwhip._base.errors import BullwhipError
from bullwhip._model.core.point import Point
from bullwhip._model.expressions.exact_values import sign
from bullwhip._model.expressions.symbols import is_call

from .characteristic_polynomial import FIRST_GENERATOR, Characteristic

# For open parameters: a small, a middling and a large value, none of them a likely special case.
# A sign that is found this way is no proof, so it is stated as an assumption.
_TRIAL_VALUES = (sp.Rational(1, 7), sp.Rational(9, 8), sp.Rational(31, 3))


class Signs:
    """Finds the signs of factors, and keeps in `assumed` those that were relied on."""

    def __init__(self, point: Point) -> None:
        self.point = point
        self.assumed: list[Boolean] = []

    def at_values(self, expr: sp.Expr) -> int | None:
        """The sign at the point's values, or None if one is missing."""
        if self.point.missing([expr]):
            return None
        return sign(self.point.accurate([expr])[0])

    def likely(self, expr: sp.Expr) -> int:
        """The sign at the values, or the one it keeps if open parameters are positive, or 0."""
        known = self.at_values(expr)
        if known is not None:
            return known
        open_names = self.point.missing([expr])
        found = set()
        for value in _TRIAL_VALUES:
            trial = Point(self.point.law, self.point.values | dict.fromkeys(open_names, value))
            try:
                found.add(sign(trial.accurate([expr])[0]))
            except BullwhipError:
                return 0
        return found.pop() if len(found) == 1 else 0

    def is_positive_sum(self, poly: Poly, names: Sequence[sp.Expr]) -> bool:
        """Whether the domains leave no term negative, and one is a plain number."""
        domains = self.point.law.domains
        used = [name for name, degree in zip(names, poly.degrees(), strict=True) if degree]
        has_constant_term = any(not any(powers) for powers in poly.monoms())
        return (
            all(coefficient > 0 for coefficient in poly.coeffs())
            and has_constant_term
            and all(name.is_Symbol and domains.interval(name.name)[0] >= 0 for name in used)
        )

    def rely_on(self, expr: sp.Expr) -> int:
        """The sign of a factor, which becomes an assumption, or 0 if it cannot be told."""
        side = self.likely(expr)
        if side and not expr.is_number:
            assumption = _relation(side)(expr, 0, evaluate=False)
            if assumption not in self.assumed:
                self.assumed.append(assumption)
        return side


def _relation(side: int) -> type[sp.Gt] | type[sp.Lt]:
    return sp.Gt if side > 0 else sp.Lt


def positivity(top: Poly, bottom: Poly, form: Characteristic, signs: Signs) -> Boolean:
    """top/bottom > 0, without its factors of known sign, and solved for a parameter if possible."""
    if top.is_zero():
        return sp.false
    top_constant, above = top.factor()
    bottom_constant, below = bottom.factor()
    rest = top.context().constant(sign(top_constant * bottom_constant))
    factors = sorted(above + below, key=lambda pair: len(pair[0]))
    for factor, power in factors:
        # The longest factor is the condition itself, unless the model offers nothing else.
        is_simple = len(factor) == 1 and factor is not factors[-1][0]
        side = 0
        if is_simple or (factor, power) in below:
            side = signs.rely_on(expanded(factor, form.names))
        if side:
            rest *= side**power
        elif power % 2 == 1:
            rest *= factor
        else:  # An even power still bears on the inequality where it vanishes.
            rest *= factor**2
    return _solved(rest, form, signs)


def _solved(poly: Poly, form: Characteristic, signs: Signs) -> Boolean:
    """poly > 0, as a bound on the first unknown for which it can be solved."""
    for name in _unknowns(poly, form, signs.point):
        parts = by_power(poly, form.names.index(name))
        bound = _bound(name, parts.get(0, 0 * poly), parts[1], form, signs)
        if bound is not None:
            return bound
    side, unsigned = split_sign(poly)
    return _relation(side)(grouped(unsigned, form.names, form.calls), 0)


def _unknowns(poly: Poly, form: Characteristic, point: Point) -> list[sp.Expr]:
    """What stands in the polynomial linearly, in the order of preference.

    The model's first parameter leads. If its factor may have either sign, a slope such as V'(b)
    is tried before the other parameters. If it does not stand there linearly, slopes come last.
    """
    names = form.names
    compound = [name for name in names[FIRST_GENERATOR : form.lags.start] if not name.is_Symbol]
    hidden = {symbol for name in compound for symbol in name.free_symbols}
    free = [s for s in point.law.parameters.values() if s in names and s not in hidden]
    slopes = [names[n] for n in form.calls]
    candidates = [*free[:1], *slopes, *free[1:]]
    linear = [name for name in candidates if poly.degrees()[names.index(name)] == 1]
    if set(linear).isdisjoint(free):
        return []
    if free[0] not in linear:
        linear.sort(key=is_call)
    return linear


def _bound(
    name: sp.Expr, rest: Poly, factor: Poly, form: Characteristic, signs: Signs
) -> Boolean | None:
    """factor · name + rest > 0, solved for the name, if the factor's sign can be told."""
    names = form.names
    # factor = side · common · total, where `common` is a single term.
    common = factor.term_content()
    side, total = split_sign(factor / common)
    is_sum = len(total) > 1
    if is_sum and not signs.is_positive_sum(total, names):
        return None
    [exponents] = common.monoms()
    powers = {names[n]: int(power) for n, power in enumerate(exponents) if power}
    if not all(signs.likely(base) for base in powers):
        return None
    sides = {base: signs.rely_on(base) for base in powers}
    if is_sum:
        bound = sp.Mul(expanded(-side * rest, names), 1 / factored(side * factor, names))
    else:
        negative_slopes = [base for base in powers if sides[base] < 0 and is_call(base)]
        bound = _ratio(-rest, factor, form, negative_slopes)
    factor_sign = side * sp.prod(sides[base] ** power for base, power in powers.items())
    return _relation(factor_sign)(name, bound, evaluate=False)


def _ratio(
    top: Poly, bottom: Poly, form: Characteristic, negative_slopes: Sequence[sp.Expr]
) -> sp.Expr:
    """top over a single term, term by term, with a negative slope W' written as −|W'|."""
    names = [-sp.Abs(name) if name in negative_slopes else name for name in form.names]
    coefficient = bottom.leading_coefficient()
    below = expanded(bottom / coefficient, names)
    terms = []
    for powers, part in collect(top / coefficient, form.calls).items():
        number, rest = (monomial(names, form.calls, powers) / below).as_coeff_Mul()
        terms.append(factored(part * int(number), names, rest))
    return sp.Add(*terms)
