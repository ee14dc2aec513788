"""The sign of a polynomial in cos k whose coefficients may hold irrational numbers."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from flint import arb, arb_poly, fmpq, fmpq_poly, fmpz_poly

from bullwhip._analysis.algebra.polynomials import Poly, by_power, univariate
from bullwhip._analysis.algebra.real_roots import between, cosine_roots
from bullwhip._model.expressions.exact_values import Value, midpoint, precision, sign

from .routh_hurwitz import COS

# Extra working precision. The coefficients of Chebyshev's polynomials grow like 2.4^degree while
# their values stay within ±1, so every further coefficient loses some bits to cancellation.
_GUARD_BITS_PER_TERM = 3
# The minimal polynomial of cos(2π/q) has degree φ(q)/2, and φ(q) > q/10 for any ring that fits a
# computer. Past this bound on q it is too long to be a factor, and need not be built.
_PERIOD_PER_TERM = 20
_PERIOD_ALLOWANCE = 30


class Unresolved(ArithmeticError):
    """The enclosures are too wide to tell a sign."""


class _Factor(NamedTuple):
    """A polynomial that differs from `centre` by at most `radius`, for |cos k| ≤ 1."""

    centre: fmpq_poly
    radius: fmpq
    power: int


class Band(NamedTuple):
    """A range of cos k, and a point within it at which the sign is proven."""

    low: fmpq
    witness: fmpq
    high: fmpq


class CosinePolynomial:
    """A polynomial in cos k, held as its factors. `balls` encloses its other variables.

    Irrational inputs are variables while it is factored, so factors without them stay exact.
    A method raises `Unresolved` if the balls are too wide for its answer.
    """

    def __init__(self, poly: Poly, balls: Mapping[int, Value], bits: int) -> None:
        self.bits = bits
        constant, factors = poly.factor()
        self.constant_sign = sign(constant)
        self.factors = [self._enclose(factor, int(power), balls) for factor, power in factors]

    def _enclose(self, factor: Poly, power: int, balls: Mapping[int, Value]) -> _Factor:
        if not any(factor.degrees()[index] for index in balls):
            return _Factor(univariate(factor, COS), fmpq(0), power)
        centres = [fmpq(0)] * (int(factor.degrees()[COS]) + 1)
        radius = fmpq(0)
        with precision(self.bits + _GUARD_BITS_PER_TERM * len(centres)):
            for n, part in by_power(factor, COS).items():
                coefficient = _evaluate(part, balls)
                if not coefficient.is_finite():
                    raise Unresolved
                centres[n] = midpoint(coefficient)
                radius += midpoint(coefficient.rad())  # since |cos k|^n ≤ 1
        return _Factor(fmpq_poly(centres), radius, power)

    @property
    def is_zero(self) -> bool:
        return self.constant_sign == 0

    @property
    def order_at_one(self) -> int:
        """How many factors (1 − cos k) it has."""
        return sum(f.power for f in self.factors if not f.radius and f.centre(1) == 0)

    def sign_at(self, cosine: fmpq) -> int:
        """The sign at a rational cos k."""
        signs = []
        for centre, radius, power in self.factors:
            value = centre(cosine)
            if not radius and value == 0:
                return 0
            signs.append(sign(value) ** power if abs(value) > radius else 0)
        return self._product_of(signs)

    def sign_at_wave(self, cycles: fmpq) -> int:
        """The sign at k = 2π · cycles."""
        signs = []
        for centre, radius, power in self.factors:
            with precision(self.bits + _GUARD_BITS_PER_TERM * len(centre)):
                value = arb_poly(centre)(arb.cos_pi_fmpq(2 * cycles))
                if not radius and not sign(value) and vanishes_at_wave(centre, cycles):
                    return 0
                signs.append(sign(value) ** power if abs(value) > radius else 0)
        return self._product_of(signs)

    def _product_of(self, signs: list[int]) -> int:
        """The whole sign from those of the factors, among which 0 stands for an unknown one."""
        if 0 in signs:
            raise Unresolved
        return self.constant_sign * math.prod(signs)

    def sign_of_long_waves(self) -> int:
        """The sign as k → 0."""
        result = self.constant_sign
        for centre, radius, power in self.factors:
            if radius and abs(centre(1)) <= radius:
                raise Unresolved
            side = sign(centre(1))
            if side == 0:  # The root is simple, and cos k comes to it from below.
                side = -sign(centre.derivative()(1))
            result *= side**power
        return result

    @cached_property
    def _roots(self) -> list[arb]:
        """−1, the roots of the centres in between, and 1."""
        centres = (factor.centre for factor in self.factors if factor.centre)
        return cosine_roots(math.prod(centres, start=fmpq_poly(1)))

    def negative_bands(self) -> list[Band]:
        """The ranges between neighbouring roots in which it is proven negative."""
        bands = []
        for (low, high), witness in zip(pairwise(self._roots), between(self._roots), strict=True):
            try:
                if self.sign_at(witness) < 0:
                    bands.append(Band(midpoint(low), witness, midpoint(high)))
            except Unresolved:
                continue  # `zeros` refuses to call such a polynomial positive.
        return bands

    def zeros(self) -> list[fmpq]:
        """Where it vanishes on [−1, 1). Every factor with irrational inputs must keep its sign."""
        if any(factor.radius and not _keeps_its_sign(factor) for factor in self.factors):
            raise Unresolved
        at_end = [fmpq(-1)] if self.sign_at(fmpq(-1)) == 0 else []
        return at_end + [midpoint(root) for root in self._roots[1:-1]]

    def sign_changes(self) -> list[arb]:
        """Every cos k at which the sign may change, or become unknown."""
        bounds = []
        for centre, radius, _ in self.factors:
            bounds.append(centre + radius)
            if radius:
                bounds.append(centre - radius)
        roots = []
        for bound in bounds:
            if bound:
                roots += cosine_roots(bound)
        return roots


def _evaluate(poly: Poly, balls: Mapping[int, Value]) -> arb:
    """A polynomial in the variables that `balls` encloses, at the current precision."""
    total = arb(0)
    for powers, coefficient in poly.terms():
        factors = (ball ** powers[n] for n, ball in balls.items() if powers[n])
        total += coefficient * math.prod(factors)
    return total


def _keeps_its_sign(factor: _Factor) -> bool:
    """Whether |centre| > radius for all −1 ≤ cos k ≤ 1."""
    clearance = sign(factor.centre(0)) * factor.centre - factor.radius
    is_positive_at_ends = clearance(1) > 0 and clearance(-1) > 0
    return is_positive_at_ends and not cosine_roots(clearance)[1:-1]


def vanishes_at_wave(poly: fmpq_poly, cycles: fmpq) -> bool:
    """Whether cos(2π · cycles) is a root, which it is if its minimal polynomial is a factor."""
    period = int(cycles.q)
    if period > _PERIOD_PER_TERM * len(poly) + _PERIOD_ALLOWANCE:
        return poly.is_zero()
    # FLINT gives the minimal polynomial of 2 cos(2π/period).
    minimal = fmpq_poly(fmpz_poly.cos_minpoly(period))(fmpq_poly([0, 2]))
    return (poly % minimal).is_zero()
