"""The fastest-growing wave. This measures growth; whether there is any is decided elsewhere."""

from __future__ import annotations

import numpy as np
from scipy.optimize import brentq

from bullwhip._analysis.numeric.outcomes import Decision
from bullwhip._analysis.numeric.rightmost_roots import NO_ROOT
from bullwhip._base.numbers import Array

from .delayed_branches import AnyBranches


def fastest_wave(branches: AnyBranches, decision: Decision) -> tuple[float, complex]:
    """The k in [0, π] with the largest Re z, and that z."""
    # The proven bands get points of their own, so that none is too narrow for the grid.
    bands = [np.append(np.linspace(a, b, 17), witness) for a, witness, b in decision.growing]
    coarse = np.linspace(0, np.pi, 33 + 16 * len(branches.offsets))
    k = np.unique(np.concatenate([coarse, *(band[1:-2] for band in bands), [b[-1] for b in bands]]))
    roots = branches.leading(k)
    k, roots = k[np.isfinite(roots)], roots[np.isfinite(roots)]
    growth = np.pad(roots.real, 1, constant_values=-np.inf)
    peaks = np.flatnonzero((roots.real >= growth[:-2]) & (roots.real >= growth[2:]))
    highest = peaks[np.argsort(-roots.real[peaks], kind="stable")][:4]
    summits = (_summit(branches, k, roots, n) for n in highest)
    return max(summits, key=lambda wave: wave[1].real, default=(0.0, NO_ROOT))


def _summit(branches: AnyBranches, k: Array, roots: Array, n: int) -> tuple[float, complex]:
    def leading(at: float) -> complex:
        return complex(branches.leading(np.array([at]))[0])

    def rise(at: float) -> float:
        return branches.slope(at, leading(at)).real

    best = float(k[n]), complex(roots[n])
    if 0 < n < len(k) - 1:
        low, high = (k[n], k[n + 1]) if rise(k[n]) > 0 else (k[n - 1], k[n])
        if rise(low) > 0 > rise(high):
            top = float(brentq(rise, low, high, xtol=1e-12))
            return max(best, (top, leading(top)), key=lambda wave: wave[1].real)
    return best


def fastest_on_ring(
    branches: AnyBranches, u: int, uniform: list[complex], decision: Decision
) -> tuple[float, complex]:
    """The same among the waves k = 2πj/u, and the `uniform` modes that count."""
    if u <= 20_000:
        j = np.arange(1, u // 2 + 1)
    else:
        guesses = [fastest_wave(branches, decision)[0], *(k for _, k, _ in decision.growing)]
        near = np.round(np.array(guesses) * u / (2 * np.pi))[:, None] + np.arange(-2, 3)
        j = np.unique(np.clip(np.append(near, np.linspace(1, u // 2, 2000).round()), 1, u // 2))
    k = np.where(2 * j == u, np.pi, 2 * np.pi * j / u)
    waves = list(zip(k.tolist(), branches.leading(k).tolist(), strict=True))
    waves += [(0.0, root) for root in uniform]
    known = [wave for wave in waves if not np.isnan(wave[1])]
    return max(known, key=lambda wave: wave[1].real, default=(0.0, NO_ROOT if waves else 0j))
