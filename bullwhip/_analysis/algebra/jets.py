"""Power series in a slowly varying field U(x) and its derivatives, with symbolic coefficients.

A factor U and a derivative each count as one order of smallness.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import sympy as sp

from bullwhip._model.expressions.symbols import is_call

from . import polynomials as poly
from .polynomials import Poly

ORDER = 5  # which the corrections to the modified KdV equation reach


@dataclass(frozen=True)
class Jet:
    """The `parts` of order 0 to `ORDER`, over a `bottom` without U.

    The polynomials' variables are U, U_x, U_xx, U_xxx, U_xxxx, and then the constants.
    """

    parts: tuple[Poly, ...]
    bottom: Poly

    @classmethod
    def of(cls, parts: Iterable[Poly], bottom: Poly) -> Jet:
        """In lowest terms. Parts past the order are dropped, and missing ones are 0."""
        parts = [*parts, *[0 * bottom] * ORDER][: ORDER + 1]
        common = reduce(lambda a, b: a.gcd(b), parts, bottom) * bottom.leading_coefficient()
        return cls(tuple(part / common for part in parts), bottom / common)

    def __bool__(self) -> bool:
        return any(self.parts)

    def __add__(self, other: Jet) -> Jet:
        common = self.bottom.gcd(other.bottom)
        mine, theirs = self.bottom / common, other.bottom / common
        parts = (a * theirs + b * mine for a, b in zip(self.parts, other.parts, strict=True))
        return Jet.of(parts, self.bottom * theirs)

    def __sub__(self, other: Jet) -> Jet:
        return self + Jet(other.parts, -other.bottom)

    def __mul__(self, other: Jet) -> Jet:
        parts = (
            sum(poly.times(self.parts[m], other.parts[n - m]) for m in range(n + 1))
            for n in range(ORDER + 1)
        )
        return Jet.of(parts, self.bottom * other.bottom)

    def part(self, order: int) -> Jet:
        return Jet.of((part * int(n == order) for n, part in enumerate(self.parts)), self.bottom)

    def coefficient(self, derivatives: Sequence[int]) -> Jet:
        """The factor of a product of derivatives of U: (0, 0, 1) stands for U · U · U_x."""
        terms = poly.collect(self.parts[len(derivatives) + sum(derivatives)], range(ORDER))
        powers = tuple(map(derivatives.count, range(ORDER)))
        return Jet.of([terms.get(powers, 0 * self.bottom)], self.bottom)

    def by(self, n: int) -> Jet:
        """The partial derivative by the n-th derivative of U."""
        return Jet.of((part.derivative(n) for part in self.parts[n + 1 :]), self.bottom)

    def dx(self, count: int = 1) -> Jet:
        parts, U = self.parts, self.bottom.context().gens()
        for _ in range(count):
            raised = (sum(p.derivative(n) * U[n + 1] for n in range(ORDER - 1)) for p in parts[:-1])
            parts = (0 * self.bottom, *raised)
        return Jet.of(parts, self.bottom)

    def dt(self, rate: Jet) -> Jet:
        """The derivative by time, where ∂U/∂t = `rate`."""
        return total(self.by(n) * rate.dx(n) for n in range(ORDER))


def total(terms: Iterable[Jet]) -> Jet:
    return reduce(Jet.__add__, terms)


def product(factors: Iterable[Jet]) -> Jet:
    return reduce(Jet.__mul__, factors)


class Jets:
    """Turns expressions into jets, where they are rational in the symbols `constants`."""

    def __init__(self, constants: Sequence[sp.Symbol]) -> None:
        context = poly.ring(ORDER + len(constants))
        self._one = context.constant(1)
        self._constants = dict(zip(constants, context.gens()[ORDER:], strict=True))
        self.zero = Jet.of([0 * self._one], self._one)
        self.U = Jet.of([0 * self._one, context.gen(0)], self._one)

    def jet(self, expr: sp.Expr, values: Mapping[sp.Symbol, Jet] | None = None) -> Jet:
        """An expression that is a polynomial in the keys of `values`."""
        if not values or values.keys().isdisjoint(expr.free_symbols):
            top, bottom = poly.fraction(expr, self._constants, self._one)
            return Jet.of([top], bottom)
        if expr in values:
            return values[expr]
        if expr.is_Pow:
            return product([self.jet(expr.base, values)] * int(expr.exp))
        return (total if expr.is_Add else product)(self.jet(arg, values) for arg in expr.args)


def as_expression(jet: Jet, constants: Sequence[sp.Expr]) -> sp.Expr:
    """A jet without U."""
    return _quotient(jet.parts[0], jet.bottom, [sp.S(0)] * ORDER + list(constants))


def lowest_terms(expr: sp.Expr) -> sp.Expr:
    """An expression as one factored fraction. Unlike `sympy.factor`, it takes milliseconds.

    >>> x = sp.Symbol("x")
    >>> lowest_terms(1 / (x - 1) - 2 / (x**2 - 1))
    1/(x + 1)
    """
    names = poly.generators([expr])
    context = poly.ring(len(names))
    variables = dict(zip(names, context.gens(), strict=True))
    top, bottom = poly.fraction(expr, variables, context.constant(1))
    common = top.gcd(bottom)
    return _quotient(top / common, bottom / common, names)


def _quotient(top: Poly, bottom: Poly, names: Sequence[sp.Expr]) -> sp.Expr:
    """Factored, and each factor sorted by the derivatives of the model's functions."""
    calls = [n for n, name in enumerate(names) if is_call(name)]
    factors = []
    for whole, side in ((top, 1), (bottom, -1)):
        constant, parts = whole.factor()
        for part, power in parts:
            # So that T − tau shows in place of 2·T − 2·tau.
            highest = [*poly.collect(part, calls).values()][-1]
            scale = poly.upright(part)[0] * abs(highest.factor()[0] if len(highest) > 1 else 1)
            constant *= scale**power
            factors.append(poly.grouped(part / scale, names, calls) ** (side * int(power)))
        factors.append(poly.number(constant) ** side)
    return sp.Mul(*factors)
