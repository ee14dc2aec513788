"""What kind of motion a finely sampled signal shows, and its period."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import find_peaks
from sympy import primefactors

from bullwhip._base.numbers import Array

PEAKS = 64  # maxima that are kept, and as many minima

# What counts as evidence. These rules of thumb trade false verdicts against "unsettled" ones.
_LOOPS = 64  # that a period may hold
_LATE_LOOPS = 8  # that a period may hold which only the last third of the signal shows
_REPEATS = 3  # of a period, before it is believed
_PARTS = 8  # of the signal, which tell a trend
_LAGS = (1, 2, 3, 4)  # in loops, at which the loops' lengths are compared for a trend
_FAINT = 100  # times the swing that counts as steady
_FADING = 0.05  # the change that shows the difference between loops to be a transient

# How finely the spline is read. These trade accuracy against time.
_CHORD_STEPS = 6  # for each crossing
_PEAK_WINDOW = 4  # loops, within which a peak's prominence is judged
_PEAK_SAMPLES = 101  # between the two neighbours of a peak
_QUICK_SAMPLES = 200  # which rule out most wrong periods before all samples are compared
_LOOP_SAMPLES = 50  # in each loop, where two periods are compared


class Motion(NamedTuple):
    """A loop runs from one upward crossing of the middle level to the next."""

    kind: str
    amplitude: float = math.nan
    maxima: Array = np.empty(0)  # the last local ones
    minima: Array = np.empty(0)
    period: float = math.nan
    loops: int = 0  # in one period


def motion(times: Array, values: Array, tolerance: float, still: float) -> Motion:
    """It is steady if it swings by at most `still`, and periodic if all its periods agree to
    within `tolerance` times its swing.

    >>> t = np.arange(0, 200, 0.1)
    >>> found = motion(t, np.sin(t) + 0.1 * np.sin(t / 2), 1e-3, 1e-6)
    >>> found.kind, round(found.period / np.pi, 4), found.loops
    ('periodic', 4.0, 2)
    """
    swing = float(np.ptp(values))
    if swing <= still:
        return Motion("steady", swing, values[-1:], values[-1:])
    signal = _Signal(times, values, tolerance * swing)
    found = Motion("unsettled", swing, signal.extremes(1), signal.extremes(-1))
    # Amplified rounding can make a faint signal seem irregular, or seem to have a long period.
    faint = swing < _FAINT * still
    cycle = signal.cycle(signal.crossings, 1 if faint else _LOOPS)
    if cycle is not None:
        period, loops = cycle
        if signal.alternation_fades(period, loops):
            return found
        return found._replace(kind="periodic", period=period, loops=loops)
    return found if faint or signal.settles() else found._replace(kind="irregular")


class _Signal:
    """Samples with a cubic spline through them. Differences up to `margin` do not count."""

    def __init__(self, times: Array, values: Array, margin: float) -> None:
        self.times = times
        self.values = values
        self.margin = margin
        self.curve = CubicSpline(times, values)
        self.crossings = self._upward_crossings((values.min() + values.max()) / 2)

    def _upward_crossings(self, level: float) -> Array:
        """Their times, by the chord method, kept between the two samples around each."""
        times, values = self.times, self.values
        n = np.flatnonzero((values[:-1] < level) & (values[1:] >= level))
        slopes = (values[n + 1] - values[n]) / (times[n + 1] - times[n])
        crossings = times[n]
        for _ in range(_CHORD_STEPS):
            better = crossings - (self.curve(crossings) - level) / slopes
            crossings = np.clip(better, times[n], times[n + 1])
        return crossings

    def extremes(self, sign: int) -> Array:
        """The last maxima or, with the sign −1, minima. Without any, the extreme sample."""
        # A bounded window keeps the search linear in time where all peaks are equally high.
        window = 3 + _PEAK_WINDOW * len(self.times) // (1 + len(self.crossings))
        n = find_peaks(sign * self.values, prominence=self.margin, wlen=window)[0][-PEAKS:]
        if not n.size:
            return sign * np.max(sign * self.values, keepdims=True)
        around = np.linspace(self.times[n - 1], self.times[n + 1], _PEAK_SAMPLES)
        return sign * np.max(sign * self.curve(around), axis=0)

    def cycle(self, crossings: Array, most: int) -> tuple[float, int] | None:
        """The shortest period that holds from the first of these crossings on, and its loops."""
        if len(crossings) <= _REPEATS:
            return None
        start = crossings[0]
        since = self.times[self.times >= start] - start
        few = since[:: 1 + len(since) // _QUICK_SAMPLES]
        for loops in range(1, min(most, (len(crossings) - 1) // _REPEATS) + 1):
            starts = crossings[::loops]
            period = float(starts[-1] - start) / (len(starts) - 1)
            # Comparing each period with the first, not with its neighbour, also shows a slow drift.
            misfits = (
                np.abs(self.curve(start + t) - self.curve(start + t % period)).max()
                for t in (few, since)
            )
            if all(misfit <= self.margin for misfit in misfits):
                return period, loops
        return None

    def alternation_fades(self, period: float, loops: int) -> bool:
        """Just before a period doubles, a disturbance alternates for long, and mimics that."""
        phases = np.linspace(0, period, _LOOP_SAMPLES * loops)
        periods = np.add.outer([self.times[0], self.times[-1] - 2 * period], phases)
        for factor in primefactors(loops):
            shifted = self.curve(periods + period / factor)
            first, last = np.std(shifted - self.curve(periods), axis=1)
            if abs(last - first) > _FADING * first:
                return True
        return False

    def settles(self) -> bool:
        """Whether it has too few loops to judge, follows a trend, or has a period at the end."""
        if len(self.crossings) <= 2 * _REPEATS:
            return True
        lengths = np.diff(self.crossings)
        lags = [lag for lag in _LAGS if len(lengths) - lag >= _PARTS]
        changes = [lengths[lag:] - lengths[:-lag] for lag in lags]
        for series in (self.values, *changes):
            trend = np.diff([np.ptp(part) for part in np.array_split(series, _PARTS)])
            if (trend < 0).all() or (trend > 0).all():
                return True
        late = max(len(self.crossings) // 3, 2 * _REPEATS)
        return self.cycle(self.crossings[-late:], _LATE_LOOPS) is not None
