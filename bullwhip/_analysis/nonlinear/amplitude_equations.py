"""`amplitude_equations`: the Burgers, KdV and modified KdV equations of a model."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import starmap
from typing import NamedTuple

import sympy as sp

from bullwhip._analysis.algebra.jets import lowest_terms
from bullwhip._base.results import Printed
from bullwhip._model.core.model import Model, point_of
from bullwhip._model.core.steady_state import uniform
from bullwhip._model.expressions.printing import equation, latex, plain
from bullwhip._model.expressions.symbols import is_call

from .reduction import Term
from .threshold import DIFFUSION, DRIFT, SKEW, SQUARE, Expansion

# Not real, so that they differ from any parameter of the same name.
_x, _t = sp.symbols("x t")
_U = sp.Function("U")(_x, _t)


class Equation(NamedTuple):
    """∂U/∂t as its leading terms, and those that are smaller by one order."""

    leading: dict[Term, sp.Expr]
    corrections: dict[Term, sp.Expr]

    def formula(self) -> sp.Eq:
        terms = (self.leading | self.corrections).items()
        return equation(_U.diff(_t), sp.Add(*(c * _derivative(term) for term, c in terms)))


def _derivative(term: Term) -> sp.Expr:
    return sp.Derivative(_U.diff(_x, term.inner) ** term.power, (_x, term.outer))


def _scaled(coefficients: Mapping[Term, sp.Expr], size: int, neutral: bool) -> Equation:
    """With ∂ₓ of the order ε, U of the order ε^`size`, and if `neutral`, z₂ of the order ε²."""
    orders = {
        term: size * term.power + term.derivatives + 2 * (neutral and term == DIFFUSION)
        for term in coefficients
        if term != DRIFT  # The moving frame takes care of it.
    }
    first = size + 2 + neutral
    leading, corrections = (
        {term: c for term, c in coefficients.items() if orders.get(term) == order and c != 0}
        for order in (first, first + 1)
    )
    return Equation(leading, corrections if neutral else {})


def burgers(expansion: Expansion) -> Equation:
    return _scaled(expansion.general, size=1, neutral=False)


def kdv(expansion: Expansion) -> Equation:
    coefficients = expansion.neutral | {DIFFUSION: expansion.general[DIFFUSION]}
    return _scaled(coefficients, size=2, neutral=True)


def modified_kdv(expansion: Expansion) -> Equation:
    turning = {expansion.curvature: 0} if is_call(expansion.curvature) else {}
    coefficients = expansion.neutral | {DIFFUSION: expansion.general[DIFFUSION], SKEW: sp.S(0)}
    found = {term: lowest_terms(sp.S(c.xreplace(turning))) for term, c in coefficients.items()}
    scaled = _scaled(found, size=1, neutral=True)
    # The square vanishes at the threshold, but beside it may be as large as z₂.
    if lowest_terms(expansion.general[SQUARE] - expansion.neutral[SQUARE]) != 0 and not turning:
        scaled.corrections[SQUARE] = expansion.general[SQUARE]
    return scaled


@dataclass(frozen=True, repr=False)
class AmplitudeEquations(Printed):
    """Equations for long, weak waves U(x, t) of the conserved `quantity`, at x = i − `speed`·t.

    `burgers` holds in the stable region. `kdv` holds where `parameter` is near its `threshold`, and
    `mkdv` where also `turning_point` is true. Both have their first corrections. `objections` says
    which of the three cannot hold at the model's values, and why. `coefficients` has every term of
    ∂U/∂t up to fifth order, in the frame of the chain.
    """

    model: Model
    quantity: sp.Expr
    speed: sp.Expr
    parameter: str | None
    threshold: sp.Expr | None
    turning_point: sp.Eq
    coefficients: dict[str, sp.Expr] = field(compare=False)
    objections: dict[str, str] = field(compare=False)
    _equations: dict[str, Equation] = field(compare=False)

    @property
    def burgers(self) -> sp.Eq:
        return self._equations["burgers"].formula()

    @property
    def kdv(self) -> sp.Eq:
        return self._equations["kdv"].formula()

    @property
    def mkdv(self) -> sp.Eq:
        return self._equations["mkdv"].formula()

    def _frame(self) -> list[sp.Eq]:
        steady = uniform(point_of(self.model).law, self.quantity, self.model.steady)
        site, time = sp.symbols("i t")
        return [
            equation(sp.Symbol("U"), self.quantity - steady),
            equation(_x, site - self.speed * time),
        ]

    def _neutral(self) -> sp.Eq:
        if self.parameter is None:
            return equation(self.coefficients[str(DIFFUSION)], sp.S(0))
        return equation(self.model.symbols[self.parameter], self.threshold)

    def _titles(self, show: Callable[[sp.Basic], str]) -> dict[str, str]:
        return {
            "burgers": "Burgers, in the stable region",
            "kdv": f"KdV, near {show(self._neutral())}",
            "mkdv": f"modified KdV, where also {show(self.turning_point)}",
        }

    def __str__(self) -> str:
        lines = [", at ".join(map(plain, self._frame()))]
        for name, title in self._titles(plain).items():
            first, *rest = _rows(self._equations[name], lambda c, term: f"{c} {term}", plain)
            lines += [f"{title}:", f"  U_t = {first}", *(f"        {row}" for row in rest)]
            if name in self.objections:
                lines.append(f"  (not at these values: {self.objections[name]})")
        return "\n".join(lines)

    def _repr_latex_(self) -> str:
        def product(coefficient: str, term: Term) -> str:
            return coefficient + r"\," + re.sub("_(x+)", r"_{\1}", str(term))

        rows = [r",\quad ".join(map(latex, self._frame()))]
        for name, title in self._titles(lambda expr: f"}}{latex(expr)}\\text{{").items():
            first, *rest = _rows(self._equations[name], product, latex)
            caveat = " (not at these values: see objections)" * (name in self.objections)
            rows += [rf"\text{{{title}{caveat}:}}", rf"\quad U_t = {first}"]
            rows += [rf"\qquad\quad {{}}{row}" for row in rest]
        return r"$\displaystyle \begin{aligned}&" + r" \\ &".join(rows) + r"\end{aligned}$"


def _rows(
    terms: Equation, product: Callable[[str, Term], str], show: Callable[[sp.Basic], str]
) -> list[str]:
    """The leading terms in one row, and each correction in its own."""

    def signed(term: Term, c: sp.Expr) -> str:
        sign, size = ("-", -c) if c.as_coeff_Mul()[0] < 0 else ("+", c)
        return f"{sign} {product(f'({show(size)})' if size.is_Add else show(size), term)}"

    leading = " ".join(starmap(signed, terms.leading.items())).removeprefix("+ ")
    return [leading or "0", *starmap(signed, terms.corrections.items())]


def amplitude_equations(model: Model, parameter: str | None = None) -> AmplitudeEquations:
    """Reduce a model with one conserved quantity to a single equation for its long waves.

    The threshold is that of `parameter`, by default the first one that z₂ = 0 can be solved for.

    >>> import bullwhip as bw
    >>> equations = bw.amplitude_equations(bw.supply_chain("A"))
    >>> equations.threshold, equations.coefficients["(U^3)_x"]
    (-1/(2*W'(N0)), -W'''(N0)/6)
    """
    expansion = Expansion(model, parameter)
    objections = {
        "burgers": expansion.not_stable,
        "kdv": expansion.no_threshold,
        "mkdv": expansion.no_threshold or expansion.no_critical_point,
    }
    return AmplitudeEquations(
        model,
        expansion.quantity,
        -expansion.general[DRIFT],
        expansion.name,
        expansion.threshold,
        equation(expansion.curvature, sp.S(0)),
        {str(term): coefficient for term, coefficient in expansion.general.items()},
        {name: reason for name, reason in objections.items() if reason},
        {"burgers": burgers(expansion), "kdv": kdv(expansion), "mkdv": modified_kdv(expansion)},
    )
