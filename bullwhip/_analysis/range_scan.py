"""The stable values of a parameter that stands inside a function, as N0 does in W'(N0).

No algebra lists the edges then, so a margin of stability is sampled. Interval arithmetic adds
samples wherever the relation's coefficients could hide a feature between two of them, and each
local extreme of the margin is followed, in case it crosses zero.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from functools import cache
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
from flint import arb, fmpq, fmpq_poly
from numpy.polynomial import chebyshev

from .._model.errors import BullwhipError
from .._model.exact import PRECISIONS, Straddles, is_finite, is_sharp, to_float
from .._model.model import Model
from .._model.point import written_out
from .._model.steady import steady_state
from .._model.topology import Line, Topology
from .characteristic import Z, characteristic, generator_values, linearised
from .hurwitz import COS, reduced_minors
from .line_spectrum import rightmost
from .polynomials import univariate
from .range_algebra import Edge, as_end, ring_cosines, within
from .verdict import wavenumber

_FARTHEST = 1e6  # how far the search follows an unbounded parameter, in units of its present size


class Margin(NamedTuple):
    """Positive where the model is stable. NaN where a coefficient is too small to resolve."""

    value: float
    wavenumber: float | None = None


_UNDEFINED = Margin(-1.0)  # no steady state or no linear theory, so no stability either


class Scan:
    def __init__(self, model: Model, name: str, low: float, high: float) -> None:
        self.model, self.name, self.low, self.high = model, name, low, high
        self.form = characteristic(model._law)
        present = model.params[name]
        inside = present is not None and low < present < high
        self.centre = (
            present
            if present is not None and inside
            else to_float(within(as_end(low), as_end(high)))
        )
        if lacking := [n for n in model._point.missing(self.form.generators) if n != name]:
            model._point.sharp([model.symbols[lacking[0]]])
        self._minors = cache(self._minors_at)

    def _at(self, value: float) -> Model:
        return self.model.with_params(**{self.name: value})

    def _minors_at(self, value: float) -> list[list[fmpq_poly]] | Margin:
        """The minors of all waves, and those of the uniform modes."""
        try:
            model = self._at(value)
            values = generator_values(model, linearised(model), PRECISIONS[0])
            if not all(map(is_sharp, values)):
                values = generator_values(model, self.form, PRECISIONS[1])
            if not all(map(is_finite, values)):
                return _UNDEFINED
            if not all(map(is_sharp, values)):
                return Margin(math.nan)
            poly = self.form.near(values)
        except BullwhipError:
            return _UNDEFINED
        uniform = poly.subs({COS: 1}) / poly.context().gen(Z) ** self.form.conserved
        groups = reduced_minors(poly, self.form.conserved), reduced_minors(uniform, 0)
        return [[univariate(minor, COS) for minor in group] for group in groups]

    def _margin(self, value: float, cosines: list[fmpq] | None) -> Margin:
        minors = self._minors(value)
        if isinstance(minors, Margin):
            return minors
        waves = [
            _lowest(minor, _extremes(minor) if cosines is None else cosines)
            for minor in minors[0]
            if cosines != []
        ]
        return min(
            waves + [_lowest(minor, [fmpq(1)]) for minor in minors[1]],
            key=lambda m: m.value,
            default=Margin(1.0),
        )

    def _line_margin(self, value: float, line: Line) -> Margin:
        try:
            model = self._at(value)
            linearised(model)
            spectrum = rightmost(model, line)
        except BullwhipError:
            return _UNDEFINED
        return Margin(math.nan if spectrum.verdict == "undecided" else -spectrum.root.real)

    def stable(self, topology: Topology | None) -> list[tuple[Edge, Edge]]:
        if isinstance(topology, Line):
            return self._search(cache(lambda value: self._line_margin(value, topology)), 30)
        cosines = None if topology is None else ring_cosines(topology.u)
        return self._search(cache(lambda value: self._margin(value, cosines)), 80)

    def long_wave_stable(self) -> list[tuple[Edge, Edge]] | None:
        if self.form.conserved != 1:
            return None
        return self._search(cache(lambda value: self._margin(value, [fmpq(1)])), 80)

    def _samples(self, count: int) -> list[float]:
        size = abs(self.centre) or 1.0
        spread = np.sinh(np.linspace(-1, 1, count) * np.arcsinh(_FARTHEST)) * size
        parts = [self.centre + spread, self.centre + np.linspace(-2, 2, count) * size]
        if math.isfinite(self.high - self.low):
            size = self.high - self.low
            parts.append(np.linspace(self.low, self.high, count))
        parts += [
            end + side * size * np.geomspace(1e-10, 1, 11)
            for end, side in ((self.low, 1), (self.high, -1))
        ]
        points = {float(f"{x:.13g}") for x in np.concatenate(parts)} | {self.centre}
        return self._resolved(sorted(x for x in points if self.low < x < self.high))

    def _resolved(self, points: list[float]) -> list[float]:
        """Split each gap in which a generator could stray far from its values at the two ends."""
        law, symbol = self.model._law, self.model.symbols[self.name]
        hidden = [
            g for g in self.form.generators if g != symbol and symbol in written_out(law, g)[1]
        ]
        if not hidden or steady_state(law).implicit:
            return points

        @cache
        def enclose(a: float, b: float) -> list[arb]:
            try:
                ball = {symbol: arb(a).union(arb(b))}
                return [
                    arb(value) for value in self.model._point.enclose(hidden, 64, ball, strict=True)
                ]
            except Straddles:
                return [arb("nan")] * len(hidden)

        def is_tame(a: float, b: float) -> bool:
            for left, right, whole, floor in zip(
                enclose(a, a), enclose(b, b), enclose(a, b), floors, strict=True
            ):
                if left.is_finite() or right.is_finite():
                    allowed = 2 * abs(left - right) + 0.1 * (abs(left) + abs(right)) + floor
                    if not whole.rad() <= allowed.mid():
                        return False
            return True

        at_points = np.nan_to_num(
            [[abs(to_float(v)) for v in enclose(x, x)] for x in points], posinf=0
        )
        floors = (1e-3 * np.median(at_points, axis=0) + 1e-9).tolist()
        gaps, added = deque(pairwise(points)), set(points)
        while gaps and len(added) < len(points) + 400:
            a, b = gaps.popleft()
            if b - a > 1e-9 * (abs(a) + abs(b)) and not is_tame(a, b):
                added.add(middle := (a + b) / 2)
                gaps += [(a, middle), (middle, b)]
        return sorted(added)

    def _search(self, margin: Callable[[float], Margin], count: int) -> list[tuple[Edge, Edge]]:
        points = [x for x in self._samples(count) if not math.isnan(margin(x).value)]
        if all(margin(x) is _UNDEFINED for x in points):
            linearised(self._at(self.centre))
            raise BullwhipError(
                f"The model has no usable linear theory for any {self.name} that was tried."
            )
        touches = []
        for a, b, c in zip(list(points), points[1:], points[2:], strict=False):
            left, middle, right = (margin(x).value for x in (a, b, c))
            dips = abs(middle) <= min(abs(left), abs(right)) and abs(middle) < max(
                abs(left), abs(right)
            ) * (1 - 1e-6)
            if dips and left * middle > 0 < right * middle:
                points.append(nearest := _golden(lambda x, s=middle: margin(x).value / s, a, b, c))  # type: ignore[misc]
                if 0 < margin(nearest).value < 1e-20:
                    touches.append(nearest)

        def is_stable(x: float) -> bool:
            return margin(x).value > 0 and x not in touches

        def edge(inner: float, outer: float) -> Edge:
            while abs(inner - outer) > 1e-13 * (abs(inner) + 1e-3 * abs(self.centre) + 1e-30):
                middle = (inner + outer) / 2
                inner, outer = (middle, outer) if is_stable(middle) else (inner, middle)
            return Edge(
                float(f"{outer:.13g}"),
                margin(inner).wavenumber if margin(outer) is not _UNDEFINED else None,
            )

        runs = [(stable, list(run)) for stable, run in groupby(sorted(set(points)), is_stable)]
        return [
            (
                edge(run[0], runs[n - 1][1][-1]) if n else Edge(self.low),
                edge(run[-1], runs[n + 1][1][0]) if n + 1 < len(runs) else Edge(self.high),
            )
            for n, (stable, run) in enumerate(runs)
            if stable
        ]


def _golden(f: Callable[[float], float], a: float, b: float, c: float) -> float:
    """The minimum between a and c, or the first point on the way at which f is not positive."""
    while f(b) > 0 and c - a > 1e-13 * (abs(a) + abs(c)) + 1e-30:
        if max(f(a), f(c)) < f(b) * 1.01:  # Flat, so it is not on its way to zero.
            break
        x = b + 0.382 * (c - b) if c - b > b - a else b - 0.382 * (b - a)
        if f(x) < f(b):
            a, b, c = (b, x, c) if x > b else (a, x, b)
        else:
            a, c = (a, x) if x > b else (x, c)
    return b


def _size(poly: fmpq_poly) -> fmpq:
    return max(abs(poly(fmpq(n, 7))) for n in range(-7, 8)) or fmpq(1)


def _extremes(poly: fmpq_poly) -> list[fmpq]:
    """±1 and the turning points, found in the well-conditioned Chebyshev basis."""
    slope, inner = poly.derivative() / _size(poly), []
    if slope.degree() > 0:
        sample = np.vectorize(lambda x: to_float(slope(fmpq(*float(x).as_integer_ratio()))))
        roots = chebyshev.chebroots(
            chebyshev.chebtrim(chebyshev.chebinterpolate(sample, slope.degree()), 1e-15)
        )
        inner = [
            fmpq(*float(r.real).as_integer_ratio())
            for r in roots
            if abs(r.real) < 1 and abs(r.imag) < 1e-3
        ]
    return [fmpq(1), fmpq(-1), *inner]


def _lowest(poly: fmpq_poly, cosines: list[fmpq]) -> Margin:
    cosine = min(cosines, key=poly)
    return Margin(to_float(poly(cosine) / _size(poly)), wavenumber(cosine))
