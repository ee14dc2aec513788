"""The stable values of a parameter p that enters the dispersion relation as a polynomial.

Stability is only lost where the last Routh–Hurwitz minor f(cos k, p) gains a zero with |cos k| ≤ 1:
at cos k = ±1, or where f and its derivative vanish together. Between such values of p, the verdict
at one point holds for all.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import sympy as sp
from flint import arb, fmpq, fmpq_poly

from bullwhip._analysis.algebra.polynomials import Poly, by_power, number, univariate
from bullwhip._analysis.algebra.real_roots import cosine_roots, real_roots, simple_between
from bullwhip._analysis.numeric.outcomes import STABLE, UNDECIDED
from bullwhip._analysis.waves.characteristic_polynomial import (
    FIRST,
    Z,
    form_of,
    generator_values,
    is_delayed,
    linearised,
    rounded,
)
from bullwhip._analysis.waves.routh_hurwitz import COS, reduced_minors
from bullwhip._analysis.waves.verdict import decide, wavenumber
from bullwhip._base.errors import BullwhipError
from bullwhip._base.numbers import exact_number
from bullwhip._model.core.point import Point, written_out
from bullwhip._model.core.steady_state import steady_state, uniform
from bullwhip._model.core.topology import Ring, Topology
from bullwhip._model.core.uniformity import is_uniform
from bullwhip._model.expressions.exact_values import midpoint, precision, rational, to_float

_BITS = 128
_MAX_RING = 100_000
_Critical = tuple[fmpq, fmpq | None]  # p, and the cos k of the wave that is neutral there


class Edge(NamedTuple):
    value: float
    wavenumber: float | None = None


def enters_algebraically(point: Point, name: str, topology: Topology | None) -> bool:
    symbol, law = point.law.parameters[name], point.law
    if not (topology is None or isinstance(topology, Ring)) or point.site_values:
        return False
    if not law.definition.uniform:
        residuals = [
            uniform(law, rate, steady_state(point.law).values) for rate in law.rates.values()
        ]
        numerators = (sp.fraction(residual)[0] for residual in residuals)
        if not is_uniform(point) or any(symbol in written_out(law, n)[1] for n in numerators):
            return False
    hidden = (g for g in form_of(point).generators if g != symbol)
    return not any(symbol in written_out(law, g)[1] for g in hidden) and not is_delayed(point)


@lru_cache(maxsize=8)
def ring_cosines(u: int) -> list[fmpq]:
    if u > _MAX_RING:
        raise BullwhipError(
            f"A stable range is limited to rings of {_MAX_RING:,} sites. Leave the topology out."
        )
    with precision(2 * _BITS):
        return [midpoint(arb.cos_pi_fmpq(fmpq(2 * j, u))) for j in range(1, u // 2 + 1)]


def within(low: fmpq | None, high: fmpq | None) -> fmpq:
    """A simple value between two ends. None is an infinite one."""
    if low is None:
        return fmpq(1) if high is None else (high - 1 - abs(high)).floor() + fmpq(0)
    return (low + 1 + abs(low)).ceil() + fmpq(0) if high is None else simple_between(low, high)


def as_end(bound: float) -> fmpq | None:
    return rational(exact_number(bound, "A bound")) if math.isfinite(bound) else None


class Slice:
    """The Routh–Hurwitz minors as polynomials in cos k and one parameter."""

    def __init__(self, point: Point, name: str, low: float, high: float) -> None:
        self.point, self.name, self.bounds = point, name, (low, high)
        self.low, self.high = as_end(low), as_end(high)
        # Any value serves to evaluate the other generators, unless it divides by zero.
        inside = within(self.low, self.high)
        sample = self._at(within(inside, self.high) * fmpq(1, 97) + inside * fmpq(96, 97))
        form = linearised(sample)
        symbol, values = point.law.parameters[name], generator_values(sample, form)
        values = [v if isinstance(v, fmpq) else _shortened(rounded(v), 80) for v in values]
        fixed = {n: v for n, v in enumerate(values) if form.generators[n] != symbol}
        self.poly, self.conserved = form.fixing(fixed), form.conserved
        # A parameter that the relation does not hold takes the place of z, which no minor holds.
        self.index = FIRST + form.generators.index(symbol) if symbol in form.generators else Z
        self.minors = reduced_minors(self.poly, form.conserved)

    def _at(self, value: fmpq) -> Point:
        return self.point.with_values({self.name: number(value)})

    def stable(self, ring: Topology | None) -> list[tuple[Edge, Edge]]:
        def confirm(value: fmpq) -> bool:
            verdict = decide(self._at(value), None if ring is None else ring.u).verdict
            if verdict == UNDECIDED:
                raise BullwhipError(
                    f"The other parameters lie on a stability limit for every {self.name}, as far "
                    "as their digits can tell. Move one of them slightly."
                )
            return verdict == STABLE

        if ring is None:
            critical = [
                pair for factor, _ in self.minors[-1].factor()[1] for pair in self._folds(factor)
            ]
            return self._cells(critical, [fmpq(1), fmpq(-1)], confirm)
        cosines = ring_cosines(ring.u)
        critical = [pair for cosine in cosines for pair in self._neutral(self.minors[-1], cosine)]
        flat = self.poly.subs({COS: 1}) / self.poly.context().gen(Z) ** self.conserved
        for minor in reduced_minors(flat, 0)[-1:]:
            critical += self._neutral(minor, fmpq(1))
        return self._cells(critical, cosines[:1] + cosines[-1:], confirm)

    def long_wave_stable(self) -> list[tuple[Edge, Edge]] | None:
        if self.conserved != 1:
            return None
        critical = self._neutral(self.minors[-1], fmpq(1))
        return self._cells(critical, [fmpq(1)], lambda value: True, more_witnesses=False)

    def _neutral(self, poly: Poly, cosine: fmpq) -> list[_Critical]:
        along = univariate(poly.subs({COS: cosine}), self.index)
        return [(midpoint(root), cosine) for root in real_roots(along, _BITS)]

    def _folds(self, factor: Poly) -> Iterator[_Critical]:
        """Where a factor of the last minor gains or loses a zero on [−1, 1]."""
        if not factor.degrees()[self.index]:
            return
        if not factor.degrees()[COS]:
            yield from ((value, None) for value, _ in self._neutral(factor, fmpq(1)))
            return
        yield from self._neutral(factor, fmpq(1)) + self._neutral(factor, fmpq(-1))
        parts = by_power(factor, self.index)
        if max(parts) == 1:
            # The neutral line is p = −a/b, and its extremes are cheaper than a discriminant.
            a, b = (univariate(parts.get(n, 0 * factor), COS) for n in (0, 1))
            for root in cosine_roots(a.derivative() * b - a * b.derivative(), _BITS)[1:-1]:
                if b(cosine := midpoint(root)):
                    yield _shortened(-a(cosine) / b(cosine)), cosine
            return
        for root in real_roots(univariate(factor.discriminant(COS), self.index), _BITS):
            value = _shortened(midpoint(root))
            if (
                self._is_inside(value)
                and (cosine := _touching(self._in_cosine(factor, value))) is not None
            ):
                yield value, cosine

    def _in_cosine(self, poly: Poly, value: fmpq) -> fmpq_poly:
        return univariate(poly.subs({self.index: value}), COS)

    def _is_inside(self, value: fmpq) -> bool:
        return (self.low is None or _below(self.low, value)) and (
            self.high is None or _below(value, self.high)
        )

    def _cells(
        self,
        critical: list[_Critical],
        witnesses: list[fmpq],
        confirm: Callable[[fmpq], bool],
        more_witnesses: bool = True,
    ) -> list[tuple[Edge, Edge]]:
        cuts: list[_Critical] = []
        for pair in sorted(
            (pair for pair in critical if self._is_inside(pair[0])), key=lambda p: p[0]
        ):
            if not cuts or _below(cuts[-1][0], pair[0]):
                cuts.append(pair)
        if more_witnesses:
            witnesses = witnesses + [c for _, c in cuts if c is not None and c != 1]
        edges = [Edge(to_float(p), math.nan if c is None else wavenumber(c)) for p, c in cuts]
        edges = [Edge(self.bounds[0]), *edges, Edge(self.bounds[1])]
        ends = [self.low, *(value for value, _ in cuts), self.high]

        found = []
        for (low, high), cell in zip(pairwise(ends), pairwise(edges), strict=True):
            value = within(low, high)
            tests = [self._in_cosine(minor, value) for minor in self.minors]
            # Most cells fall to one wave that does not decay, often the same as in the last cell.
            refuting = next((c for c in witnesses if any(test(c) <= 0 for test in tests)), None)
            if refuting is not None:
                witnesses.insert(0, witnesses.pop(witnesses.index(refuting)))
            elif confirm(value):
                found.append(cell)
        return found


def _below(a: fmpq, b: fmpq) -> bool:
    """a < b, by more than the error of the roots."""
    return bool(b - a > (abs(a) + abs(b)) / 10**22)


def _shortened(value: fmpq, bits: int = _BITS) -> fmpq:
    with precision(bits):
        return midpoint(arb(value) + 0)


def _touching(poly: fmpq_poly) -> fmpq | None:
    """The cos k at which a polynomial just touches zero, if it does so within [−1, 1]."""
    for root in cosine_roots(poly.derivative(), _BITS)[1:-1]:
        cosine = midpoint(root)
        if abs(poly(cosine)) <= max(abs(poly(fmpq(n, 8))) for n in range(-8, 9)) / 10**25:
            return cosine
    return None
