"""Evaluation without rounding: a value is a rational, or a ball that encloses it rigorously.

The balls are those of Arb, in FLINT: F. Johansson, IEEE Trans. Comput. 66, 1281 (2017).
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import sympy as sp
from flint import acb, arb, fmpq

from bullwhip._base import limits
from bullwhip._base.errors import BullwhipError

from .builtin_functions import BUILTINS
from .real_root import RealRoot
from .working_precision import precision as precision

Value = Any  # fmpq, arb, acb or bool
PRECISIONS = (192, 1024, 8192)  # bits, tried in turn

# A ball is sharp at about twice a float's 53 bits, so that its error does not show in a float.
_SHARP_BITS = 100
# 2 to this power has some 40,000 digits. Far past it, FLINT ends the process for want of memory.
_LARGEST_BINARY_EXPONENT = 2**17
# Rationals grow with every product. Past this size a ball takes over: it is fast, but not exact.
_LONGEST_RATIONAL_BITS = 16 * limits.NUMBER_BITS
# Only roots of a lower degree are tried for being rational. Higher ones hardly ever are.
_ROOT_DEGREE_LIMIT = 100

_BALL_METHODS = {row.symbolic: row.ball_method for row in BUILTINS.values() if row.ball_method}


class Straddles(ArithmeticError):
    """A ball lies on both sides of a switch, so no branch holds for all of it."""


def rational(number: sp.Rational) -> fmpq:
    return fmpq(int(number.p), int(number.q))


class TooManyDigits(BullwhipError):
    """A ball's centre is too far from 1 to be made a rational."""


def midpoint(value: Value) -> fmpq:
    """The value itself if it is rational, or else the centre of its ball."""
    if isinstance(value, fmpq):
        return value
    mantissa, exponent = value.mid().man_exp()
    if abs(exponent) > _LARGEST_BINARY_EXPONENT:
        raise TooManyDigits(
            "A slope or value at the steady state is too close to 0, or too large, to be written "
            "down in 40,000 digits.",
            "Choose less extreme parameter values.",
        )
    return fmpq(mantissa) * fmpq(2) ** int(exponent)


def is_finite(value: Value) -> bool:
    return isinstance(value, fmpq | bool) or value.is_finite()


def is_sharp(value: Value) -> bool:
    """Whether the value is known to more digits than a float holds."""
    if isinstance(value, fmpq | bool):
        return True
    return value.is_finite() and value.rel_accuracy_bits() > _SHARP_BITS


def sign(value: Value) -> int:
    """The sign, with 0 for a ball that contains zero."""
    if value > 0:
        return 1
    if value < 0:
        return -1
    return 0


def to_float(value: Value) -> float:
    """The value as a float: 0 for a ball that contains zero, and NaN for one without bounds."""
    if not is_finite(value):
        return math.nan
    if isinstance(value, arb):
        return float(value) if sign(value) else 0.0
    try:
        return int(value.p) / int(value.q)
    except OverflowError:
        return math.inf * sign(value)


class Evaluator:
    """Evaluates expressions at one point, at the current precision.

    Two balls that overlap count as equal, which is right for the narrow balls of single numbers.
    With `strict`, meant for wide ones, they raise `Straddles` instead.

    >>> x = sp.Symbol("x")
    >>> Evaluator({x: fmpq(3)})((1 - sp.tanh(x - 3) ** 2) / 2)
    1/2
    """

    def __init__(self, values: Mapping[sp.Basic, Value], strict: bool = False) -> None:
        self._known = dict(values)
        self._strict = strict

    def __call__(self, expr: sp.Basic) -> Value:
        if expr not in self._known:
            self._known[expr] = _simplest(self._compute(expr))
        return self._known[expr]

    def _sign(self, value: Value) -> int:
        """The sign that chooses a branch, or `Straddles` if there is none."""
        if isinstance(value, acb) or not is_finite(value):
            raise Straddles
        if self._strict and isinstance(value, arb) and not sign(value):
            raise Straddles
        return sign(value)

    def _compute(self, expr: sp.Basic) -> Value:
        if expr.is_Rational:
            return rational(expr)
        if expr.is_Add:
            return reduce(operator.add, map(self, expr.args))
        if expr.is_Mul:
            return reduce(operator.mul, map(self, expr.args))
        if expr.is_Pow:
            return _power(self(expr.base), self(expr.exp))
        if expr.func in _BALL_METHODS:
            argument = _ball(self(expr.args[0]))
            return getattr(argument, _BALL_METHODS[expr.func])()
        if isinstance(expr, RealRoot):
            return expr.among(int(expr.args[0]), [self(c) for c in expr.args[1:]])
        if expr in _CONSTANTS:
            return _CONSTANTS[expr]()
        if expr.is_Float:
            return rational(sp.Rational(expr))
        if isinstance(expr, sp.re):
            return acb(self(expr.args[0])).real
        if isinstance(expr, sp.im):
            return acb(self(expr.args[0])).imag
        if isinstance(expr, sp.conjugate):
            return acb(self(expr.args[0])).conjugate()
        try:
            return self._switch(expr)
        except Straddles:
            if self._strict or isinstance(expr, sp.logic.boolalg.Boolean):
                raise
            return arb("nan")

    def _switch(self, expr: sp.Basic) -> Value:
        """Whatever chooses between branches."""
        if expr.is_Relational:
            side = self._sign(self(expr.lhs) - self(expr.rhs))
            return bool(expr.func(side, 0))
        if isinstance(expr, sp.And | sp.Or):
            return self._connective(expr.args, decisive=isinstance(expr, sp.Or))
        if isinstance(expr, sp.Not | sp.ITE):
            return bool(expr.func(*map(self, expr.args)))
        if isinstance(expr, sp.Piecewise):
            for piece, condition in expr.args:
                if self(condition):
                    return self(piece)
            return arb("nan")
        if isinstance(expr, sp.Min):
            return self._extreme(expr.args, side=-1)
        if isinstance(expr, sp.Max):
            return self._extreme(expr.args, side=1)
        if isinstance(expr, sp.Abs):
            return abs(self(expr.args[0]))
        if isinstance(expr, sp.sign):
            return fmpq(self._sign(self(expr.args[0])))
        if isinstance(expr, sp.Heaviside):
            argument, at_zero = expr.args
            by_sign = {-1: fmpq(0), 0: self(at_zero), 1: fmpq(1)}
            return by_sign[self._sign(self(argument))]
        if isinstance(expr, sp.DiracDelta):
            return fmpq(0)  # The slope beside a jump. Sitting on one is caught by the Jacobian.
        raise BullwhipError(f"Cannot evaluate {expr}: {type(expr).__name__} is not supported.")

    def _connective(self, conditions: tuple[sp.Basic, ...], decisive: bool) -> bool:
        """One false part decides "and", and one true part "or", even if another has no value."""
        is_open = False
        for condition in conditions:
            try:
                if self(condition) is decisive:
                    return decisive
            except Straddles:
                is_open = True
        if is_open:
            raise Straddles
        return not decisive

    def _extreme(self, candidates: tuple[sp.Expr, ...], side: int) -> Value:
        """The largest value if `side` is 1, and the smallest if it is -1."""
        best = self(candidates[0])
        for value in map(self, candidates[1:]):
            if self._sign(value - best) == side:
                best = value
        return best


_CONSTANTS: dict[sp.Basic, Callable[[], Value]] = {
    sp.pi: arb.pi,
    sp.E: arb.const_e,
    sp.I: lambda: acb(0, 1),
    sp.true: lambda: True,
    sp.false: lambda: False,
    **dict.fromkeys((sp.nan, sp.oo, -sp.oo, sp.zoo), lambda: arb("nan")),
}


def _ball(value: Value) -> arb | acb:
    return arb(value) if isinstance(value, fmpq) else value


def _simplest(value: Value) -> Value:
    """Rational where the ball is a point, and a ball where the rational has grown unwieldy."""
    if isinstance(value, acb) and value.imag.is_zero():
        value = value.real
    if isinstance(value, fmpq) and value.height_bits() > _LONGEST_RATIONAL_BITS:
        return arb(value)
    if isinstance(value, arb) and value.is_exact() and value.is_finite():
        _, exponent = value.man_exp()
        if abs(exponent) < limits.NUMBER_BITS:
            return midpoint(value)
    return value


def _power(base: Value, exponent: Value) -> Value:
    if not isinstance(exponent, fmpq):
        return _ball(base) ** exponent
    p, q = int(exponent.p), int(exponent.q)
    if isinstance(base, fmpq):
        exact = _exact_power(base, p, q)
        if exact is not None:
            return exact
    if q == 1:
        return _ball(base) ** p
    return _ball(base) ** arb(exponent)


def _exact_power(base: fmpq, p: int, q: int) -> Value | None:
    """base^(p/q), or None if that is irrational or too long. A division by 0 gives NaN."""
    if base == 0:
        if p < 0:
            return arb("nan")
        return fmpq(1) if p == 0 else fmpq(0)
    if abs(p) * base.height_bits() > _LONGEST_RATIONAL_BITS:
        return None
    if q == 1:
        return base**p
    if base > 0 and q < _ROOT_DEGREE_LIMIT:
        root = fmpq(base.p.root(q), base.q.root(q))
        if root**q == base:
            return root**p
    return None
