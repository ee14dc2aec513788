"""Where a sampled margin of stability changes its sign."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import groupby, pairwise

import numpy as np
from scipy.optimize import brentq

from bullwhip._analysis.numeric.outcomes import MARGINAL, STABLE, UNDECIDED, UNSTABLE, Margin

from .edges import NO_THEORY, Edge, Interval, Span, Stretch
from .margins import UNDEFINED

# Edges and minima are placed to this relative error, a few hundred roundings of a float.
_TOLERANCE = 1e-13
# Near 0 a relative error is out of reach. An edge there is measured against this share of the
# parameter's present size, and against a tiny number if that is 0 too.
_NEAR_ZERO = 1e-3
_TINY = 1e-30
# Multiples of the tolerance. A numerical margin is slow and has fewer digits than an exact one.
_BRENT_TOLERANCE = 10
_BRENT_ERROR = 100
_NUMERICAL_TOLERANCE = 1e4
# Each failed search for a steady state is slow, so the edge of their stretch is placed roughly.
_ROUGH_TOLERANCE = 1e8
# The digits that are kept of an edge, to match those errors.
_DIGITS, _BRENT_DIGITS, _ROUGH_DIGITS = 13, 11, 5
# An edge is sharp if the model is stable at this relative distance from it.
_SHARP_EDGE = 1e-7
# A dip that is shallower than this share is taken for the noise of a constant margin.
_SHALLOWEST_DIP = 1e-6
# A margin that only touches 0 is quadratic there, so its minimum is found to about _TOLERANCE².
_TOUCHING = 1e-20
# If the ends of a bracket are within this factor of its middle, it is not on its way to zero.
_FLAT = 1.01
_GOLDEN_SECTION = 0.382  # (3 − √5)/2
_INNER_FIRST = {STABLE: 0, MARGINAL: 1}  # An edge is approached from the side that is listed first.


class SignChanges:
    """Cuts an interval into stretches of one kind, from samples of a margin.

    `margin` should be cached, since it is asked for the same values often. `numerical` says that
    it comes from a numerical method, and `centre` is a typical value of the parameter.
    """

    def __init__(self, margin: Callable[[float], Margin], centre: float, numerical: bool) -> None:
        self.margin = margin
        self.numerical = numerical
        self.blurred: list[float] = []  # undecided values that lie beside an edge
        self._near_zero = _NEAR_ZERO * abs(centre)
        self._touching: list[float] = []  # where the margin touches 0 between stable values

    def stretches(self, samples: list[float], bounds: Interval) -> list[Stretch]:
        """The stretches between the bounds, in rising order like the samples."""
        values = sorted({*samples, *self._follow_dips(samples)})
        runs = self._runs(self._without_edge_values(values))
        inner = [self._edge(left[-1], right[0]) for left, right in pairwise(runs)]
        edges = [Edge(bounds[0]), *inner, Edge(bounds[1])]
        return [
            Stretch(self._kind(run[0]), Span(low, high))
            for run, (low, high) in zip(runs, pairwise(edges), strict=True)
            if low.value < high.value
        ]

    def _kind(self, x: float) -> str:
        margin = self.margin(x)
        if margin is UNDEFINED:
            return NO_THEORY
        if math.isnan(margin.value):
            return UNDECIDED
        if margin.is_neutral or x in self._touching:
            return MARGINAL
        return STABLE if margin.value > 0 else UNSTABLE

    def _runs(self, values: list[float]) -> list[list[float]]:
        return [list(run) for _, run in groupby(values, self._kind)]

    def _follow_dips(self, samples: list[float]) -> list[float]:
        """Wherever the margin dips towards 0, its lowest point, or one past the sign change."""
        found = []
        for a, b, c in zip(samples, samples[1:], samples[2:], strict=False):
            if _is_dip(self.margin(a).value, self.margin(b).value, self.margin(c).value):
                lowest = self._bottom_of_dip(a, b, c)
                found.append(lowest)
                if 0 < self.margin(lowest).value < _TOUCHING:
                    self._touching.append(lowest)
        return found

    def _bottom_of_dip(self, a: float, b: float, c: float) -> float:
        scale = self.margin(b).value  # Dividing by it makes a negative margin positive too.
        return golden_section(lambda x: self.margin(x).value / scale, a, b, c)

    def _without_edge_values(self, values: list[float]) -> list[float]:
        """One undecided or marginal value between a stable and an unstable one is their edge."""
        on_edges = {
            x
            for before, x, after in zip(values, values[1:], values[2:], strict=False)
            if self._kind(x) in (UNDECIDED, MARGINAL)
            and {self._kind(before), self._kind(after)} == {STABLE, UNSTABLE}
        }
        return [x for x in values if x not in on_edges]

    def _edge(self, a: float, b: float) -> Edge:
        """The edge between two values of different kinds, by Brent's method or by bisection."""
        inner, outer = sorted([b, a], key=lambda x: _INNER_FIRST.get(self._kind(x), math.inf))
        kind, beyond = self._kind(inner), self._kind(outer)
        tolerance = _TOLERANCE * (abs(inner) + self._near_zero + _TINY)
        changes_sign = self.margin(inner).value > 0 > self.margin(outer).value
        if self.numerical and beyond == UNSTABLE and changes_sign:
            zero = brentq(self._margin_or_zero, a, b, xtol=_BRENT_TOLERANCE * tolerance)
            # It stops at any undecided value, so look whether there are many of those.
            beside = zero + _SHARP_EDGE * (abs(zero) + self._near_zero) * np.sign(inner - outer)
            if self._kind(beside) == kind:
                value = _rounded(zero, _BRENT_ERROR * tolerance, _BRENT_DIGITS)
                return Edge(value, self.margin(beside).wavenumber)
            outer = zero
            self.blurred.append(zero)

        digits = _DIGITS
        is_decided = beyond in (MARGINAL, UNSTABLE)
        if kind not in _INNER_FIRST or (self.numerical and not is_decided):
            tolerance *= _ROUGH_TOLERANCE
            digits = _ROUGH_DIGITS
        elif self.numerical:
            tolerance *= _NUMERICAL_TOLERANCE
        while abs(inner - outer) > tolerance:
            middle = (inner + outer) / 2
            if self._kind(middle) == kind:
                inner = middle
            else:
                outer = middle
        k = self.margin(inner).wavenumber if is_decided else None
        # A marginal stretch holds its own edges, and may be one value.
        value = inner if kind == MARGINAL else outer
        return Edge(_rounded(value, tolerance, digits), k)

    def _margin_or_zero(self, x: float) -> float:
        return np.nan_to_num(self.margin(x).value)


def _is_dip(left: float, middle: float, right: float) -> bool:
    """Whether three margins have one sign, and the middle one is nearest to 0."""
    if not (left * middle > 0 and right * middle > 0):
        return False
    smaller, larger = sorted([abs(left), abs(right)])
    return abs(middle) <= smaller and abs(middle) < larger * (1 - _SHALLOWEST_DIP)


def _rounded(value: float, error: float, digits: int) -> float:
    """The value to so many digits, or 0 if it is within its error of that."""
    return float(f"{value:.{digits}g}") if abs(value) > error else 0.0


def golden_section(f: Callable[[float], float], a: float, b: float, c: float) -> float:
    """The minimum of f in the bracket a < b < c, by golden-section search.

    It stops early at a point where f is not positive, or once f is flat across the bracket.
    """
    while f(b) > 0 and c - a > _TOLERANCE * (abs(a) + abs(c)) + _TINY:
        if max(f(a), f(c)) < f(b) * _FLAT:
            break
        farther_end = c if c - b > b - a else a
        x = b + _GOLDEN_SECTION * (farther_end - b)
        if f(x) < f(b):
            a, b, c = (b, x, c) if x > b else (a, x, b)
        elif x > b:
            c = x
        else:
            a = x
    return b
