"""`stability_conditions`: the all-wave criterion in symbols."""

from __future__ import annotations

from dataclasses import dataclass

import sympy as sp
from sympy.logic.boolalg import Boolean

from bullwhip._analysis.algebra.polynomials import grouped, upright
from bullwhip._base.results import Printed
from bullwhip._model.core.model import Model, point_of
from bullwhip._model.expressions.exact_values import sign
from bullwhip._model.expressions.printing import display, plain
from bullwhip._model.expressions.symbols import k

from .characteristic_polynomial import linearised, require_no_delay
from .routh_hurwitz import reduced_minors


@dataclass(frozen=True, repr=False)
class StabilityConditions(Printed):
    """Inequalities in cos k. The infinite chain is stable exactly when all hold for 0 ≤ k ≤ π."""

    model: Model
    conditions: tuple[Boolean, ...]

    def __str__(self) -> str:
        lines = [f"  {plain(condition)}" for condition in self.conditions]
        return "\n".join(["stable exactly when, for every k in [0, pi]:", *lines])

    def _repr_latex_(self) -> str:
        return display(self.conditions, "Stable exactly when these hold for every k.")


def stability_conditions(model: Model) -> StabilityConditions:
    """The Routh–Hurwitz conditions of the dispersion relation.

    The factor (1 − cos k) of a conserved quantity is divided out, and so are parameters that
    their domain keeps positive.

    >>> import bullwhip as bw
    >>> bw.stability_conditions(bw.supply_chain("A"))
    stable exactly when, for every k in [0, pi]:
      -W'(N0)*(1 + T*W'(N0)*(1 + cos(k))) > 0
    """
    form = linearised(point_of(model))
    require_no_delay(point_of(model), "The Routh–Hurwitz criterion")
    names = [sp.S(0), sp.cos(k), *form.generators]
    conditions = []
    for minor in reduced_minors(form.poly.subs(dict.fromkeys(form.lags, 1)), form.conserved):
        if minor.is_zero():
            conditions.append(sp.false)
            continue
        constant, factors = minor.factor()
        parts = [sp.S(sign(constant))]
        for factor, power in factors:
            side, factor = upright(factor)
            expr = grouped(factor, names, form.calls)
            parts += [
                sp.S(side) ** power,
                *([] if _is_positive(model, expr) else [expr ** int(power)]),
            ]
        if (condition := sp.Gt(sp.Mul(*parts), 0)) is not sp.true:
            conditions.append(condition)
    return StabilityConditions(model, tuple(conditions))


def _is_positive(model: Model, expr: sp.Expr) -> bool:
    domains = point_of(model).law.domains
    if not expr.is_Symbol or domains.interval(expr.name)[0] < 0:
        return False
    return domains.violated(expr.name, sp.S(0)) is not None
