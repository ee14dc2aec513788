"""The stable values of a parameter, where no algebra lists their edges.

That is so inside a function, as for N0 in W'(N0), with delays, and off the uniform ring. Then a
margin of stability is sampled. Interval arithmetic adds samples wherever the slopes could hide a
feature between two of them, and each local extreme of the margin is followed, in case it crosses 0.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from functools import cache
from itertools import compress, groupby, pairwise
from typing import NamedTuple

import numpy as np
import sympy as sp
from flint import arb
from scipy.optimize import brentq

from bullwhip._analysis.algebra.polynomials import generators
from bullwhip._analysis.finite.spectrum import has_waves
from bullwhip._analysis.numeric.outcomes import STABLE
from bullwhip._analysis.waves.characteristic_polynomial import form_of, is_delayed
from bullwhip._analysis.waves.verdict import decide
from bullwhip._base.errors import BullwhipError, warn
from bullwhip._model.core.jacobian import bulk_slopes
from bullwhip._model.core.point import Point, written_out
from bullwhip._model.core.steady_state import steady_state
from bullwhip._model.core.topology import Line, Topology
from bullwhip._model.expressions.exact_values import Straddles, TooManyDigits, to_float
from bullwhip._model.sites.network import Network

from .exact_range import Edge, as_end, within
from .margins import FAINT, UNDEFINED, Margin, long_wave_margin, margin

Interval = tuple[float, float]


class Density(NamedTuple):
    """How a parameter is sampled. Lengths are in units of its present size."""

    samples: int  # at each of three scales
    farthest: float  # to which an unbounded parameter is followed
    nearest: float  # to a bound


_EXACT, _LINE = Density(80, 1e6, 1e-10), Density(30, 1e6, 1e-10)
_NUMERICAL = Density(16, 1e3, 1e-4)


class Scan:
    """`undefined` and `undecided` gather the stretches without a linear theory or a verdict."""

    def __init__(self, point: Point, name: str, low: float, high: float) -> None:
        self.point, self.name, self.low, self.high = point, name, low, high
        present = point.params[name]
        inside = present is not None and low < present < high
        self.centre = present if inside else to_float(within(as_end(low), as_end(high)))
        self.undefined: list[Interval] = []
        self.undecided: list[Interval] = []
        self.blurred: list[float] = []  # undecided values that lie beside an edge
        self._errors: dict[float, BullwhipError] = {}

    def _at(self, value: float) -> Point:
        return self.point.with_values({self.name: value})

    def _along(self, measure: Callable[[Point], Margin]) -> Callable[[float], Margin]:
        @cache
        def measured(value: float) -> Margin:
            try:
                return measure(self._at(value))
            except TooManyDigits:
                return FAINT
            except BullwhipError as error:
                self._errors[value] = error
                return UNDEFINED

        return measured

    def stable(self, topology: Topology | None) -> list[tuple[Edge, Edge]]:
        law = self.point.law
        alike = not self.point.site_values and (law.definition.uniform or topology is None)
        density = _LINE if isinstance(topology, Line) else _EXACT
        two_way = isinstance(topology, Line) and all(law.reach)
        if law.delays or two_way or not alike or isinstance(topology, Network):
            density = _NUMERICAL
        measure = self._along(lambda point: margin(point, topology))
        runs = self._search(measure, density)
        self.undefined = [(a.value, b.value) for kind, a, b in runs if kind == "undefined"]
        self.undecided = [(a.value, b.value) for kind, a, b in runs if kind == "undecided"]
        found = [(a, b) for kind, a, b in runs if kind == STABLE]
        for value in self.blurred:
            nearest = min((e.value for pair in found for e in pair), key=lambda x: abs(x - value))
            self.undecided.append((min(value, nearest), max(value, nearest)))
        if not law.delays:
            return found
        turning = {e.value for kind, *ends in runs if kind == "unstable" for e in ends}
        confirmed = [self._confirmed(a.value, b.value, turning, topology) for a, b in found]
        doubtful = (edges for edges, holds in zip(found, confirmed, strict=True) if not holds)
        self.undecided = sorted(self.undecided + [(a.value, b.value) for a, b in doubtful])
        return list(compress(found, confirmed))

    def _confirmed(
        self, low: float, high: float, turning: set[float], topology: Topology | None
    ) -> bool:
        """With delays, a margin sees only some waves. The verdict near each edge sees them all."""
        step = 1e-3 * min(high - low, abs(self.centre) or 1.0)
        values = [end + side * step for end, side in ((low, 1), (high, -1)) if end in turning]
        return all(
            decide(point, None if topology is None else topology.u).verdict == STABLE
            for point in map(self._at, values or [self.centre] * (low < self.centre < high))
            if has_waves(point, topology) and is_delayed(point)
        )

    def long_wave_stable(self) -> list[tuple[Edge, Edge]] | None:
        if form_of(self.point).conserved != 1:
            return None
        density = _NUMERICAL if self.point.law.delays else _EXACT
        runs = self._search(self._along(long_wave_margin), density)
        return [(a, b) for kind, a, b in runs if kind == STABLE]

    def _samples(self, density: Density) -> list[float]:
        size, count = abs(self.centre) or 1.0, density.samples
        spread = np.sinh(np.linspace(-1, 1, count) * np.arcsinh(density.farthest)) * size
        parts = [self.centre + spread, self.centre + np.linspace(-2, 2, count) * size]
        if math.isfinite(self.high - self.low):
            size = self.high - self.low
            parts.append(np.linspace(self.low, self.high, count))
        steps = np.geomspace(density.nearest, 1, 1 - round(math.log10(density.nearest)))
        parts += [end + side * size * steps for end, side in ((self.low, 1), (self.high, -1))]
        points = {float(f"{x:.13g}") for x in np.concatenate(parts)} | {self.centre}
        return self._resolved(sorted(x for x in points if self.low < x < self.high), 5 * count)

    def _resolved(self, points: list[float], most: int) -> list[float]:
        """Split each gap in which a generator could stray far from its values at the two ends."""
        law, symbol = self.point.law, self.point.law.parameters[self.name]
        slopes = generators(bulk_slopes(law).values())
        hidden = [g for g in slopes if g != symbol and symbol in written_out(law, g)[1]]
        periodic = any(written_out(law, g)[0].has(sp.sin, sp.cos, sp.tan) for g in hidden)
        if periodic and math.isinf(self.high - self.low):
            raise BullwhipError(
                f"The slopes may repeat for ever as {self.name} varies, since they hold a sine, "
                "cosine or tangent. Give bounds that span a few periods, as in bounds=(0, 20)."
            )
        lacking = set(self.point.missing(hidden)) - {self.name}
        if not hidden or lacking or steady_state(law).implicit:
            return points

        @cache
        def enclose(a: float, b: float) -> list[arb]:
            try:
                ball = {symbol: arb(a).union(arb(b))}
                return [arb(value) for value in self.point.enclose(hidden, 64, ball, strict=True)]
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
        while gaps and len(added) < len(points) + most:
            a, b = gaps.popleft()
            if b - a > 1e-9 * (abs(a) + abs(b)) and not is_tame(a, b):
                added.add(middle := (a + b) / 2)
                gaps += [(a, middle), (middle, b)]
        if periodic and gaps:
            warn(
                f"The bounds on {self.name} span too many periods to find every edge. Narrow them."
            )
        return sorted(added)

    def _search(
        self, margin: Callable[[float], Margin], density: Density
    ) -> list[tuple[str, Edge, Edge]]:
        """Each stretch that is stable, unstable, undecided or undefined, with its two edges."""
        points = [x for x in self._samples(density) if margin(x) is not FAINT]
        if all(margin(x) is UNDEFINED for x in points):
            raise self._errors.get(self.centre) or BullwhipError(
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

        def kind_of(x: float) -> str:
            if margin(x) is UNDEFINED or math.isnan(margin(x).value):
                return "undefined" if margin(x) is UNDEFINED else "undecided"
            return STABLE if margin(x).value > 0 and x not in touches else "unstable"

        def edge(a: float, b: float) -> Edge:
            inner, outer = (a, b) if kind_of(a) == STABLE else (b, a)
            tolerance = 1e-13 * (abs(inner) + 1e-3 * abs(self.centre) + 1e-30)
            kind, beyond = kind_of(inner), kind_of(outer)
            if density is _NUMERICAL and (kind, beyond) == (STABLE, "unstable"):
                zero = brentq(lambda x: np.nan_to_num(margin(x).value), a, b, xtol=10 * tolerance)
                # It stops at any undecided value, so look whether there are many of those.
                step = 1e-7 * (abs(zero) + 1e-3 * abs(self.centre)) * np.sign(inner - outer)
                if kind_of(zero + step) == STABLE:
                    return Edge(_tidy(zero, 100 * tolerance, 11), margin(zero + step).wavenumber)
                outer = zero
                self.blurred.append(zero)
            # Each failed search for a steady state is slow, so their edge is placed roughly.
            rough = kind != STABLE or (density is _NUMERICAL and beyond != "unstable")
            tolerance *= 1e8 if rough else 1e4 if density is _NUMERICAL else 1
            while abs(inner - outer) > tolerance:
                middle = (inner + outer) / 2
                inner, outer = (middle, outer) if kind_of(middle) == kind else (inner, middle)
            binding = margin(inner).wavenumber if beyond == "unstable" else None
            return Edge(_tidy(outer, tolerance, 5 if rough else 13), binding)

        def stretches() -> list[tuple[str, list[float]]]:
            return [(kind, list(run)) for kind, run in groupby(sorted(set(points)), kind_of)]

        # One undecided value between a stable and an unstable one just lies on their edge.
        runs = stretches()
        for (before, _), (kind, run), (after, _) in zip(runs, runs[1:], runs[2:], strict=False):
            if (kind, len(run), {before, after}) == ("undecided", 1, {STABLE, "unstable"}):
                points = [x for x in points if x != run[0]]
        runs = stretches()
        inner_edges = [edge(left[-1], right[0]) for (_, left), (_, right) in pairwise(runs)]
        edges = [Edge(self.low), *inner_edges, Edge(self.high)]
        return [(kind, *ends) for (kind, _), ends in zip(runs, pairwise(edges), strict=True)]


def _tidy(value: float, error: float, digits: int) -> float:
    return float(f"{value:.{digits}g}") if abs(value) > error else 0.0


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
