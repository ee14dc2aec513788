"""What kind of motion a finely sampled signal shows, and its period."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from .._model.numbers import Array

LOOPS = 64  # that are kept, and that a period may hold
_REPEATS = 3  # of a period, before it is believed
_FAINT = 100  # times the swing that counts as steady
_PARTS = 8  # whose swings tell a trend


class Motion(NamedTuple):
    """A loop runs from one upward crossing of the middle level to the next."""

    kind: str
    amplitude: float = math.nan
    maxima: Array = np.empty(0)  # of the last loops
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
    curve = CubicSpline(times, values - (middle := values.min() + swing / 2))
    crossings = _upward_crossings(curve, times, values - middle)
    loops_kept = pairwise(np.searchsorted(times, crossings[-LOOPS - 1 :]))
    heights = [_extremes(curve, times, values, slice(*ends)) for ends in loops_kept]
    extremes = middle + np.transpose(heights or [(swing / 2, -swing / 2)])

    # Amplified rounding can make a faint signal seem irregular, or seem to have a long period.
    faint = swing < _FAINT * still
    for loops in range(1, min(1 if faint else LOOPS, (len(crossings) - 1) // _REPEATS) + 1):
        starts = crossings[::loops]
        period = float(starts[-1] - starts[0]) / (len(starts) - 1)
        # Comparing each period with the first, not with its neighbour, also shows a slow drift.
        since = times[times >= starts[0]] - starts[0]
        misfits = (  # A few samples rule most candidates out.
            np.abs(curve(starts[0] + t) - curve(starts[0] + t % period)).max()
            for t in (since[:: 1 + len(since) // 200], since)
        )
        if all(misfit <= tolerance * swing for misfit in misfits):
            return Motion("periodic", swing, extremes[0], extremes[1], period, loops)

    trend = np.diff([np.ptp(part) for part in np.array_split(values, _PARTS)])
    monotonic = (trend < 0).all() or (trend > 0).all()
    unsettled = faint or monotonic or len(crossings) <= 2 * _REPEATS
    return Motion("unsettled" if unsettled else "irregular", swing, extremes[0], extremes[1])


def _upward_crossings(curve: CubicSpline, times: Array, heights: Array) -> Array:
    n = np.flatnonzero((heights[:-1] < 0) & (heights[1:] >= 0))
    slopes, crossings = (heights[n + 1] - heights[n]) / (times[n + 1] - times[n]), times[n]
    for _ in range(6):  # The chord method, kept between the two samples.
        crossings = np.clip(crossings - curve(crossings) / slopes, times[n], times[n + 1])
    return crossings


def _extremes(curve: CubicSpline, times: Array, values: Array, loop: slice) -> tuple[float, float]:
    """The curve's highest and lowest value, sought around the highest and the lowest sample."""

    def around(n: int) -> Array:
        return curve(np.linspace(times[n - 1], times[min(n + 1, len(times) - 1)], 101))

    top, bottom = loop.start + values[loop].argmax(), loop.start + values[loop].argmin()
    return around(top).max(), around(bottom).min()
