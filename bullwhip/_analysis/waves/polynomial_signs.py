"""The sign of a polynomial in cos k whose coefficients may hold irrational numbers."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

from flint import arb, arb_poly, fmpq, fmpq_poly, fmpz_poly

from bullwhip._analysis.algebra.polynomials import Poly, by_power, univariate
from bullwhip._analysis.algebra.real_roots import between, cosine_roots
from bullwhip._model.expressions.exact_values import Value, midpoint, precision, sign

from .routh_hurwitz import COS


class Unresolved(ArithmeticError):
    """The enclosures are too wide to tell a sign."""


class _Factor(NamedTuple):
    """A polynomial that differs from `centre` by at most `radius`, for |cos k| ≤ 1."""

    centre: fmpq_poly
    radius: fmpq
    power: int


class CosinePolynomial:
    """Irrational inputs are variables while it is factored, so factors without them stay exact."""

    def __init__(self, poly: Poly, balls: Mapping[int, Value], bits: int) -> None:
        self.bits = bits
        constant, factors = poly.factor()
        self.constant = sign(constant)
        self.factors = [self._enclose(factor, int(power), balls) for factor, power in factors]

    def _enclose(self, factor: Poly, power: int, balls: Mapping[int, Value]) -> _Factor:
        if not any(factor.degrees()[index] for index in balls):
            return _Factor(univariate(factor, COS), fmpq(0), power)
        centres, radius = [fmpq(0)] * (int(factor.degrees()[COS]) + 1), fmpq(0)
        with precision(self.bits + 3 * len(centres)):
            for n, part in by_power(factor, COS).items():
                value = sum(
                    (
                        c * math.prod(ball ** p[i] for i, ball in balls.items() if p[i])
                        for p, c in part.terms()
                    ),
                    arb(0),
                )
                if not value.is_finite():
                    raise Unresolved
                centres[n] = midpoint(value)
                radius += midpoint(value.rad())
        return _Factor(fmpq_poly(centres), radius, power)

    @property
    def order_at_one(self) -> int:
        """How many factors (1 − cos k) it has."""
        return sum(f.power for f in self.factors if not f.radius and f.centre(1) == 0)

    def sign_at(self, cosine: fmpq) -> int:
        result = self.constant
        for centre, radius, power in self.factors:
            value = centre(cosine)
            if not radius and value == 0:
                return 0
            result *= 0 if abs(value) <= radius else sign(value) ** power
        if self.constant and not result:
            raise Unresolved
        return result

    def sign_of_long_waves(self) -> int:
        """The sign as k → 0."""
        result = self.constant
        for centre, radius, power in self.factors:
            if radius and abs(centre(1)) <= radius:
                raise Unresolved
            result *= (sign(centre(1)) or -sign(centre.derivative()(1))) ** power
        return result

    def sign_at_wave(self, turns: fmpq) -> int:
        """The sign at k = 2π · turns."""
        result = self.constant
        for centre, radius, power in self.factors:
            with precision(self.bits + 3 * len(centre)):
                value = arb_poly(centre)(arb.cos_pi_fmpq(2 * turns))
                result *= sign(value) ** power if abs(value) > radius else 0
                if not radius and not sign(value) and vanishes_at_wave(centre, turns):
                    return 0
        if self.constant and not result:
            raise Unresolved
        return result

    @cached_property
    def roots(self) -> list[arb]:
        """−1, the roots of the centres in between, and 1."""
        return cosine_roots(
            math.prod((f.centre for f in self.factors if f.centre), start=fmpq_poly(1))
        )

    def negative_bands(self) -> list[tuple[fmpq, fmpq, fmpq]]:
        """Ranges of cos k, each as its ends and a point within that is proven negative."""
        bands = []
        for low, high, inside in zip(self.roots, self.roots[1:], between(self.roots), strict=False):
            try:
                if self.sign_at(inside) < 0:
                    bands.append((midpoint(low), inside, midpoint(high)))
            except Unresolved:
                continue  # `zeros` refuses to call such a polynomial positive.
        return bands

    def zeros(self) -> list[fmpq]:
        """Where it vanishes on [−1, 1). Every factor with irrational inputs must keep its sign."""
        for centre, radius, _ in self.factors:
            if radius:
                nearest = sign(centre(0)) * centre - radius
                if not (nearest(1) > 0 and nearest(-1) > 0 and len(cosine_roots(nearest)) == 2):
                    raise Unresolved
        at_end = [fmpq(-1)] if self.sign_at(fmpq(-1)) == 0 else []
        return at_end + [midpoint(root) for root in self.roots[1:-1]]

    def changes(self) -> list[arb]:
        """Every cos k at which the sign may change, or become unknown."""
        bounds = [
            f.centre + side * f.radius for f in self.factors for side in {1, -1 if f.radius else 1}
        ]
        return [root for bound in bounds if bound for root in cosine_roots(bound)]


def vanishes_at_wave(poly: fmpq_poly, turns: fmpq) -> bool:
    """Whether cos(2π · turns) is a root, which it is if its minimal polynomial is a factor."""
    period = int(turns.q)
    if period > 20 * len(poly) + 30:  # Then the minimal polynomial has the higher degree.
        return poly.is_zero()
    return (poly % fmpq_poly(fmpz_poly.cos_minpoly(period))(fmpq_poly([0, 2]))).is_zero()
