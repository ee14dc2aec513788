"""Whether any wave grows, on the infinite chain or on a ring. Without delays, this is exact.

A wave δ ∝ exp(ikj + zt) solves the linearised equations where p(z, k) = 0. Its roots z all have
Re z < 0 exactly when the Hurwitz minors Δ₁, …, Δₙ of p are positive. Each is a polynomial in
cos k (see `routh_hurwitz`), so the verdict is a matter of signs on −1 ≤ cos k < 1:

    unstable    some minor is negative for some wave,
    stable      every minor is positive for every wave,
    marginal    no wave grows exponentially, but some wave does not decay.

Three cases need more care.

- A conserved quantity puts a root at z = 0 for k = 0, which does not count. So k = 0 is tested
  apart, with those roots divided out.
- Where a minor vanishes, a root may lie on the imaginary axis or beyond it. The minors of
  p(z + ε, k) tell which: no root lies beyond exactly when they are positive for all small ε > 0.
- An irrational slope is known only as an interval. If that leaves a sign open, the test is
  repeated at a higher precision, and the verdict is "undecided" if the highest does not do.

With delays p is no polynomial in z, and `delayed_verdict` decides numerically.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property

from flint import fmpq

from bullwhip._analysis.algebra.polynomials import Poly, by_power
from bullwhip._analysis.numeric.outcomes import (
    MARGINAL,
    STABLE,
    UNDECIDED,
    UNSTABLE,
    Decision,
    worst,
)
from bullwhip._model.core.point import Point
from bullwhip._model.core.time_base import CONTINUOUS, TimeBase
from bullwhip._model.expressions.exact_values import PRECISIONS, Value, midpoint, to_float

from .characteristic_polynomial import (
    FIRST_GENERATOR,
    Characteristic,
    Z,
    generator_values,
    is_delayed,
    linearised,
)
from .conservation import conserves
from .delayed_verdict import DelayedCriterion
from .polynomial_signs import CosinePolynomial, Unresolved
from .routh_hurwitz import minors, shifted_minors, without_conserved

# Up to this many sites every wave of a ring is tested, and no roots need be isolated. The choice
# bears on speed alone.
_SHORT_RING = 64

SignOf = Callable[[CosinePolynomial], int]  # a polynomial's sign at one particular wave


def decide(point: Point, ring: int | None = None) -> Decision:
    """The verdict on a ring of that many sites, or by default on the infinite chain."""
    form = linearised(point)
    if is_delayed(point):
        decision = DelayedCriterion(point, ring).decide()
    else:
        decision = _decide_exactly(point, form, ring)
    if decision.verdict != STABLE:
        return decision
    is_conserved = conserves(point)
    if is_conserved is None:
        return Decision(UNDECIDED)
    if not is_conserved:
        # A root z = 0 was left out that no conserved quantity accounts for.
        return decision._replace(verdict=MARGINAL, long_waves=MARGINAL, neutral=(0.0,))
    return decision


def _decide_exactly(point: Point, form: Characteristic, ring: int | None) -> Decision:
    """Tighten the enclosures of irrational inputs until every sign is certain."""
    for bits in PRECISIONS:
        is_first_try = bits == PRECISIONS[0]
        values = generator_values(point, form, None if is_first_try else bits)
        rationals = {n: value for n, value in enumerate(values) if isinstance(value, fmpq)}
        balls = {FIRST_GENERATOR + n: value for n, value in enumerate(values) if n not in rationals}
        poly = form.with_values(rationals)
        try:
            return Criterion(poly, form.conserved, balls, bits, form.time).decide(ring)
        except Unresolved:
            continue
    return Decision(UNDECIDED)


class Criterion:
    """The Routh–Hurwitz test of one polynomial p in z and w = exp(ik).

    `conserved` counts the roots z = 0 at k = 0 that are left out. `balls` encloses each further
    variable of p, by its position, and `bits` is the working precision. Whatever needs a sign
    that the balls leave open raises `Unresolved`.
    """

    def __init__(
        self,
        poly: Poly,
        conserved: int,
        balls: Mapping[int, Value] | None = None,
        bits: int = PRECISIONS[0],
        time: TimeBase = CONTINUOUS,
    ) -> None:
        self.poly = poly
        self.conserved = conserved
        self.balls = balls or {}
        self.bits = bits
        self.time = time
        self.minors = [self._enclosed(minor) for minor in minors(poly, time)]
        # Then no wave decays, and only the shifted minors tell whether one grows.
        self.is_degenerate = any(minor.is_zero for minor in self.minors)

    def decide(self, ring: int | None = None) -> Decision:
        """The worst of the verdicts on the waves with k > 0, on k = 0, and on the limit k → 0."""
        waves = self._on_infinite_chain() if ring is None else self._on_ring(ring)
        try:
            long_waves = self._long_waves()
        except Unresolved:
            long_waves = UNDECIDED

        verdicts = [waves.verdict, self.uniform]
        neutral = waves.neutral
        # A ring has a longest wave, so the limit does not count there.
        limit_is_marginal = ring is None and long_waves == MARGINAL
        if self.uniform == MARGINAL or limit_is_marginal:
            verdicts.append(MARGINAL)
            neutral = (*neutral, 0.0)
        return Decision(worst(verdicts), long_waves, neutral, waves.growing)

    def _on_infinite_chain(self) -> Decision:
        """The verdict on all waves with 0 < k ≤ π."""
        tests = self._lowest_shifted_terms if self.is_degenerate else self.minors
        # k falls as cos k rises, so a band's ends change places.
        growing = tuple(
            (wavenumber(band.high), wavenumber(band.witness), wavenumber(band.low))
            for test in tests
            for band in test.negative_bands()
        )
        if growing:
            return Decision(UNSTABLE, growing=growing)
        # This also proves that the tests keep their signs whatever the values in the balls are.
        neutral = tuple(wavenumber(zero) for test in tests for zero in test.zeros())
        if self.is_degenerate:
            return Decision(MARGINAL, neutral=(0.0,))
        if neutral:
            return Decision(MARGINAL, neutral=neutral)
        return Decision(STABLE)

    def _on_ring(self, u: int) -> Decision:
        """The verdict on the waves k = 2πj/u, with 0 < j ≤ u/2."""
        verdicts = {
            2 * math.pi * j / u: self._on_wave(_sign_on_ring(j, u)) for j in self._deciding_waves(u)
        }
        neutral = tuple(k for k, verdict in verdicts.items() if verdict == MARGINAL)
        growing = tuple((k, k, k) for k, verdict in verdicts.items() if verdict == UNSTABLE)
        return Decision(worst(verdicts.values()), neutral=neutral, growing=growing)

    def _on_wave(self, sign_of: SignOf) -> str:
        """The verdict on one wave."""
        if any(sign_of(minor) < 0 for minor in self.minors):
            return UNSTABLE
        if all(sign_of(minor) > 0 for minor in self.minors):
            return STABLE
        if any(_sign_for_small_epsilon(terms, sign_of) < 0 for terms in self._shifted_minors):
            return UNSTABLE
        return MARGINAL

    @cached_property
    def uniform(self) -> str:
        """The verdict at k = 0: the same test, of p(z, 0) / z^conserved."""
        others = without_conserved(self.poly, self.conserved, self.time)
        rest = Criterion(others, 0, self.balls, self.bits, self.time)
        return rest._on_wave(lambda minor: minor.sign_at(fmpq(1)))

    def _long_waves(self) -> str | None:
        """The verdict of z₂ in Re z = −z₂k² + …, if there is exactly one conserved branch."""
        if self.conserved != 1:
            return None
        if self.uniform != STABLE:
            return self.uniform
        # The last minor is a positive multiple of z₂k² to lowest order, and k² ≈ 2(1 − cos k).
        last = self.minors[-1]
        z2_vanishes = self.is_degenerate or last.order_at_one > 1
        if z2_vanishes:
            return MARGINAL
        return STABLE if last.sign_of_long_waves() > 0 else UNSTABLE

    def _deciding_waves(self, u: int) -> Iterable[int]:
        """The j to test. Signs are constant between roots, so the waves next to roots tell all."""
        shortest = u // 2
        if u <= _SHORT_RING:
            return range(1, shortest + 1)
        tests = list(self.minors)
        if self.is_degenerate:
            tests += self._lowest_shifted_terms
        cosines = [fmpq(1), fmpq(-1)]
        cosines += [midpoint(root) for test in tests for root in test.sign_changes()]
        nearest = {round(wavenumber(cosine) * u / (2 * math.pi)) for cosine in cosines}
        neighbours = {j + step for j in nearest for step in (-1, 0, 1)}
        return sorted(j for j in neighbours if 1 <= j <= shortest)

    @cached_property
    def _shifted_minors(self) -> list[list[CosinePolynomial]]:
        """The minors of p(z + ε, k), each as its coefficients in rising powers of ε."""
        return [
            [self._enclosed(term) for term in by_power(minor, Z).values()]
            for minor in shifted_minors(self.poly, self.time)
        ]

    @property
    def _lowest_shifted_terms(self) -> list[CosinePolynomial]:
        """What sets the sign of each shifted minor as ε → 0, at all but finitely many k."""
        return [terms[0] for terms in self._shifted_minors]

    def _enclosed(self, poly: Poly) -> CosinePolynomial:
        return CosinePolynomial(poly, self.balls, self.bits)


def _sign_on_ring(j: int, u: int) -> SignOf:
    """Takes signs at k = 2πj/u."""
    return lambda poly: poly.sign_at_wave(fmpq(j, u))


def _sign_for_small_epsilon(terms: Sequence[CosinePolynomial], sign_of: SignOf) -> int:
    """The sign of a series in ε > 0, which is that of its first term that does not vanish."""
    signs = (sign_of(term) for term in terms)
    return next(sign for sign in signs if sign != 0)


def wavenumber(cosine: fmpq) -> float:
    """arccos c = 2 arctan √((1 − c)/(1 + c)), a form that keeps its digits near c = ±1."""
    opposite = math.sqrt(max(to_float(1 - cosine), 0))
    adjacent = math.sqrt(max(to_float(1 + cosine), 0))
    return 2 * math.atan2(opposite, adjacent)
