"""Whether any wave grows in a model with delays. The answer is numerical.

One root right of the axis shows instability. For stability, sampled waves must decay, and no
root may reach the axis between them.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from bullwhip._analysis.algebra.polynomials import expanded
from bullwhip._analysis.numeric.outcomes import (
    MARGINAL,
    STABLE,
    UNDECIDED,
    UNSTABLE,
    Decision,
    worst,
)
from bullwhip._analysis.numeric.rightmost_roots import Growth, candidates, growth_of
from bullwhip._base.numbers import Array
from bullwhip._model.core.point import Point

from .characteristic_polynomial import linearised
from .conserved_series import moments, series
from .delayed_branches import DelayedBranches

LONGEST_RING = 20_000  # on which every wave is solved for
_BOXES = 2_000_000


class Survey:
    """The leading root of each sampled wave, on the infinite chain or on a ring of `u` sites."""

    def __init__(self, point: Point, u: int | None = None) -> None:
        self.point, self.u, self.branches = point, u, DelayedBranches(point)
        self.conserved = self.branches.conserved
        self.complete = u is not None and u <= LONGEST_RING

    @cached_property
    def z2(self) -> float | None:
        """Long waves decay at the rate z₂k². NaN where that series does not exist."""
        if self.conserved != 1:
            return None
        form, floats = linearised(self.point).active, self.point.floats
        if not floats([expanded(moments(form, 1)[1, 0], form.names)])[0]:
            return math.nan
        return float(floats([series(form, 2)[1]])[0])

    @cached_property
    def uniform(self) -> Growth:
        """At k = 0, without the conserved modes."""
        pencil = self.branches.stencil.pencil(np.zeros(1), self.conserved + self.branches.idle)
        if pencil.size == pencil.conserved and not pencil.longest.any():
            return Growth(-math.inf, -math.inf)
        return growth_of(pencil)

    @cached_property
    def long_waves(self) -> str | None:
        if self.z2 is None:
            return None
        if self.uniform.verdict != STABLE:
            return self.uniform.verdict
        return STABLE if self.z2 > 0 else UNSTABLE if self.z2 < 0 else MARGINAL

    def _on_ring(self, k: Array) -> Array:
        """The wave numbers themselves, or on a ring their neighbours that fit."""
        if self.u is None:
            return k
        j = np.floor(k * self.u / (2 * np.pi))[:, None] + [0, 1]
        j = np.unique(j[(j >= 1) & (j <= self.u // 2)])
        return np.where(2 * j == self.u, np.pi, 2 * np.pi * j / self.u)

    @cached_property
    def _grid(self) -> Array:
        if self.u is not None and self.complete:
            return self._on_ring(2 * np.pi * np.arange(self.u // 2 + 1) / self.u)
        even = np.linspace(0, np.pi, 17 + 16 * len(self.branches.offsets))[1:]
        return self._on_ring(np.append(even[0] * 4.0 ** np.arange(-4, 0), even))

    def excess(self, k: Array, roots: Array) -> Array:
        """Re z, without the factor that makes it vanish for long waves."""
        return roots.real / (4 * np.sin(k / 2) ** 2 if self.conserved else 1)

    @cached_property
    def waves(self) -> tuple[Array, Array]:
        """k and the leading z: on a grid, and at the summits of the excess between its points."""
        k = self._grid
        if not k.size:
            return k, k + 0j
        roots = self.branches.leading(k)
        if self.complete:
            return k, roots
        excess = np.pad(self.excess(k, roots), 1, constant_values=(np.inf, -np.inf))
        peaks = np.flatnonzero((excess[1:-1] > excess[:-2]) & (excess[1:-1] >= excess[2:]))
        added = [self._summit(k, roots[n], n) for n in peaks[np.argsort(-excess[1 + peaks])][:3]]
        if self.z2 is not None and self.z2 < 0 and not roots[0].real > 0:
            added += (k[0] * 4.0 ** np.arange(-16, 0)).tolist()
        if not (more := self._on_ring(np.array(added))).size:
            return k, roots
        return np.append(k, more), np.append(roots, self.branches.leading(more))

    def _summit(self, grid: Array, root: complex, n: int) -> float:
        low, best, high = grid[n - 1], grid[n], grid[min(n + 1, len(grid) - 1)]
        for _ in range(5):
            k = np.linspace(low, high, 33)
            roots = self.branches.follow(k, root)
            m = int(np.nan_to_num(self.excess(k, roots), nan=-np.inf).argmax())
            if np.isnan(roots[m]):
                break
            low, best, high, root = k[max(m - 1, 0)], k[m], k[min(m + 1, 32)], roots[m]
        return float(best)

    @property
    def uniform_margin(self) -> float:
        growth = self.uniform
        if growth.verdict == UNDECIDED:
            return math.nan
        return -growth.sure_rate

    def margin(self) -> tuple[float, float | None]:
        """A number that is positive where the sampled waves decay, and a wave that sets it."""
        if self.branches.idle:
            return -1.0, None
        found: list[tuple[float, float | None]] = []
        if self.u is None and self.z2:
            found.append((self.z2, 0.0))
            if self.z2 < 0:
                return found[0]
        if (k := self._grid[:: 1 + len(self._grid) // 24]).size:
            # A very long delay has too many roots to count, but one that grows is soon found.
            excess = self.excess(k, candidates(self.branches.pencil(k), 8, 2)[:, 0])
            if (excess > 1e-3 * self.branches.scale / (1 + self.branches.scale * self._lag)).any():
                return -float(np.nanmax(excess)), float(k[np.nanargmax(excess)])
        k, roots = self.waves
        # A real part that is too small for its precision comes out as 0.
        margins = np.where(roots.real == 0, np.nan, -self.excess(k, roots))
        found += zip(margins.tolist(), k.tolist(), strict=True)
        # Where all waves are alike, rounding must not pick one of them.
        found.append((self.uniform_margin - 1e-14 * np.nan_to_num(np.abs(self.uniform.root)), 0.0))
        # A wave that could not be solved matters only if no other grows.
        return min(found, key=lambda pair: 0 if math.isnan(pair[0]) else pair[0])

    @property
    def _lag(self) -> float:
        return float(self.branches.lags.max())

    def decide(self) -> Decision:
        k, roots = self.waves
        if (growing := k[roots.real > 0]).size or self.uniform.verdict == UNSTABLE:
            witnesses = growing[np.argsort(-roots.real[roots.real > 0])][:1].tolist()
            bands = tuple((x / 4, x, min(4 * x, math.pi)) for x in witnesses)
            return Decision(UNSTABLE, self.long_waves, (), bands)
        verdicts = [self.uniform.verdict, STABLE if (roots.real < 0).all() else UNDECIDED]
        if self.u is None and self.long_waves is not None:
            verdicts.append(self.long_waves)
        if worst(verdicts) in (STABLE, MARGINAL) and not self.complete:
            # Below the start, the series and the samples speak for the conserved branch.
            start = self._grid[0] if self.u is not None else self._grid[3 if self.z2 == 0 else 1]
            if not axis_is_clear(self.branches, start if self.conserved else 0.0):
                verdicts.append(UNDECIDED)
        verdict = worst([*verdicts, MARGINAL if self.branches.idle else STABLE])
        return Decision(verdict, self.long_waves, (0.0,) if verdict == MARGINAL else ())


def axis_is_clear(branches: DelayedBranches, start: float) -> bool:
    """Whether the relation p(iω, k) = 0 has no solution with start ≤ k ≤ π.

    A box in (ω, k) is cleared when p's tangent plane stays farther from 0 than Taylor's remainder
    and the rounding can make up for. Other boxes are halved.
    """
    j, lag, shift = branches.powers, branches.lags, np.abs(branches.shifts)
    centres = np.array([[0.0], [(np.pi + start) / 2]])
    radii, spent = np.array([[2.001 * branches.scale], [(np.pi - start) / 2]]), 0
    while size := centres.shape[1]:
        spent += size
        if spent > _BOXES or size * len(j) > 10 * _BOXES or not radii.min() > 1e-100:
            return False
        value, along_z, along_k = branches.gradient(centres[1], 1j * centres[0])
        edges = np.array([1j * along_z, along_k]) * radii
        # The image of the box is a parallelogram. One of these directions parts it from 0.
        normals = np.exp(-1j * np.angle(np.array([value, *(1j * edges)])))
        spread = np.abs((edges[:, None] * normals).real).sum(axis=0)
        clearance = (np.abs((value * normals).real) - spread).max(axis=0)

        top = (np.abs(centres[0]) + radii[0])[:, None]
        p0, p1, p2 = (
            np.abs(branches.coefficients) * factor * top ** np.maximum(j - n, 0)
            for n, factor in enumerate([1, j, j * (j - 1)])
        )
        in_omega = (p2.sum(axis=1) + 2 * p1 @ lag + p0 @ lag**2) * radii[0] ** 2 / 2
        in_k = p0 @ shift**2 * radii[1] ** 2 / 2
        mixed = (p1 @ shift + p0 @ (lag * shift)) * radii[0] * radii[1]
        rounding = 1e-15 * (p0 @ (4 + j + 4 * shift) + top[:, 0] * (p0 @ lag))
        kept = ~(clearance > in_omega + in_k + mixed + rounding)
        if (np.abs(value) + np.abs(edges).sum(axis=0) < rounding)[kept].any():
            return False

        # Halve the side that does most to hide the answer.
        blur = np.array([in_omega, in_k]) + np.where(clearance > 0, 0, np.abs(edges))
        cut = np.arange(2)[:, None] == blur[:, kept].argmax(axis=0)
        centres, radii = centres[:, kept], radii[:, kept] / (1 + cut)
        centres = np.hstack([centres - cut * radii, centres + cut * radii])
        radii = np.tile(radii, 2)
    return True
