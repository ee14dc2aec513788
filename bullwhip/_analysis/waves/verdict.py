"""Whether any wave grows, on the infinite chain or on a ring. Without delays, this is exact."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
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
from bullwhip._model.expressions.exact_values import PRECISIONS, Value, midpoint, to_float

from .characteristic_polynomial import FIRST, W, Z, generator_values, is_delayed, linearised
from .conservation import conserves
from .delayed_verdict import Survey
from .polynomial_signs import CosinePolynomial, Unresolved
from .routh_hurwitz import minors


def wavenumber(cosine: fmpq) -> float:
    """arccos, without its loss of digits near the ends."""
    return 2 * math.atan2(*(math.sqrt(max(to_float(1 + side * cosine), 0)) for side in (-1, 1)))


def decide(point: Point, ring: int | None = None) -> Decision:
    decision = _decide(point, ring)
    if decision.verdict == STABLE and not conserves(point):
        return decision._replace(verdict=MARGINAL, long_waves=MARGINAL, neutral=(0.0,))
    return decision


def _decide(point: Point, ring: int | None) -> Decision:
    """Tighten the enclosures of irrational inputs until every sign is certain."""
    form = linearised(point)
    if is_delayed(point):
        return Survey(point, ring).decide()
    for bits in PRECISIONS:
        values = generator_values(point, form, None if bits == PRECISIONS[0] else bits)
        exact = {n: value for n, value in enumerate(values) if isinstance(value, fmpq)}
        balls = {FIRST + n: value for n, value in enumerate(values) if n not in exact}
        try:
            return Criterion(form.fixing(exact), form.conserved, balls, bits).decide(ring)
        except Unresolved:
            continue
    return Decision(UNDECIDED)


class Criterion:
    """The Routh–Hurwitz test of one polynomial. `balls` encloses the variables left in it."""

    def __init__(
        self, poly: Poly, conserved: int, balls: Mapping[int, Value] | None = None, bits: int = 192
    ) -> None:
        self.poly, self.conserved, self.balls, self.bits = poly, conserved, balls or {}, bits
        self.minors = [self._enclosed(minor) for minor in minors(poly)]
        self.degenerate = any(minor.constant == 0 for minor in self.minors)

    def _enclosed(self, poly: Poly) -> CosinePolynomial:
        return CosinePolynomial(poly, self.balls, self.bits)

    @cached_property
    def _shifted(self) -> list[list[CosinePolynomial]]:
        """The minors of the test Re z < ε, each in rising powers of ε.

        A vanishing minor leaves open whether a root lies on the axis or beyond it. No wave grows
        exactly when these are positive for all small ε.
        """
        return [[*map(self._enclosed, by_power(m, Z).values())] for m in minors(self.poly, True)]

    def _at(self, sign_of: Callable[[CosinePolynomial], int]) -> str:
        """The verdict on one wave."""
        if any(sign_of(minor) < 0 for minor in self.minors):
            return UNSTABLE
        if all(sign_of(minor) > 0 for minor in self.minors):
            return STABLE
        leading = (next(filter(None, map(sign_of, powers))) for powers in self._shifted)
        return UNSTABLE if any(side < 0 for side in leading) else MARGINAL

    @cached_property
    def uniform(self) -> str:
        """The verdict at k = 0, where the conserved modes do not count."""
        rest = self.poly.subs({W: 1}) / self.poly.context().gen(Z) ** self.conserved
        return Criterion(rest, 0, self.balls, self.bits)._at(lambda minor: minor.sign_at(fmpq(1)))

    def long_waves(self) -> str | None:
        if self.conserved != 1:
            return None
        if self.uniform != STABLE:
            return self.uniform
        # The last minor is a positive multiple of z₂ k², to lowest order.
        last = self.minors[-1]
        if self.degenerate or last.order_at_one > 1:
            return MARGINAL
        return STABLE if last.sign_of_long_waves() > 0 else UNSTABLE

    def decide(self, ring: int | None = None) -> Decision:
        verdict, neutral, growing = (
            self._on_infinite_chain() if ring is None else self._on_ring(ring)
        )
        try:
            long_waves = self.long_waves()
        except Unresolved:
            long_waves = UNDECIDED
        if self.uniform == MARGINAL or (ring is None and long_waves == MARGINAL):
            verdict, neutral = worst([verdict, MARGINAL]), [*neutral, 0.0]
        return Decision(worst([verdict, self.uniform]), long_waves, tuple(neutral), tuple(growing))

    def _on_infinite_chain(self) -> tuple[str, list[float], list[tuple[float, float, float]]]:
        tests = [powers[0] for powers in self._shifted] if self.degenerate else self.minors
        bands = [band for test in tests for band in test.negative_bands()]
        if bands:
            return (
                UNSTABLE,
                [],
                [(wavenumber(c), wavenumber(b), wavenumber(a)) for a, b, c in bands],
            )
        zeros = [wavenumber(zero) for test in tests for zero in test.zeros()]
        if self.degenerate:
            return MARGINAL, [0.0], []
        return MARGINAL if zeros else STABLE, zeros, []

    def _on_ring(self, u: int) -> tuple[str, list[float], list[tuple[float, float, float]]]:
        found = {
            2 * math.pi * j / u: self._at(lambda minor, j=j: minor.sign_at_wave(fmpq(j, u)))  # type: ignore[misc]
            for j in self._telling_waves(u)
        }
        neutral = [k for k, verdict in found.items() if verdict == MARGINAL]
        growing = [(k, k, k) for k, verdict in found.items() if verdict == UNSTABLE]
        return worst(found.values()), neutral, growing

    def _telling_waves(self, u: int) -> Iterable[int]:
        """Signs are constant between roots, so on a long ring the waves next to them tell all."""
        if u <= 64:
            return range(1, u // 2 + 1)
        tests = self.minors + ([powers[0] for powers in self._shifted] if self.degenerate else [])
        cosines = [
            fmpq(1),
            fmpq(-1),
            *(midpoint(root) for test in tests for root in test.changes()),
        ]
        nearest = {round(wavenumber(cosine) * u / (2 * math.pi)) for cosine in cosines}
        return sorted({j + step for j in nearest for step in (-1, 0, 1) if 1 <= j + step <= u // 2})
