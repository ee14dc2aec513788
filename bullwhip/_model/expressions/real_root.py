"""A root of a polynomial as a SymPy function of its coefficients, where no radical gives it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import sympy as sp
from flint import arb, fmpq

from .polynomial_roots import Value, real_zeros
from .working_precision import precision

_GUARD_BITS = 64  # beyond the precision that is asked for, and a little more than a float holds
_UNKNOWN = sp.Dummy("y")


def nth(roots: Sequence[Value], n: int) -> Value:
    """Counted from 1 at the left, or from −1 at the right."""
    return roots[n - 1 if n > 0 else n]


class RealRoot(sp.Function):
    """RealRoot(n, a0, a1, …) is the n-th real root y of a0 + a1·y + …, from the left.

    n counts from 1, or from −1 for the greatest root, and a multiple root counts that often. Where
    there is no such root, the function has no value.

    >>> RealRoot(2, -4, 0, 1), RealRoot(2, -2, 0, 1).evalf(5)
    (2, 1.4142)
    """

    is_real = True
    above: ClassVar[float] = -math.inf  # Only the roots above this count.
    label: ClassVar[str] = "root"

    @classmethod
    def among(cls, n: int, coefficients: Sequence[Value]) -> Value:
        """The root for coefficients that are rationals or balls, or NaN."""
        if all(isinstance(c, fmpq) or (isinstance(c, arb) and c.is_finite()) for c in coefficients):
            roots = [root for root in real_zeros(coefficients) if arb(root) > cls.above]
            if abs(n) <= len(roots):
                return nth(roots, n)
        return arb("nan")

    @classmethod
    def eval(cls, n: sp.Integer, *coefficients: sp.Expr) -> sp.Expr | None:
        if not all(c.is_Rational for c in coefficients):
            return None
        with precision(_GUARD_BITS):
            root = cls.among(int(n), [fmpq(c.p, c.q) for c in coefficients])
        return sp.Rational(int(root.p), int(root.q)) if isinstance(root, fmpq) else None

    def _eval_evalf(self, prec: int) -> sp.Float | None:
        n, *coefficients = self.args
        if not self.is_number:
            return None
        # A double root is known to only half the digits of its coefficients.
        bits = 4 * (prec + _GUARD_BITS)
        with precision(bits):
            root = arb(self.among(int(n), [_enclosed(c, bits) for c in coefficients]))
        if not root.is_finite():
            return None
        mantissa, exponent = map(int, root.mid().man_exp())
        return sp.Float(mantissa * sp.Integer(2) ** exponent, precision=prec)

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        polynomial = self.polynomial()
        return (-polynomial.diff(symbol) / polynomial.diff(_UNKNOWN)).xreplace({_UNKNOWN: self})

    def polynomial(self, y: sp.Expr = _UNKNOWN) -> sp.Expr:
        """The polynomial whose root this is, in the unknown y."""
        return sp.Add(*(c * y**j for j, c in enumerate(self.args[1:])))

    @classmethod
    def _imp_(cls, n: Any, *coefficients: Any) -> Any:
        """The root in floats, for arrays too. `sympy.lambdify` looks for this name."""

        def root(*values: float) -> float:
            if not all(isinstance(value, int) or math.isfinite(value) for value in values):
                return math.nan
            exact = [fmpq(*value.as_integer_ratio()) for value in values]
            with precision(_GUARD_BITS):
                return float(cls.among(int(n), exact))

        return np.vectorize(root, otypes=[float])(*coefficients)[()]

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        polynomial = printer._print(self.polynomial())
        text = rf"\operatorname{{{self.label}}}_{{{self.args[0]}}}\left({polynomial}\right)"
        return text if exp is None else f"{text}^{{{exp}}}"


class PositiveRoot(RealRoot):
    """Like `RealRoot`, but it counts only the positive roots."""

    above = 0.0
    label = r"positive\,root"


def _enclosed(number: sp.Expr, bits: int) -> Value:
    """A float counts as the rational that it is, and any other number gets a ball."""
    digits = math.ceil(bits * math.log10(2))
    value = number if number.is_Number else number.evalf(digits)
    if not (value.is_Number and value.is_finite):
        return arb("nan")
    exact = fmpq(*map(int, sp.fraction(sp.Rational(value))))
    return exact if number.is_Number else exact * arb(1, arb(2) ** (_GUARD_BITS - bits))
