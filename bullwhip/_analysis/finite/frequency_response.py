"""The frequencies that matter to a finite system, and each site's peak among them."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bullwhip._analysis.numeric.irreducible_blocks import moving_unknowns, selected
from bullwhip._analysis.numeric.time_marching import spectral_bound
from bullwhip._analysis.waves.pipelines import pipelines
from bullwhip._base.numbers import Array
from bullwhip._model.sites.lattice import Lattice
from bullwhip._model.sites.leader import felt_orders
from bullwhip._model.sites.signals import Target

from .gains import Gains

_LOG_ZERO = -1e9  # stands for the logarithm of 0 where differences are taken
# Of the slowest rate. At this frequency a gain differs from its trend at 0 by about the square of
# this, while a root at 0 magnifies rounding by about its inverse.
_NEAR_ZERO = 1e-6


class _Resolution(NamedTuple):
    """How finely peaks are sought. Each frequency costs one solve of the whole system."""

    even: tuple[int, int]  # the fewest and the most evenly spaced frequencies
    per_decade: int  # logarithmically spaced ones
    flat: float  # A peak is resolved once ln gain drops by less than this to its neighbours.


_FINE = _Resolution(even=(200, 1600), per_decade=16, flat=1e-5)
_COARSE = _Resolution(even=(50, 400), per_decade=4, flat=1e-3)
_LARGE = 20_000  # sites past which time counts for more than the last digits

# The logarithmic grid reaches this far below damping/√u, the width of a response that has passed
# u sites, and this far above the even grid.
_BELOW = 30
_ABOVE = 100
_RESONANCE = np.linspace(-2, 2, 9)  # around the rightmost root, in half widths of its peak
_SAME_FREQUENCY = 1e-6  # Between closer ones, the slope of a gain would be mostly rounding.

_REFINEMENTS = 30  # Each at least halves the gaps, which makes nine digits in all.
_FEW_GAPS = 20  # With fewer, a pass costs mostly overhead, so they are quartered at once.
_AMPLIFIED = 1e-7  # A smaller excess in ln gain may be the error of an iterative solve.
_ROUNDING = 1e-11  # in ln gain
_FIRST_PASS = 8  # Every eighth frequency is tried first, since one that is amplified settles it.


class FrequencyResponse:
    """A stable system's gains over frequency. The rightmost `root` makes the narrowest peak.

    With `has_zero_roots`, the system is stable but for roots at z = 0, and `root` is the next one.
    A law with a pipeline always has such roots.
    """

    def __init__(self, sites: Lattice, root: complex, has_zero_roots: bool = False) -> None:
        self.sites = sites
        self.root = root
        self.has_zero_roots = has_zero_roots or bool(pipelines(sites.point.law))

    def gains(self, targets: Iterable[Target]) -> Gains:
        """The gains of the system in which these targets are driven."""
        law = self.sites.point.law
        prescribed = [name for name, site in targets if site is None and name in law.fields]
        orders = [n for name in prescribed for n in felt_orders(law, name, prescribed).values()]
        reads_an_integral = min(orders, default=0) < 0
        if not (self.has_zero_roots or reads_an_integral):
            return Gains(self.sites, prescribed)
        slowest = np.fmin(abs(self.root), self.scale)
        return Gains(self.sites, prescribed, float(_NEAR_ZERO * slowest / np.sqrt(self.sites.u)))

    @property
    def _resolution(self) -> _Resolution:
        return _COARSE if self.sites.u > _LARGE else _FINE

    @cached_property
    def scale(self) -> float:
        """Past this frequency, every site passes on less than it receives. In periods, π/2."""
        moving = moving_unknowns(self.sites)
        entries = self.sites.linear().entries
        entries = selected(entries, moving[entries.columns])
        moduli = entries._replace(values=np.abs(entries.values))
        bound = spectral_bound(moduli.matrix((len(moving), len(moving))))
        return min(bound if bound != 0 else 1.0, self._highest / 2)

    @property
    def _highest(self) -> float:
        return self.sites.point.law.time.highest_frequency

    def grid(self) -> Array:
        """Frequencies that are closer than the narrowest resonance is wide, up to a limit."""
        damping = abs(np.nan_to_num(self.root.real, neginf=0))
        if damping == 0:
            damping = self.scale
        top = 2 * self.scale

        # Two frequencies to each half width. A delay d makes ripples that are 2π/d apart.
        for_peaks = 2 * top / damping
        for_ripples = 2 * top * self.sites.linear().entries.delays.max(initial=0)
        count = int(np.clip(max(for_peaks, for_ripples), *self._resolution.even))
        even = np.linspace(0, top, count)

        lowest = min(damping, self.scale) / (_BELOW * np.sqrt(self.sites.u))
        highest = _ABOVE * top
        count = int(self._resolution.per_decade * np.log10(highest / lowest))
        logarithmic = np.geomspace(lowest, highest, count)

        resonance = abs(self.root.imag) + damping * _RESONANCE
        omega = np.unique(np.concatenate([even, logarithmic, resonance[resonance > 0]]))
        omega = omega[omega <= self._highest]
        return omega[np.diff(omega, prepend=-np.inf) > _SAME_FREQUENCY * omega]

    def amplifies(self) -> bool:
        """Whether a gain from what site u+1 passes on exceeds both 1 and its value at ω = 0."""
        target = Target(self.sites.point.law.passed_on)
        output = self.sites.point.law.fields.index(target.name)
        gains = self.gains([target])
        [[lasting]] = gains.logs(np.zeros(1), target)
        level = np.maximum(lasting[:, output], 0) + _AMPLIFIED
        grid = self.grid()
        grid = grid[(grid > 0) & (grid <= 2 * self.scale)]
        omega = grid[np.argsort(np.arange(len(grid)) % _FIRST_PASS, kind="stable")]
        return any((logs[..., output] > level).any() for logs in gains.logs(omega, target))

    def peaks(self, gains: Gains, target: Target, output: int) -> tuple[Array, Array]:
        """Each site's largest ln gain, and its frequency. The grid is refined around the maxima."""

        def sample(frequencies: Array) -> Array:
            parts = gains.logs(frequencies, target)
            return np.vstack(
                [np.clip(part[:, :-1, output], _LOG_ZERO, -_LOG_ZERO) for part in parts]
            )

        omega = self.grid()
        logs = sample(omega)
        for _ in range(_REFINEMENTS):
            gaps = _gaps_beside_peaks(logs, self._resolution.flat)
            if not gaps.size:
                break
            fractions = np.array([0.25, 0.5, 0.75] if len(gaps) < _FEW_GAPS else [0.5])
            added = (omega[gaps, None] + np.diff(omega)[gaps, None] * fractions).ravel()
            places = np.repeat(gaps + 1, len(fractions))
            omega = np.insert(omega, places, added)
            logs = np.insert(logs, places, sample(added), axis=0)
        return _vertices(omega, logs)


def _gaps_beside_peaks(logs: Array, flat: float) -> Array:
    """The gaps beside each local maximum that is not yet flat, and could be its site's highest.

    `logs` runs over frequency and site. Gap n lies between the frequencies n and n + 1.
    """
    below, middle, above = logs[:-2], logs[1:-1], logs[2:]
    rows, sites = np.nonzero((middle >= below) & (middle >= above) & (middle > _LOG_ZERO))
    heights = middle[rows, sites]
    drops = heights - np.minimum(below[rows, sites], above[rows, sites])
    could_be_highest = heights + drops >= logs.max(axis=0)[sites]
    rows = rows[(drops > flat) & could_be_highest]
    return np.union1d(rows, rows + 1)


def _vertices(omega: Array, logs: Array) -> tuple[Array, Array]:
    """The top of the parabola through each column's highest point and its two neighbours."""
    sites = np.arange(logs.shape[1])
    # A gain that only falls from ω = 0 must not get a peak from rounding.
    best = np.where(logs.max(axis=0) - logs[0] > _ROUNDING, logs.argmax(axis=0), 0)
    n = np.clip(best, 1, len(omega) - 2)
    left = (logs[n - 1, sites] - logs[n, sites]) / (omega[n - 1] - omega[n])
    right = (logs[n + 1, sites] - logs[n, sites]) / (omega[n + 1] - omega[n])
    curvature = (right - left) / (omega[n + 1] - omega[n - 1])
    slope = left + curvature * (omega[n] - omega[n - 1])
    has_vertex = (n == best) & (curvature < 0)
    step = np.divide(-slope, 2 * curvature, out=np.zeros_like(slope), where=has_vertex)
    top = logs[best, sites] + slope * step / 2
    return np.where(np.abs(top) < -_LOG_ZERO, top, np.copysign(np.inf, top)), omega[best] + step
