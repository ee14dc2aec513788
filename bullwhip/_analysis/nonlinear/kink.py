"""The kink of a modified KdV equation, and the one of its family that the corrections select."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import sympy as sp

from .reduction import Term
from .threshold import CUBE, DISPERSION


class Kink(NamedTuple):
    """U = `shift` ± √`height` · tanh(√`steepness` · (x − `speed`·t))."""

    height: sp.Expr
    steepness: sp.Expr
    speed: sp.Expr
    shift: sp.Expr


def coefficient(term: Term) -> sp.Symbol:
    return sp.Symbol(f"coefficient of {term}")


@cache
def kink(corrections: tuple[Term, ...]) -> Kink:
    """In the symbols `coefficient(term)`. All is polynomial in s = tanh(κξ), with ξ = x − v·t."""
    s, v, A, kappa = sp.symbols("s v A kappa", cls=sp.Dummy)

    def dx(expr: sp.Expr, count: int) -> sp.Expr:
        return dx(kappa * (1 - s**2) * expr.diff(s), count - 1) if count else expr

    def integrated(*terms: Term) -> sp.Expr:
        """The terms for U = A·s, with one derivative taken off."""
        parts = (coefficient(t) * dx(dx(A * s, t.inner) ** t.power, t.outer - 1) for t in terms)
        return sp.expand(sp.Add(*parts))

    # The leading terms admit a kink of any height.
    leading = sp.Poly(v * A * s + integrated(CUBE, DISPERSION), s)
    [shape] = sp.solve(leading.coeffs(), [kappa**2, v], dict=True)

    # Solvability: over the kink, dU = A·ds weighs the corrections to the constant of integration.
    # Kink and antikink, with κ and −κ, share that constant, so the part odd in κ must vanish.
    extra = integrated(*corrections)
    mean = sp.Poly(extra, s).integrate().as_expr()
    mean = sp.expand(mean.subs(s, 1) - mean.subs(s, -1)) / 2
    constant = sp.expand(mean + mean.subs(kappa, -kappa)) / 2
    balance = sp.expand((mean - constant) / (A * kappa)).subs(shape)
    [height] = sp.solve(balance, A**2)

    # On a plateau, the leading terms must make up for what the corrections lack of that constant.
    stiffness = (v * A + integrated(CUBE).subs(s, 1)).diff(A)
    shift = ((constant - extra.subs(s, 1)) / stiffness).subs(shape)
    found = (shape[kappa**2], shape[v], sp.expand(sp.cancel(shift)))
    return Kink(height, *(expr.subs(A**2, height) for expr in found))
