"""The delays d at which a root of F(z, E) = 0, with E = exp(−z d), crosses the imaginary axis.

A root z = iω needs a solution E of F(iω, E) = 0 on the unit circle. That is so at finitely many
ω, each of which gives delays 2π/|ω| apart. At all of those the root crosses in one direction: to
the right if |E| rises with |ω|. So the growing roots can be counted at any d, from those at d = 0.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from bullwhip._base.numbers import Array

from .edges import Interval

_ON_CIRCLE = 1e-14  # |E| is 1 but for rounding, so the frequency needs no polishing.
# Rounding splits a double frequency, where a root only touches the axis, by less than this share.
# Between two that are truly so close, Re z stays below its square, which is `_ON_AXIS`.
_SAME_FREQUENCY = 1e-6
_ON_AXIS = 1e-12  # A root whose Re z is a smaller share of |z| does not grow.
_NO_PHASE = 1e-10  # If E is this close to 1, the root is on the axis at d = 0.
# The limit ω → 0 is taken from this share of the slowest rate. Its square is far above rounding,
# and its fourth power, the error after extrapolation, is not.
_SLOW = 1e-3
_PROPORTIONAL = 0.05  # the share by which ln E may miss being proportional to ω there


class Uncountable(Exception):
    """The crossings are too degenerate, or the system too large, for this method."""


class Mode(NamedTuple):
    """One equation F(z, E) = 0, of a wave or of a block of a finite system."""

    frequencies: Array  # They include every ω at which |E| = 1. Others do no harm.
    delay_factors: Callable[[float], Array]  # the solutions E of F(iω, E) = 0
    undelayed_roots: Array  # the solutions z of F(z, 1) = 0, but for z = 0
    has_zero_root: bool  # which is then a root at every d


class Crossing(NamedTuple):
    """At d = first + n·period, for n = 0, 1, …, the number of growing roots changes by `change`."""

    first: float
    period: float
    change: int

    def delays(self, until: float) -> Array:
        if math.isinf(self.period):
            return np.array([self.first] if self.first < until else [])
        return np.arange(self.first, until, self.period)


class RootCount(NamedTuple):
    """The number of growing roots as a function of d: `growing` at first, then `crossings`."""

    growing: int
    crossings: list[Crossing]

    @classmethod
    def total(cls, parts: Iterable[RootCount]) -> RootCount:
        counts = list(parts)
        crossings = [crossing for count in counts for crossing in count.crossings]
        return cls(sum(count.growing for count in counts), crossings)

    @property
    def horizon(self) -> float:
        """A delay past which some root always grows, or inf."""
        gain_per_delay = sum(c.change / c.period for c in self.crossings)
        if gain_per_delay <= 0:
            return math.inf if self.crossings or not self.growing else 0.0
        # Each series of crossings is within one step of its mean rate.
        slack = sum(abs(c.change) for c in self.crossings)
        return max(slack + 1 - self.growing, 0) / gain_per_delay

    @property
    def shortest_period(self) -> float:
        return min((crossing.period for crossing in self.crossings), default=math.inf)

    def windows(self, until: float) -> list[Interval]:
        """The intervals between 0 and `until` in which no root grows."""
        steps = sorted(
            (delay, -crossing.change)  # Of two at one delay, the gain comes first.
            for crossing in self.crossings
            for delay in crossing.delays(until).tolist()
        )
        found = []
        growing = self.growing
        start = 0.0
        for delay, loss in [*steps, (until, 0)]:
            if growing < 0 and start < delay:
                raise Uncountable
            if growing == 0 and start < delay:
                found.append((start, delay))
            growing -= loss
            start = delay
        return found


def count_roots(mode: Mode) -> RootCount:
    """The growing roots of one mode, at every delay."""
    roots = mode.undelayed_roots
    crossings = list(_crossing_at_zero(mode)) if mode.has_zero_root else []
    for omega, factor, change in _passages(mode):
        period = 2 * math.pi / abs(omega)
        phase = -np.angle(factor)
        if abs(phase) > _NO_PHASE:
            first = float(phase / omega % period)
        elif roots.size:
            # This root starts on the axis. It counts only if it leaves to the right.
            roots = np.delete(roots, np.abs(roots - 1j * omega).argmin())
            first = 0.0 if change > 0 else period
        else:
            raise Uncountable
        crossings.append(Crossing(first, period, change))
    return RootCount(int((roots.real > _ON_AXIS * np.abs(roots)).sum()), crossings)


def _passages(mode: Mode) -> Iterator[tuple[float, complex, int]]:
    """Each ω and E on the unit circle, with 1 if |E| rises with |ω| there, and else −1."""
    frequencies = np.unique(np.append(mode.frequencies, 0.0))
    is_new = np.diff(frequencies, prepend=-np.inf) > _SAME_FREQUENCY * np.abs(frequencies)
    frequencies = frequencies[is_new]
    if len(frequencies) == 1:
        return
    beyond = 2 * np.abs(frequencies).max()
    between = [-beyond, *(frequencies[1:] + frequencies[:-1]) / 2, beyond]
    inside = [int((np.abs(mode.delay_factors(omega)) < 1).sum()) for omega in between]
    for omega, bracket, (before, after) in zip(
        frequencies.tolist(), pairwise(between), pairwise(inside), strict=True
    ):
        if omega == 0:  # It would take an infinite delay.
            continue
        change = 1 if (before - after) * omega > 0 else -1
        for rank in range(min(before, after), max(before, after)):
            yield *_on_circle(mode, rank, omega, bracket), change


def _on_circle(mode: Mode, rank: int, guess: float, bracket: Interval) -> tuple[float, complex]:
    """The ω at which the E of this rank by size has |E| = 1, and that E."""

    def factor(omega: float) -> complex:
        factors = sorted(mode.delay_factors(omega).tolist(), key=abs)
        if rank >= len(factors):
            raise Uncountable
        return complex(factors[rank])

    at_guess = factor(guess)
    if abs(abs(at_guess) - 1) < _ON_CIRCLE:
        return guess, at_guess
    omega = brentq(lambda x: abs(factor(x)) - 1, *bracket, xtol=_ON_CIRCLE * abs(guess))
    return omega, factor(omega)


def _crossing_at_zero(mode: Mode) -> Iterator[Crossing]:
    """Where a real root passes through the one that stays at z = 0, if it does.

    On the branch with E(0) = 1, the roots solve d = −ln E(z)/z = d₀ + c z + …. So one passes at
    d₀, to the right if c > 0, and ln E(iω) = −i d₀ ω + c ω² + … gives both numbers.
    """
    rates = np.abs(np.append(mode.undelayed_roots, mode.frequencies))
    omega = _SLOW * rates[rates > 0].min() if rates.any() else _SLOW

    def logarithm(omega: float) -> complex:
        factors = mode.delay_factors(omega)
        logs = np.log(factors[factors != 0].astype(complex))
        return complex(min(logs.tolist(), key=abs, default=math.inf))

    near, far, mirrored = logarithm(omega), logarithm(2 * omega), logarithm(-omega)
    passes_one = abs(far - 2 * near) < _PROPORTIONAL * abs(near)
    if not passes_one or near.real * mirrored.real <= 0:
        return
    delay = -(8 * near.imag - far.imag) / (6 * omega)  # Richardson's extrapolation
    if delay > 0:
        yield Crossing(delay, math.inf, 1 if near.real > 0 else -1)
