"""The stable values of a delay, from the delays at which roots cross the imaginary axis.

Each wave of a ring, and each block of a finite system, has windows of d in which none of its roots
grows. The model's windows are what they all share. On the infinite chain the crossing delays are
curves over k, and a window ends at an extreme of one.
"""

from __future__ import annotations

import math
from bisect import bisect
from collections.abc import Callable, Iterable, Mapping
from itertools import pairwise

import numpy as np
import sympy as sp
from flint import fmpq

from bullwhip._analysis.finite.spectrum import MAX_SITES, has_waves
from bullwhip._analysis.numeric.outcomes import MARGINAL, STABLE, UNDECIDED, UNSTABLE
from bullwhip._analysis.waves.characteristic_polynomial import characteristic_of
from bullwhip._analysis.waves.conserved_series import series
from bullwhip._base.numbers import Array
from bullwhip._base.progress import progress_bar
from bullwhip._model.core.point import Point, written_out
from bullwhip._model.core.steady_state import steady_state
from bullwhip._model.core.topology import Topology
from bullwhip._model.sites.lattice import lattice

from .crossings import RootCount, Uncountable
from .delay_modes import BlockModes, WaveModes
from .edges import Edge, Interval, Span, Stretch, inner_value
from .verdict_at import verdict_at

_INFINITE_RING = 2**32  # Its waves lie so close that an extreme among them is one over all k.
_LONGEST_WAVE = 1e-4  # k times the stencil's width. Floats cannot tell if a longer wave grows.
# The curves over k are first drawn through so many waves, more for a wider stencil, and long ones.
_BASE_WAVES, _WAVES_PER_OFFSET, _LONG_WAVES = 96, 32, 16
_SHORT_RING = 2048  # Up to this many sites, every wave is counted.
_ZOOM = 4  # A gap beside an extreme is cut into so many parts at a time.
_MOST_WAVES = 30_000  # Then the windows are taken not to settle.
# Of windows that go on for more than so many periods, the first are listed. The rest is undecided.
_MOST_PERIODS, _FIRST_PERIODS = 10_000, 10
_TOLERANCE = 1e-10  # of an edge, relative to it
_DIGITS = 11  # that are kept of an edge, to match
_SAME_EDGE = 1e-7  # Within this share, a finite wave's edge is that of the limit k → 0.
_CHECKED_WINDOWS = 3  # The verdict is slow at long delays, and only needed once.


def origin_of_delays(point: Point, name: str) -> float | None:
    """The d₀ such that every delay is 0 or a positive multiple of d − d₀, for the parameter d.

    None if there is no such value, or if the parameter also stands elsewhere.
    """
    law = point.law
    symbol = law.parameters[name]
    equations = [*law.rates.values(), *law.near_ends.values(), *law.at_end.values()]
    others = [*equations, *steady_state(law).values.values()]
    if any(symbol in written_out(law, expr).needs for expr in others):
        return None
    varied = [delay for delay in law.delays if delay.has(symbol)]
    fixed = [delay for delay in law.delays if delay not in varied]
    factors = [sp.cancel(delay.diff(symbol)) for delay in varied]
    if not varied or any(factor.has(symbol) for factor in factors):
        return None
    rests = [delay.subs(symbol, 0) for delay in varied]
    if point.missing([*factors, *rests, *fixed]):
        return None
    if not (point.floats(factors) > 0).all() or point.floats(fixed).any():
        return None
    origins = point.floats([-rest / factor for rest, factor in zip(rests, factors, strict=True)])
    return float(origins[0]) + 0.0 if (origins == origins[0]).all() else None


class DelayWindows:
    """Finds the stretches of a parameter with an `origin_of_delays`, or raises `Uncountable`.

    Windows are worked out in the common unit of the delays, and turned into values of d at the end.
    """

    def __init__(
        self, point: Point, name: str, origin: float, bounds: Interval, topology: Topology | None
    ) -> None:
        self.name = name
        self.origin = origin
        self.topology = topology
        self.low, self.high = max(bounds[0], origin), bounds[1]
        if self.high <= origin or (topology is not None and topology.u > MAX_SITES):
            raise Uncountable
        self._typical = inner_value((self.low, self.high))  # Any value within the domain serves.
        self.point = point.with_values({name: self._typical})
        self.long_wave_stable: list[Span] | None = None
        self.sampled_waves = 0  # where there are too many to count each
        self._reach = self.high  # of d, up to which windows are listed
        with progress_bar(None, " modes") as self._bar:
            if topology is None or has_waves(self.point, topology):
                spans = self._of_waves(WaveModes(self.point))
            else:
                spans = self._of_blocks(BlockModes(lattice(self.point, topology)))
        kind = self._kind(spans)
        self.stretches = [Stretch(kind, span) for span in spans]
        if self._reach < self.high:
            rest = Span(Edge(max(self._reach, self.low)), Edge(self.high))
            self.stretches.append(Stretch(UNDECIDED, rest))

    def _delay(self, value: float, unit: float) -> float:
        """The common unit of the delays at a value of d, given that at the typical value."""
        return unit * (value - self.origin) / (self._typical - self.origin)

    def _value(self, delay: float, unit: float) -> float:
        """The inverse of `_delay`."""
        return self.origin + (self._typical - self.origin) * delay / unit

    def _kind(self, spans: list[Span]) -> str:
        """Stable or marginal. A root that stays on the axis does so in all windows."""
        values = [inner_value(span.interval) for span in spans[:_CHECKED_WINDOWS]]
        points = [self.point.with_values({self.name: value}) for value in values]
        verdicts = {verdict_at(point, self.topology) for point in points}
        if UNSTABLE in verdicts:
            raise Uncountable
        return next((kind for kind in (MARGINAL, STABLE) if kind in verdicts), UNDECIDED)

    def _until(
        self, counts: Iterable[RootCount], unit: float, periods: int = _FIRST_PERIODS
    ) -> float:
        """The delay up to which windows are needed, or else the end of the first `periods`."""
        counts = list(counts)
        needed = min([self._delay(self.high, unit), *(count.horizon for count in counts)])
        period = min((count.shortest_period for count in counts), default=math.inf)
        if needed <= _MOST_PERIODS * period:
            self._reach = self.high
            return needed
        listed = min(self._delay(self.low, unit) + periods * period, _MOST_PERIODS * period)
        self._reach = self._value(listed, unit)
        return listed

    def _of_blocks(self, blocks: BlockModes) -> list[Span]:
        counts = []
        for count in blocks:
            counts.append(count)
            self._bar.update()
        until = self._until(counts, blocks.unit)
        shared = [(0.0, until)]
        for count in counts:
            shared = _overlap(shared, count.windows(until))
        return self._spans(shared, blocks.unit, lambda edge: None)

    def _of_waves(self, modes: WaveModes) -> list[Span]:
        u = _INFINITE_RING if self.topology is None else self.topology.u
        counts: dict[int, RootCount] = {}
        distances: dict[int, float] = {}
        new = _first_waves(u, modes.width)
        limit = self._long_wave_windows(modes) if self.topology is None else None
        while new:
            if len(counts) + len(new) > _MOST_WAVES:
                raise Uncountable
            for j in new:
                counts[j], distances[j] = modes.at(fmpq(j, u))
                self._bar.update()
            until = self._until(counts.values(), modes.unit)
            windows = {j: counts[j].windows(until) for j in sorted(counts)}
            shared = [(0.0, until)] if limit is None else limit
            for own in windows.values():
                shared = _overlap(shared, own)
            shared = _overlap(shared, [(self._delay(self.low, modes.unit), until)])
            new = _further_waves(windows, distances, shared)
        if modes.width and len(counts) <= u // 2:
            self.sampled_waves = len(counts)
        if limit is not None:
            windows[0] = limit
        edges = {j: np.ravel(own) for j, own in windows.items()}
        return self._spans(shared, modes.unit, lambda edge: _neutral_wave(edges, u, edge))

    def _long_wave_windows(self, modes: WaveModes) -> list[Interval] | None:
        """Where z₂ > 0 and no uniform mode grows, if there is one conserved branch."""
        form = characteristic_of(self.point)
        if form.active.conserved != 1:
            return None
        _, z2 = series(form.active, 2)
        symbol = self.point.law.parameters[self.name]
        top, bottom = (
            self.point.floats(sp.Poly(part, symbol).all_coeffs())
            for part in sp.fraction(sp.together(z2))
        )
        if not (top.any() and bottom.any()):
            return None
        # A root that is not real only cuts a window in two, which are joined again.
        roots = np.append(np.roots(top), np.roots(bottom)).real
        decaying: list[Interval] = []
        cuts = np.unique(roots[roots > self.origin]).tolist()
        for low, high in pairwise([self.origin, *cuts, math.inf]):
            inside = inner_value((low, high))
            if np.polyval(top, inside) * np.polyval(bottom, inside) > 0:
                start = self._delay(low, modes.unit)
                if decaying and decaying[-1][1] == start:
                    start, _ = decaying.pop()
                decaying.append((start, self._delay(high, modes.unit)))
        uniform, _ = modes.at(fmpq(0))
        until = self._until([uniform], modes.unit, _MOST_PERIODS)
        windows = _overlap(decaying, uniform.windows(until))
        if not form.idle:
            self.long_wave_stable = self._spans(windows, modes.unit, lambda edge: None)
        return windows

    def _spans(
        self, windows: list[Interval], unit: float, neutral_wave: Callable[[float], float | None]
    ) -> list[Span]:
        """The windows as values of d within the bounds."""

        def edge(delay: float) -> Edge:
            if delay <= self._delay(self.low, unit):
                return Edge(self.low)
            if delay >= self._delay(self._reach, unit) * (1 - _TOLERANCE):
                return Edge(self._reach)
            return Edge(float(f"{self._value(delay, unit):.{_DIGITS}g}"), neutral_wave(delay))

        spans = (Span(edge(low), edge(high)) for low, high in windows)
        return [span for span in spans if span.low.value < span.high.value]


def _overlap(first: list[Interval], second: list[Interval]) -> list[Interval]:
    """What two rising lists of intervals share."""
    shared = []
    m = n = 0
    while m < len(first) and n < len(second):
        low = max(first[m][0], second[n][0])
        high = min(first[m][1], second[n][1])
        if low < high * (1 - _TOLERANCE):
            shared.append((low, high))
        if first[m][1] < second[n][1]:
            m += 1
        else:
            n += 1
    return shared


def _neutral_wave(edges: Mapping[int, Array], u: int, edge: float) -> float:
    """The k whose own edge this is. Where the longest waves share it, they are named."""
    misses = {j: np.abs(own - edge).min() for j, own in edges.items()}
    # On the infinite chain, the first sample after k = 0 stands for the limit k → 0.
    longest = sorted(misses)[:2] if u == _INFINITE_RING else [0]
    if any(misses[j] < _SAME_EDGE * edge for j in longest):
        return 0.0
    return 2 * math.pi * min(misses, key=misses.__getitem__) / u


def _first_waves(u: int, width: int) -> set[int]:
    """The j of the waves k = 2πj/u to start from. A relation without w has only one."""
    if not width:
        return {0}
    if u <= _SHORT_RING:
        return set(range(u // 2 + 1))
    even = np.linspace(0, u // 2, _BASE_WAVES + _WAVES_PER_OFFSET * width + 1)
    longest = u * _LONGEST_WAVE / (2 * math.pi * width) if u == _INFINITE_RING else 1
    long_waves = np.geomspace(longest, even[1], _LONG_WAVES)
    return set(np.rint(np.append(even, long_waves)).astype(int).tolist())


def _further_waves(
    windows: Mapping[int, list[Interval]], distances: Mapping[int, float], shared: list[Interval]
) -> set[int]:
    """Waves beside those at which a curve over k may reach into a shared window, or a new start."""
    waves = [j for j in windows if j]
    if not shared or not waves:
        return set()
    # Crossings appear where a complex frequency turns real. Its squared distance is smooth there.
    suspects = _dips(np.array([distances[j] for j in waves]) ** 2, 0.0, _TOLERANCE)
    for low, high in shared:
        inside = inner_value((low, high))
        around = np.array([windows[j][bisect(windows[j], (inside,)) - 1] for j in waves])
        suspects += _dips(-around[:, 0], -low, _TOLERANCE * low)
        if math.isfinite(high):
            suspects += _dips(around[:, 1], high, _TOLERANCE * high)
    further: set[int] = set()
    for n in suspects:
        for a, b in pairwise(waves[max(n - 1, 0) : n + 2]):
            further.update(a + (b - a) * part // _ZOOM for part in range(1, _ZOOM))
    return further - windows.keys()


def _dips(values: Array, floor: float, tolerance: float) -> list[int]:
    """The local minima beside which a curve through the values may pass below the floor."""
    capped = np.minimum(values, np.finfo(float).max / 2)
    padded = np.pad(capped, 1, mode="edge")
    rises = np.array([padded[:-2], padded[2:]]) - capped
    is_minimum = rises.min(axis=0) >= 0
    rise = rises.max(axis=0)
    return np.flatnonzero(is_minimum & (rise > tolerance) & (capped - rise < floor)).tolist()
