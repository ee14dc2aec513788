"""`stability_conditions`: the all-wave criterion in symbols."""

from __future__ import annotations

from dataclasses import dataclass

import sympy as sp
from sympy.logic.boolalg import Boolean

from bullwhip._analysis.algebra.polynomials import Poly, grouped, split_sign
from bullwhip._model.core.law import Law
from bullwhip._model.core.model import Model, point_of
from bullwhip._model.expressions.conditional import assuming
from bullwhip._model.expressions.exact_values import sign
from bullwhip._model.expressions.printing import equation, plain
from bullwhip._model.expressions.symbols import k
from bullwhip._model.expressions.typeset import Row, Typeset

from .characteristic_polynomial import Characteristic, linearised, pinned, require_no_delay
from .routh_hurwitz import reduced_minors


@dataclass(frozen=True, repr=False)
class StabilityConditions(Typeset):
    """Inequalities in cos k. The infinite chain is stable exactly when all hold for 0 ≤ k ≤ π.

    Attributes
    ----------
    model : Model
        The model that it was derived from.
    conditions : tuple of sympy.logic.boolalg.Boolean
        One for each Hurwitz minor that is not plainly positive. It is False for a minor that
        vanishes at every k.

    Examples
    --------
    >>> import bullwhip as bw
    >>> bw.stability_conditions(bw.supply_chain("A")).conditions[0].rel_op
    '>'
    """

    model: Model
    conditions: tuple[Boolean, ...]

    def __str__(self) -> str:
        lines = [f"  {plain(condition)}" for condition in self.conditions]
        return "\n".join(["stable exactly when, for every k in [0, pi]:", *lines])

    def _rows(self) -> list[Row]:
        return [*self.conditions]

    def _note(self) -> str:
        return "Stable exactly when these hold for every k."


def stability_conditions(model: Model) -> StabilityConditions:
    """The Routh–Hurwitz conditions of the dispersion relation.

    The factor (1 − cos k) of a conserved quantity is divided out, and so are parameters that
    their domain keeps positive.

    Parameters
    ----------
    model : Model
        A model whose sites are alike. Its parameters need no values, and stay symbols.

    Returns
    -------
    StabilityConditions
        `.conditions` has the inequalities, in cos k and the parameters.

    Raises
    ------
    BullwhipError
        If the model has no uniform steady state, or no slope there.
        Also if the relation holds a delay that is not 0.

    References
    ----------
    .. [1] F. R. Gantmacher, The Theory of Matrices, vol. 2, Chelsea, 1959.

    Examples
    --------
    >>> import bullwhip as bw
    >>> bw.stability_conditions(bw.supply_chain("A"))
    stable exactly when, for every k in [0, pi]:
      -W'(N0)*(1 + T*W'(N0)*(1 + cos(k))) > 0
    """
    point = point_of(model)
    form = linearised(point)
    require_no_delay(point, "The Routh–Hurwitz criterion")
    undelayed = form.poly.subs(dict.fromkeys(form.lags, 1))
    minors = reduced_minors(undelayed, form.conserved)
    conditions = [_positivity(minor, form, point.law) for minor in minors]
    fixed = [equation(symbol, value) for symbol, value in pinned(point)]
    fixed += [equation(delay, sp.S.Zero) for delay in form.delays]
    needed = [assuming(condition, fixed) for condition in conditions if condition is not sp.true]
    return StabilityConditions(model, tuple(needed))


def _positivity(minor: Poly, form: Characteristic, law: Law) -> Boolean:
    """minor > 0, factored, and without the parameters that are always positive."""
    if minor.is_zero():
        return sp.false
    names = [sp.S(0), sp.cos(k), *form.generators]  # A minor holds no z.
    constant, factors = minor.factor()
    parts = [sp.S(sign(constant))]
    for factor, power in factors:
        side, unsigned = split_sign(factor)
        parts.append(sp.S(side) ** power)
        expr = grouped(unsigned, names, form.calls)
        if not _is_positive_parameter(expr, law):
            parts.append(expr ** int(power))
    return sp.Gt(sp.Mul(*parts), 0)


def _is_positive_parameter(expr: sp.Expr, law: Law) -> bool:
    if not expr.is_Symbol:
        return False
    lowest, _ = law.domains.interval(expr.name)
    if lowest < 0:
        return False
    return law.domains.violated(expr.name, sp.S(0)) is not None
