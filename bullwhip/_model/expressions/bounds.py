"""The sign that an expression keeps while each of its symbols ranges over an interval."""

from __future__ import annotations

from collections.abc import Mapping

import sympy as sp

_ANY = sp.AccumBounds(-sp.oo, sp.oo)
_RISING = (sp.exp, sp.tanh, sp.sinh, sp.atan, sp.erf)  # on the whole real line

Intervals = Mapping[sp.Symbol, tuple[sp.Expr, sp.Expr]]


def fixed_sign(expr: sp.Expr, intervals: Intervals) -> int:
    """1 if the expression is never negative, -1 if never positive, and 0 if neither is shown.

    Interval arithmetic overestimates a range, so a sign may be missed, but is never wrong.

    >>> x = sp.Symbol("x")
    >>> fixed_sign(sp.tanh(x) ** 2 - 1, {}), fixed_sign(x - 1, {x: (0, 2)})
    (-1, 0)
    """
    try:
        low, high = _ends(_range(expr, intervals))
        return int(bool(low >= 0)) - int(bool(high <= 0))
    except (TypeError, ValueError, ArithmeticError):  # SymPy cannot order two of the ends.
        return 0


def _ends(values: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    if isinstance(values, sp.AccumBounds):
        return values.min, values.max
    if values.is_real and values.is_comparable:
        return values, values
    return _ANY.min, _ANY.max


def _range(expr: sp.Expr, intervals: Intervals) -> sp.Expr:
    """A number, or bounds on the real values that the expression takes."""
    if expr.is_number:
        return sp.AccumBounds(*_ends(expr))
    if expr in intervals:
        return sp.AccumBounds(*intervals[expr])
    if expr.is_Add or expr.is_Mul:
        total, *others = (_range(arg, intervals) for arg in expr.args)
        for other in others:
            total = sp.AccumBounds(*_ends(total + other if expr.is_Add else total * other))
        return total
    if expr.is_Pow:
        return _power_range(_range(expr.base, intervals), expr.exp)
    if isinstance(expr, _RISING):
        return sp.AccumBounds(*map(expr.func, _ends(_range(expr.args[0], intervals))))
    if isinstance(expr, sp.sin | sp.cos):
        return sp.AccumBounds(-1, 1)
    if isinstance(expr, sp.cosh | sp.Abs):
        return sp.AccumBounds(0, sp.oo)
    return _ANY


def _power_range(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    low, high = _ends(base)
    if exponent.is_Integer and exponent > 0:
        return sp.AccumBounds(*_ends(base**exponent))
    if low >= 0 or exponent.is_even:
        return sp.AccumBounds(0, sp.oo)
    if high <= 0 and exponent.is_odd:
        return sp.AccumBounds(-sp.oo, 0)
    return _ANY
