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
    """The `parts` of order 0 to `ORDER`, over a `denominator` without U.

    The polynomials' variables are U, U_x, U_xx, U_xxx, U_xxxx, and then the constants.
    """

    parts: tuple[Poly, ...]
    denominator: Poly

    @classmethod
    def of(cls, parts: Iterable[Poly], denominator: Poly) -> Jet:
        """In lowest terms. Parts past the order are dropped, and missing ones are 0."""
        padding = [0 * denominator] * ORDER
        parts = [*parts, *padding][: ORDER + 1]
        divisor = reduce(lambda a, b: a.gcd(b), parts, denominator)
        divisor = divisor * denominator.leading_coefficient()  # leaves the denominator monic
        return cls(tuple(part / divisor for part in parts), denominator / divisor)

    def __bool__(self) -> bool:
        return any(self.parts)

    def __add__(self, other: Jet) -> Jet:
        common = self.denominator.gcd(other.denominator)
        mine = self.denominator / common
        theirs = other.denominator / common
        parts = (a * theirs + b * mine for a, b in zip(self.parts, other.parts, strict=True))
        return Jet.of(parts, self.denominator * theirs)

    def __sub__(self, other: Jet) -> Jet:
        return self + Jet(other.parts, -other.denominator)

    def __mul__(self, other: Jet) -> Jet:
        """Cauchy's product, cut off at `ORDER`."""
        parts = (
            sum(poly.times(self.parts[m], other.parts[n - m]) for m in range(n + 1))
            for n in range(ORDER + 1)
        )
        return Jet.of(parts, self.denominator * other.denominator)

    def part(self, order: int) -> Jet:
        """The terms of one order alone."""
        parts = (part if n == order else 0 * part for n, part in enumerate(self.parts))
        return Jet.of(parts, self.denominator)

    def coefficient(self, derivatives: Sequence[int]) -> Jet:
        """The factor of a product of derivatives of U: (0, 0, 1) stands for U · U · U_x."""
        order = len(derivatives) + sum(derivatives)
        terms = poly.collect(self.parts[order], range(ORDER))
        powers = tuple(map(derivatives.count, range(ORDER)))
        return Jet.of([terms.get(powers, 0 * self.denominator)], self.denominator)

    def by(self, n: int) -> Jet:
        """The partial derivative by the n-th derivative of U."""
        return Jet.of((part.derivative(n) for part in self.parts[n + 1 :]), self.denominator)

    def dx(self, count: int = 1) -> Jet:
        """The derivative by x, `count` times. With U_n = ∂ⁿU/∂xⁿ, ∂f/∂x = Σ U_(n+1) ∂f/∂U_n."""
        parts = self.parts
        U = self.denominator.context().gens()
        for _ in range(count):
            raised = (sum(p.derivative(n) * U[n + 1] for n in range(ORDER - 1)) for p in parts[:-1])
            parts = (0 * self.denominator, *raised)
        return Jet.of(parts, self.denominator)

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
        operands = (self.jet(arg, values) for arg in expr.args)
        return total(operands) if expr.is_Add else product(operands)


def as_expression(jet: Jet, constants: Sequence[sp.Expr]) -> sp.Expr:
    """A jet without U, as a factored fraction in the constants."""
    return _quotient(jet.parts[0], jet.denominator, [sp.S(0)] * ORDER + list(constants))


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
    return sp.Mul(*_factors(top, 1, names, calls), *_factors(bottom, -1, names, calls))


def _factors(
    whole: Poly, exponent: int, names: Sequence[sp.Expr], calls: list[int]
) -> list[sp.Expr]:
    """The factors of whole^exponent. `calls` are the positions of the model's functions."""
    constant, parts = whole.factor()
    factors = []
    for part, power in parts:
        scale, _ = poly.split_sign(part)
        *_, highest = poly.collect(part, calls).values()
        if len(highest) > 1:  # So that T − tau shows in place of 2·T − 2·tau.
            numeric_factor, _ = highest.factor()
            scale *= abs(numeric_factor)
        constant *= scale**power
        factors.append(poly.grouped(part / scale, names, calls) ** (exponent * int(power)))
    return [*factors, poly.number(constant) ** exponent]
