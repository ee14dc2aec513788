"""Multiplying out and cancelling, as far as that takes SymPy little time."""

from __future__ import annotations

import math

import sympy as sp

# Multiplying out only tidies a formula, and the number of terms grows exponentially with that of
# the factors. This rule of thumb trades the tidiness of huge formulas for SymPy's time.
_MOST_TERMS = 2000


def multiplied_out(expr: sp.Expr) -> sp.Expr:
    """Products of sums as sums of products, unless that would explode."""
    return sp.expand_mul(expr) if _term_count(expr) <= _MOST_TERMS else expr


def _term_count(expr: sp.Expr) -> int:
    """How many terms multiplying out would make, at most."""
    if expr.is_Mul:
        return int(sp.prod(_term_count(factor) for factor in expr.args))
    return max(1, sum(map(_term_count, expr.args)))


def cancelled(expr: sp.Expr) -> sp.Expr:
    """A sum of fractions or powers in lowest terms, unless that would explode.

    >>> r = sp.Symbol("r")
    >>> cancelled(1 / (1 + r) + r / (1 + r))
    1
    """
    has_powers_of_sums = any(power.base.is_Add for power in expr.atoms(sp.Pow))
    if not has_powers_of_sums or _full_term_count(expr) > _MOST_TERMS:
        return expr
    fraction = sp.together(expr)
    if max(map(_full_term_count, fraction.as_numer_denom())) > _MOST_TERMS:
        return expr
    return sp.cancel(fraction)


def _full_term_count(expr: sp.Basic) -> int:
    """Like `_term_count`, with powers multiplied out too. A high power counts by its degree."""
    if expr.is_Pow and expr.exp.is_Rational:
        degree = min(abs(expr.exp.p), _MOST_TERMS)
        terms = min(_full_term_count(expr.base), _MOST_TERMS)
        return max(degree, math.comb(terms + degree - 1, degree))
    if expr.is_Mul:
        return math.prod(map(_full_term_count, expr.args))
    return max(1, sum(map(_full_term_count, expr.args)))
