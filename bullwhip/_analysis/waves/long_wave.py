"""`long_wave`: the series of the conserved branch, and the condition z₂ > 0."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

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
    upright,
)
from bullwhip._base import limits
from bullwhip._base.errors import BullwhipError
from bullwhip._base.numbers import whole_number
from bullwhip._base.results import Printed
from bullwhip._model.core.model import Model, point_of
from bullwhip._model.expressions.exact_values import sign
from bullwhip._model.expressions.printing import display, equation, plain
from bullwhip._model.expressions.symbols import is_call

from .characteristic_polynomial import FIRST, Characteristic, linearised
from .conserved_series import moments, series, solve

_CAVEAT = "necessary only: shorter waves may still grow"
_SILENT = "z2 is 0 at all values, so the test z2 > 0 tells nothing: a higher order decides."


@dataclass(frozen=True, repr=False)
class LongWave(Printed):
    """z = z₁(ik) + z₂(ik)² + … for small k.

    Long waves decay where `condition` holds, given the signs in `assumptions`. That is necessary
    for stability, but not sufficient: `stability` decides for every wavelength.
    """

    model: Model
    coefficients: tuple[sp.Expr, ...]
    condition: Boolean
    assumptions: tuple[Boolean, ...]

    def _formulas(self) -> list[sp.Basic]:
        return [equation(sp.Symbol(f"z{n}"), c) for n, c in enumerate(self.coefficients, 1)]

    @property
    def _is_silent(self) -> bool:
        return series(linearised(point_of(self.model)), 2)[1] == 0

    def __str__(self) -> str:
        given = f", given {' and '.join(map(plain, self.assumptions))}" if self.assumptions else ""
        verdict = f"long waves decay if {plain(self.condition)}{given}\n({_CAVEAT})"
        return "\n".join([*map(plain, self._formulas()), _SILENT if self._is_silent else verdict])

    def _repr_latex_(self) -> str:
        if self._is_silent:
            return display(self._formulas(), _SILENT)
        given = [sp.Tuple(*self.assumptions)] if self.assumptions else []
        note = f"Long waves decay if this holds{', given these signs' * bool(given)} ({_CAVEAT})."
        return display([*self._formulas(), self.condition, *given], note)


def long_wave(model: Model, order: int = 2) -> LongWave:
    """Expand the conserved branch in powers of ik, up to `order`.

    >>> import bullwhip as bw
    >>> bw.long_wave(bw.supply_chain("D"))
    z1 = -W'(N0)
    z2 = (2*c0 - 5/2)*W'(N0) - (T - tau)*W'(N0)^2
    long waves decay if T < tau + (5/2 - 2*c0)/|W'(N0)|, given W'(N0) < 0
    (necessary only: shorter waves may still grow)
    """
    order = whole_number(order, "The order of the series", 1, limits.ORDER)
    form = linearised(point_of(model))
    if form.conserved != 1:
        raise BullwhipError(
            "The long-wave series follows the one branch with z = 0 at k = 0, which a conserved "
            f"quantity gives, but this model has {form.conserved or 'none'}. "
            "Use dispersion(model).roots(k) or stability(model), which work for any model."
        )
    m = moments(form, 2)
    signs = _Signs(model)
    if signs.value(expanded(m[1, 0], form.names)) == 0:
        raise BullwhipError(
            "At these parameter values a second branch has z = 0 at k = 0, so the long-wave "
            "series does not exist. Use dispersion(model).roots(k) or stability(model)."
        )
    condition = _condition(*solve(m, 2)[1], form, signs)
    return LongWave(model, series(form, order), condition, tuple(signs.assumed))


class _Signs:
    """Finds the signs of factors, and keeps a list of those that were relied on."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.assumed: dict[Boolean, None] = {}

    def value(self, expr: sp.Expr) -> int | None:
        point = point_of(self.model)
        return None if point.missing([expr]) else sign(point.sharp([expr])[0])

    def likely(self, expr: sp.Expr) -> int:
        """The sign at the model's values, or the one it keeps if open parameters are positive."""
        if (known := self.value(expr)) is not None:
            return known
        point = point_of(self.model)
        open_ones = [self.model.symbols[name] for name in point.missing([expr])]
        found = set()
        for size in (sp.Rational(1, 7), sp.Rational(9, 8), sp.Rational(31, 3)):
            trial = type(point)(
                point.law, point_of(self.model).values | {s.name: size for s in open_ones}
            )
            try:
                found.add(sign(trial.sharp([expr])[0]))
            except BullwhipError:
                return 0
        return found.pop() if len(found) == 1 else 0

    def is_positive_sum(self, poly: Poly, names: Sequence[sp.Expr]) -> bool:
        """Whether the domains leave no term negative, and one is a plain number."""
        domains = point_of(self.model).law.domains
        used = [name for name, degree in zip(names, poly.degrees(), strict=True) if degree]
        return (
            all(coefficient > 0 for coefficient in poly.coeffs())
            and not all(map(any, poly.monoms()))
            and all(name.is_Symbol and domains.interval(name.name)[0] >= 0 for name in used)
        )

    def rely_on(self, expr: sp.Expr) -> int:
        """The sign of a factor, or 0 if it cannot be told."""
        if expr.is_number:
            return self.value(expr) or 0
        if side := self.likely(expr):
            self.assumed[(sp.Gt if side > 0 else sp.Lt)(expr, 0, evaluate=False)] = None
        return side


def _condition(top: Poly, bottom: Poly, form: Characteristic, signs: _Signs) -> Boolean:
    """top/bottom > 0, without its factors of known sign, and solved for a parameter if possible."""
    if top.is_zero():
        return sp.false
    (a, above), (b, below) = top.factor(), bottom.factor()
    rest = top**0 * sign(a * b)
    factors = sorted(above + below, key=lambda pair: len(pair[0]))
    for factor, power in factors:
        # The longest factor is the condition itself, unless the model offers nothing else.
        simple = len(factor) == 1 and factor is not factors[-1][0]
        if (simple or (factor, power) in below) and (
            side := signs.rely_on(expanded(factor, form.names))
        ):
            rest *= side**power
        else:
            rest *= factor ** (2 - power % 2)
    return _solved(rest, form, signs)


def _solved(poly: Poly, form: Characteristic, signs: _Signs) -> Boolean:
    """poly > 0 as a bound on the first parameter that stands in it linearly.

    If that one's factor may have either sign, a slope such as V'(b) is tried before the others.
    """
    names = form.names
    parts_of = (name.free_symbols for name in names[FIRST : form.lags.start] if not name.is_Symbol)
    hidden = set().union(*parts_of)
    free = [s for s in signs.model.symbols.values() if s in names and s not in hidden]
    linear = [
        name
        for name in (*free[:1], *(names[n] for n in form.calls), *free[1:])
        if poly.degrees()[names.index(name)] == 1
    ]
    if free and free[0] not in linear:
        linear.sort(key=is_call)
    for name in linear if set(linear) & set(free) else []:
        parts = by_power(poly, names.index(name))
        if (bound := _bound(name, parts.get(0, 0 * poly), parts[1], form, signs)) is not None:
            return bound
    side, poly = upright(poly)
    return (sp.Gt if side > 0 else sp.Lt)(grouped(poly, names, form.calls), 0)


def _bound(
    name: sp.Expr, rest: Poly, factor: Poly, form: Characteristic, signs: _Signs
) -> Boolean | None:
    """factor · name + rest > 0, solved for the name, if the factor's sign can be told."""
    names, common = form.names, factor.term_content()
    side, total = upright(factor / common)
    if len(total) > 1 and not signs.is_positive_sum(total, names):
        return None
    [(powers, _)] = common.terms()
    factors = {names[n]: int(power) for n, power in enumerate(powers) if power}
    if not all(map(signs.likely, factors)):
        return None
    sides = {name: signs.rely_on(name) for name in factors}
    if len(total) > 1:
        bound = sp.Mul(expanded(-side * rest, names), 1 / factored(side * factor, names))
    else:
        falling = {name: -sp.Abs(name) for name, s in sides.items() if s < 0 and is_call(name)}
        bound = _ratio(-rest, factor, form, falling)
    rising = side * sp.prod(sides[name] ** p for name, p in factors.items()) > 0
    return (sp.Gt if rising else sp.Lt)(name, bound, evaluate=False)


def _ratio(top: Poly, bottom: Poly, form: Characteristic, falling: dict) -> sp.Expr:
    """top over a single term, term by term, with a negative slope W' written as −|W'|."""
    names = [falling.get(name, name) for name in form.names]
    coefficient = bottom.leading_coefficient()
    below = expanded(bottom / coefficient, names)
    terms = []
    for powers, part in collect(top / coefficient, form.calls).items():
        number, rest = (monomial(names, form.calls, powers) / below).as_coeff_Mul()
        terms.append(factored(part * int(number), names, rest))
    return sp.Add(*terms)
