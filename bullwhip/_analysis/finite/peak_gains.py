"""The frequencies that matter to a finite system, and each site's peak among them."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from bullwhip._analysis.numeric.irreducible_blocks import moving_unknowns, selected
from bullwhip._analysis.numeric.time_marching import spectral_bound
from bullwhip._base.numbers import Array
from bullwhip._model.sites.lattice import Lattice
from bullwhip._model.sites.signals import Target

from .gains import Gains

_FLOOR = -1e9  # stands for the logarithm of 0 where differences are taken
_LARGE = 20_000  # sites past which a peak is resolved less finely


class FrequencyResponse:
    """`root` is the rightmost one, which makes the narrowest resonance."""

    def __init__(self, sites: Lattice, root: complex) -> None:
        self.sites, self.root = sites, root

    @cached_property
    def scale(self) -> float:
        """Past this frequency, every site passes on less than it receives."""
        moving, entries = moving_unknowns(self.sites), self.sites.linear().entries
        entries = selected(entries, moving[entries.columns])
        moduli = entries._replace(values=np.abs(entries.values))
        return spectral_bound(moduli.matrix((len(moving),) * 2)) or 1.0

    def grid(self) -> Array:
        """Frequencies that are closer than the narrowest resonance is wide, up to a limit."""
        damping, top = abs(np.nan_to_num(self.root.real)) or self.scale, 2 * self.scale
        # A delay d makes ripples that are 2π/d apart.
        ripples = 2 * top * self.sites.linear().entries.delays.max(initial=0)
        fine = 1 if self.sites.u > _LARGE else 4
        even = np.linspace(
            0, top, int(np.clip(max(2 * top / damping, ripples), 50 * fine, 400 * fine))
        )
        slowest = min(damping, self.scale) / (30 * np.sqrt(self.sites.u))
        spread = np.geomspace(slowest, 100 * top, int(4 * fine * np.log10(100 * top / slowest)))
        resonance = abs(self.root.imag) + damping * np.linspace(-2, 2, 9)
        omega = np.unique(np.concatenate([even, spread, resonance[resonance > 0]]))
        return omega[np.diff(omega, prepend=-np.inf) > 1e-6 * omega]

    def amplifies(self) -> bool:
        """Whether a wobble in the last field at site u+1 grows, and more than a lasting change."""
        name = self.sites.point.law.fields[-1]
        gains, target = Gains(self.sites, [name]), Target(name)
        [[lasting]] = gains.logs(np.zeros(1), target)
        level, grid = np.maximum(lasting[:, -1], 0) + 1e-7, self.grid()
        grid = grid[(grid > 0) & (grid < 2 * self.scale)]
        # Every eighth frequency first, since one that is amplified settles it.
        omega = grid[np.argsort(np.arange(len(grid)) % 8, kind="stable")]
        return any((logs[..., -1] > level).any() for logs in gains.logs(omega, target))

    def peaks(self, gains: Gains, target: Target, output: int) -> tuple[Array, Array]:
        """Each site's largest ln gain, and its frequency."""

        def sample(frequencies: Array) -> Array:
            parts = gains.logs(frequencies, target)
            return np.vstack([np.maximum(part[:, :-1, output], _FLOOR) for part in parts])

        omega, flat = self.grid(), 1e-3 if self.sites.u > _LARGE else 1e-5
        logs = sample(omega)
        # Split the gaps beside each local maximum that could be a site's highest, until it is flat.
        for _ in range(30):
            middle = logs[1:-1]
            rows, sites = np.nonzero(
                (middle >= logs[:-2]) & (middle >= logs[2:]) & (middle > _FLOOR)
            )
            drop = middle[rows, sites] - np.minimum(logs[rows, sites], logs[rows + 2, sites])
            rows = np.unique(
                rows[(drop > flat) & (middle[rows, sites] + drop >= logs.max(axis=0)[sites])]
            )
            if not rows.size:
                break
            gaps = np.union1d(rows, rows + 1)
            parts = np.arange(1, 4) / 4 if len(gaps) < 20 else np.array([0.5])
            added = (omega[gaps, None] + np.diff(omega)[gaps, None] * parts).ravel()
            places = np.repeat(gaps + 1, len(parts))
            omega, logs = np.insert(omega, places, added), np.insert(logs, places, sample(added), 0)
        return _vertices(omega, logs)


def _vertices(omega: Array, logs: Array) -> tuple[Array, Array]:
    """The top of the parabola through each column's highest point and its two neighbours."""
    sites = np.arange(logs.shape[1])
    # A gain that only falls from ω = 0 must not get a peak from rounding.
    best = np.where(logs.max(axis=0) - logs[0] > 1e-11, logs.argmax(axis=0), 0)
    n = np.clip(best, 1, len(omega) - 2)
    left, right = (
        (logs[n + s, sites] - logs[n, sites]) / (omega[n + s] - omega[n]) for s in (-1, 1)
    )
    curvature = (right - left) / (omega[n + 1] - omega[n - 1])
    slope = left + curvature * (omega[n] - omega[n - 1])
    step = np.divide(
        -slope, 2 * curvature, out=np.zeros_like(slope), where=(n == best) & (curvature < 0)
    )
    top = logs[best, sites] + slope * step / 2
    return np.where(top > _FLOOR, top, -np.inf), omega[best] + step
