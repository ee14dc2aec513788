"""Evaluation without rounding: a value is a rational, or a ball that encloses it rigorously."""

from __future__ import annotations

import math
import operator
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import reduce
from typing import Any

import sympy as sp
from flint import acb, arb, ctx, fmpq

from bullwhip._base import limits
from bullwhip._base.errors import BullwhipError

Value = Any  # fmpq, arb, acb or bool
PRECISIONS = (192, 1024, 8192)  # bits, tried in turn

_LOCK = threading.RLock()
_METHODS = {
    getattr(sp, name): name
    for name in (
        *("exp", "log", "sin", "cos", "tan", "asin", "acos", "atan", "erf", "erfc"),
        *("sinh", "cosh", "tanh", "sech", "asinh", "acosh", "atanh"),
    )
}


class Straddles(ArithmeticError):
    """A ball lies on both sides of a switch, so no branch holds for all of it."""


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Work at this many bits. FLINT's precision is global, so threads take turns."""
    with _LOCK, ctx.workprec(bits):
        yield


def rational(number: sp.Rational) -> fmpq:
    return fmpq(int(number.p), int(number.q))


class TooManyDigits(BullwhipError):
    """A ball's centre is too far from 1 to be made a rational."""


def midpoint(value: Value) -> fmpq:
    """The value itself if it is rational, or else the centre of its ball."""
    if isinstance(value, fmpq):
        return value
    mantissa, exponent = value.mid().man_exp()
    if abs(exponent) > 2**17:  # Far past this, FLINT would end the process for want of memory.
        raise TooManyDigits(
            "A slope or value at the steady state is too close to 0, or too large, to be written "
            "down in 40,000 digits. Choose less extreme parameter values."
        )
    return fmpq(mantissa) * fmpq(2) ** int(exponent)


def is_finite(value: Value) -> bool:
    return isinstance(value, fmpq | bool) or value.is_finite()


def is_sharp(value: Value) -> bool:
    """Whether the value is known to more digits than a float holds."""
    return isinstance(value, fmpq | bool) or (value.is_finite() and value.rel_accuracy_bits() > 100)


def sign(value: Value) -> int:
    """The sign, with 0 for a ball that contains zero."""
    return int(value > 0) - int(value < 0)


def to_float(value: Value) -> float:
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
        if expr.func in _METHODS:
            return getattr(_ball(self(expr.args[0])), _METHODS[expr.func])()
        if expr in _CONSTANTS:
            return _CONSTANTS[expr]()
        if expr.is_Float:
            return rational(sp.Rational(expr))
        if isinstance(expr, sp.re | sp.im | sp.conjugate):
            value = acb(self(expr.args[0]))
            return {sp.re: value.real, sp.im: value.imag}.get(expr.func, value.conjugate())
        try:
            return self._switch(expr)
        except Straddles:
            if self._strict or isinstance(expr, sp.logic.boolalg.Boolean):
                raise
            return arb("nan")

    def _switch(self, expr: sp.Basic) -> Value:
        """Whatever chooses between branches."""
        if expr.is_Relational:
            return bool(expr.func(self._sign(self(expr.lhs) - self(expr.rhs)), 0))
        if isinstance(expr, sp.And | sp.Or | sp.Not | sp.ITE):
            return bool(expr.func(*map(self, expr.args)))
        if isinstance(expr, sp.Piecewise):
            return next((self(piece) for piece, when in expr.args if self(when)), arb("nan"))
        if isinstance(expr, sp.Min | sp.Max):
            side = 1 if isinstance(expr, sp.Max) else -1
            return reduce(lambda a, b: b if self._sign(b - a) == side else a, map(self, expr.args))
        if isinstance(expr, sp.Abs):
            return abs(self(expr.args[0]))
        if isinstance(expr, sp.sign):
            return fmpq(self._sign(self(expr.args[0])))
        if isinstance(expr, sp.Heaviside):
            return (fmpq(0), self(expr.args[1]), fmpq(1))[self._sign(self(expr.args[0])) + 1]
        if isinstance(expr, sp.DiracDelta):
            return fmpq(0)  # The slope beside a jump. Sitting on one is caught by the Jacobian.
        raise BullwhipError(f"Cannot evaluate {expr}: {type(expr).__name__} is not supported.")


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
    if isinstance(value, fmpq) and value.height_bits() > 16 * limits.NUMBER_BITS:
        return arb(value)
    if isinstance(value, arb) and value.is_exact() and value.is_finite():
        return midpoint(value) if abs(value.man_exp()[1]) < limits.NUMBER_BITS else value
    return value


def _power(base: Value, exponent: Value) -> Value:
    if not isinstance(exponent, fmpq):
        return _ball(base) ** exponent
    p, q = int(exponent.p), int(exponent.q)
    if isinstance(base, fmpq):
        if base == 0:
            return arb("nan") if p < 0 else fmpq(int(p == 0))
        if abs(p) * base.height_bits() <= 16 * limits.NUMBER_BITS:
            if q == 1:
                return base**p
            if base > 0 and q < 100 and (root := fmpq(base.p.root(q), base.q.root(q))) ** q == base:
                return root**p
    return _ball(base) ** (p if q == 1 else arb(exponent))
