"""Derivatives that exist wherever the function is smooth, also where it is cut off flat."""

from __future__ import annotations

from collections.abc import Callable

import sympy as sp

# These can be constant over a stretch, unlike an absolute value.
_CUT_OFFS = (sp.Min, sp.Max, sp.Piecewise, sp.Heaviside, sp.sign)


def derivative(
    expr: sp.Expr, symbol: sp.Symbol, expand: Callable[[sp.Expr], sp.Basic] = lambda expr: expr
) -> sp.Expr:
    """∂expr/∂symbol. `expand` writes out any functions that may hide a cut-off.

    Where g is cut off at 0, the chain rule gives √g the slope g′/(2√g) = 0/0, though √g is
    constant there. So wherever g and g′ both vanish, 1 takes the place of g in that divisor.

    >>> x = sp.Symbol("x", real=True)
    >>> slope = derivative(sp.sqrt(sp.Max(0, x - 4)), x)
    >>> slope.subs(x, 1), slope.subs(x, 5)
    (0, 1/2)
    """
    slope = expr.diff(symbol)
    radicands = {power.base for power in expr.atoms(sp.Pow) if not power.exp.is_integer}
    divisors = {}
    for power in slope.atoms(sp.Pow):
        base = power.base
        may_divide = base in radicands and base.has(symbol) and not power.exp.is_positive
        if may_divide and expand(base).has(*_CUT_OFFS):
            is_flat = sp.Eq(base, 0) & sp.Eq(derivative(base, symbol, expand), 0)
            divisors[power] = sp.Piecewise((1, is_flat), (base, True)) ** power.exp
    return slope.xreplace(divisors)
