"""Whether any wave grows in a model with delays. The answer is numerical.

One root right of the axis shows instability. For stability, sampled waves must decay, and no
root may reach the axis between them.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from bullwhip._analysis.algebra.polynomials import expanded
from bullwhip._analysis.numeric.growth import Growth
from bullwhip._analysis.numeric.outcomes import (
    MARGINAL,
    STABLE,
    UNDECIDED,
    UNSTABLE,
    Decision,
    Margin,
    worst,
)
from bullwhip._analysis.numeric.rightmost_roots import candidates, growth_of
from bullwhip._base.numbers import Array
from bullwhip._model.core.point import Point

from .axis_crossing import axis_is_clear
from .characteristic_polynomial import linearised
from .conserved_series import moments, series
from .delayed_branches import DelayedBranches
from .fastest_wave import LONGEST_RING, SAMPLES_PER_OFFSET, ring_wavenumbers

# The counts of samples are rules of thumb. More cost time, and fewer give "undecided" more often.
_BASE_SAMPLES = 17  # of the even grid, besides those for each offset
_LONG_WAVE_RATIO = 4.0  # Below the even grid, each sample's wave is this much longer.
_LONG_WAVE_SAMPLES = 4
_LONGER_WAVE_SAMPLES = 16  # further ones, where z₂ < 0 promises a growing wave that is not yet seen
_REFINED_PEAKS = 3
_ZOOMS = 5  # Each narrows a peak's bracket 16-fold, so a million-fold in all.
_ZOOM_SAMPLES = 33
_BAND_RATIO = 4  # The fastest wave is later sought within this factor of one that grows.

# A quick search for a growing wave, by a coarse collocation whose roots are not counted.
_QUICK_WAVES = 24
_QUICK_ORDER = 8
_QUICK_ROOTS = 2
_CLEAR_GROWTH = 1e-3  # of the typical rate: far above the error of such a root
_UNIFORM_PREFERENCE = 1e-14  # of |z|: just above rounding


class DelayedCriterion:
    """The leading root of each sampled wave, on the infinite chain or on a ring of `u` sites."""

    def __init__(self, point: Point, u: int | None = None) -> None:
        self.point = point
        self.u = u
        self.branches = DelayedBranches(point)
        self.conserved = self.branches.conserved
        self.samples_every_wave = u is not None and u <= LONGEST_RING

    @cached_property
    def z2(self) -> float | None:
        """Long waves decay at the rate z₂k². NaN where that series does not exist."""
        if self.conserved != 1:
            return None
        form = linearised(self.point).active
        [slope_in_z] = self.point.floats([expanded(moments(form, 1)[1, 0], form.names)])
        if slope_in_z == 0:  # A second branch has z = 0 at k = 0.
            return math.nan
        _, z2 = series(form, 2)
        return float(self.point.floats([z2])[0])

    @cached_property
    def uniform(self) -> Growth:
        """At k = 0, without the conserved modes."""
        characteristic = self.branches.stencil.characteristic_matrix(
            np.zeros(1), self.conserved + self.branches.idle
        )
        if characteristic.size == characteristic.conserved and not characteristic.longest.any():
            return Growth(-math.inf, -math.inf)
        return growth_of(characteristic)

    @cached_property
    def long_waves(self) -> str | None:
        """The verdict of z₂, if there is exactly one conserved branch."""
        if self.z2 is None:
            return None
        if self.uniform.verdict != STABLE:
            return self.uniform.verdict
        if self.z2 > 0:
            return STABLE
        return UNSTABLE if self.z2 < 0 else MARGINAL

    def decide(self) -> Decision:
        """Unstable if a sample grows. Stable if all decay, and no root is on the axis."""
        k, roots = self._samples
        grows = roots.real > 0
        if grows.any():
            fastest = float(k[grows][np.argsort(-roots.real[grows])[0]])
            band = fastest / _BAND_RATIO, fastest, min(_BAND_RATIO * fastest, math.pi)
            return Decision(UNSTABLE, self.long_waves, growing=(band,))
        if self.uniform.verdict == UNSTABLE:
            return Decision(UNSTABLE, self.long_waves)

        verdicts = [self.uniform.verdict, STABLE if (roots.real < 0).all() else UNDECIDED]
        if self.u is None and self.long_waves is not None:
            verdicts.append(self.long_waves)
        needs_proof = worst(verdicts) in (STABLE, MARGINAL) and not self.samples_every_wave
        if needs_proof and not axis_is_clear(self.branches, self._start_of_proof()):
            verdicts.append(UNDECIDED)
        if self.branches.idle:
            verdicts.append(MARGINAL)
        verdict = worst(verdicts)
        return Decision(verdict, self.long_waves, (0.0,) if verdict == MARGINAL else ())

    def _start_of_proof(self) -> float:
        """The k below which the series and the samples speak for the conserved branch.

        That branch touches the axis at k = 0, so the proof has to keep away from there.
        """
        if not self.conserved:
            return 0.0
        if self.u is not None:
            return self._grid[0]
        if self.z2 == 0:  # It leaves the axis only as k⁴.
            return self._grid[_LONG_WAVE_SAMPLES - 1]
        return self._grid[1]

    @property
    def uniform_margin(self) -> float:
        """The rate at which the modes with k = 0 decay, or NaN if its sign is unknown."""
        if self.uniform.verdict == UNDECIDED:
            return math.nan
        return -self.uniform.sure_rate

    def margin(self) -> Margin:
        """A number that is positive where the sampled waves decay, and a wave that sets it."""
        found: list[Margin] = []
        if self.u is None and self.z2:
            if self.z2 < 0:
                return Margin(self.z2, 0.0)
            found.append(Margin(self.z2, 0.0))
        growing = self._clearly_growing_wave()
        if growing is not None:
            return growing
        k, roots = self._samples
        # A real part that is too small for its precision comes out as 0.
        margins = np.where(roots.real == 0, np.nan, -self._scaled_growth(k, roots))
        found += map(Margin, margins.tolist(), k.tolist())
        # Where all waves are alike, rounding must not pick one of them.
        preference = _UNIFORM_PREFERENCE * np.nan_to_num(np.abs(self.uniform.root))
        found.append(Margin(self.uniform_margin - preference, 0.0))
        # A wave that could not be solved matters only if no other grows.
        return min(found, key=lambda margin: 0 if math.isnan(margin.value) else margin.value)

    def _clearly_growing_wave(self) -> Margin | None:
        """A very long delay has too many roots to count, but one that grows is soon found."""
        stride = 1 + len(self._grid) // _QUICK_WAVES
        k = self._grid[::stride]
        if not k.size:
            return None
        roots = candidates(self.branches.characteristic_matrix(k), _QUICK_ORDER, _QUICK_ROOTS)[:, 0]
        growth = self._scaled_growth(k, roots)
        scale = self.branches.scale
        longest_lag = float(self.branches.lags.max())
        if (growth > _CLEAR_GROWTH * scale / (1 + scale * longest_lag)).any():
            return Margin(-float(np.nanmax(growth)), float(k[np.nanargmax(growth)]))
        return None

    def _scaled_growth(self, k: Array, roots: Array) -> Array:
        """Re z, without the factor 2(1 − cos k) that makes a conserved branch's vanish at k = 0."""
        if self.conserved:
            return roots.real / (4 * np.sin(k / 2) ** 2)
        return roots.real

    def _admissible(self, k: Array) -> Array:
        """The wave numbers themselves, or on a ring their neighbours that fit."""
        if self.u is None:
            return k
        j = np.floor(k * self.u / (2 * np.pi))[:, None] + [0, 1]
        return ring_wavenumbers(np.unique(j[(j >= 1) & (j <= self.u // 2)]), self.u)

    @cached_property
    def _grid(self) -> Array:
        """The wave numbers 0 < k ≤ π that are sampled first, in rising order."""
        if self.u is not None and self.samples_every_wave:
            return self._admissible(2 * np.pi * np.arange(self.u // 2 + 1) / self.u)
        count = _BASE_SAMPLES + SAMPLES_PER_OFFSET * len(self.branches.offsets)
        even = np.linspace(0, np.pi, count)[1:]
        return self._admissible(np.append(_longer_waves(even[0], _LONG_WAVE_SAMPLES), even))

    @cached_property
    def _samples(self) -> tuple[Array, Array]:
        """k and the leading z: on the grid, and at the maxima of the growth between its points."""
        k = self._grid
        if not k.size:
            return k, k + 0j
        roots = self.branches.leading(k)
        if self.samples_every_wave:
            return k, roots
        # The padding makes the last sample a possible peak, and the first none.
        growth = np.pad(self._scaled_growth(k, roots), 1, constant_values=(np.inf, -np.inf))
        peaks = np.flatnonzero((growth[1:-1] > growth[:-2]) & (growth[1:-1] >= growth[2:]))
        highest = peaks[np.argsort(-growth[1 + peaks])][:_REFINED_PEAKS]
        added = [self._maximum_near(n, roots[n]) for n in highest]
        if self.z2 is not None and self.z2 < 0 and not roots[0].real > 0:
            added += _longer_waves(k[0], _LONGER_WAVE_SAMPLES).tolist()
        more = self._admissible(np.array(added))
        if not more.size:
            return k, roots
        return np.append(k, more), np.append(roots, self.branches.leading(more))

    def _maximum_near(self, n: int, root: complex) -> float:
        """The k of most growth on a root's branch around the grid's point n, by finer grids."""
        best = self._grid[n]
        low, high = _neighbours(self._grid, n)
        for _ in range(_ZOOMS):
            k = np.linspace(low, high, _ZOOM_SAMPLES)
            roots = self.branches.follow(k, root)
            peak = int(np.nan_to_num(self._scaled_growth(k, roots), nan=-np.inf).argmax())
            if np.isnan(roots[peak]):
                break
            best, root = k[peak], roots[peak]
            low, high = _neighbours(k, peak)
        return float(best)


def _longer_waves(k: float, count: int) -> Array:
    """A geometric sequence of wave numbers below k, in rising order."""
    return k * _LONG_WAVE_RATIO ** np.arange(-count, 0)


def _neighbours(grid: Array, n: int) -> tuple[float, float]:
    """The points on both sides of grid[n]. At an end, that point itself stands in."""
    return grid[max(n - 1, 0)], grid[min(n + 1, len(grid) - 1)]
