"""The kink of a modified KdV equation, and the one of its family that the corrections select."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import sympy as sp

from .reduction import CUBE, DISPERSION, Term


class Kink(NamedTuple):
    """U = `shift` ± A · tanh(κ · (x − `speed`·t))."""

    height: sp.Expr  # A²
    steepness: sp.Expr  # κ²
    speed: sp.Expr
    shift: sp.Expr


def coefficient(term: Term) -> sp.Symbol:
    """The symbol that stands for this term's coefficient in the formulas of `kink`."""
    return sp.Symbol(f"coefficient of {term}")


@cache
def kink(corrections: tuple[Term, ...]) -> Kink:
    """The kink that survives these corrections to U_t = a·U_xxx + b·(U³)_x.

    The result is in the symbols `coefficient(term)`. All is polynomial in s = tanh(κξ), with
    ξ = x − v·t, since ds/dξ = κ(1 − s²).
    """
    s, v, A, kappa = sp.symbols("s v A kappa", cls=sp.Dummy)

    def dx(expr: sp.Expr, count: int) -> sp.Expr:
        for _ in range(count):
            expr = kappa * (1 - s**2) * expr.diff(s)
        return expr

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
    primitive = sp.Poly(extra, s).integrate().as_expr()
    mean = sp.expand(primitive.subs(s, 1) - primitive.subs(s, -1)) / 2
    constant = sp.expand(mean + mean.subs(kappa, -kappa)) / 2
    balance = sp.expand((mean - constant) / (A * kappa)).subs(shape)
    [height] = sp.solve(balance, A**2)

    # On a plateau, the leading terms must make up for what the corrections lack of that constant.
    stiffness = (v * A + integrated(CUBE).subs(s, 1)).diff(A)
    shift = ((constant - extra.subs(s, 1)) / stiffness).subs(shape)
    return Kink(
        height=height,
        steepness=shape[kappa**2].subs(A**2, height),
        speed=shape[v].subs(A**2, height),
        shift=sp.expand(sp.cancel(shift)).subs(A**2, height),
    )
