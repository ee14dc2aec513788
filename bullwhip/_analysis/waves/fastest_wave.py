"""The fastest-growing wave. This measures growth; whether there is any is decided elsewhere."""

from __future__ import annotations

import numpy as np
from scipy.optimize import brentq

from bullwhip._analysis.numeric.growth import NO_ROOT
from bullwhip._analysis.numeric.outcomes import Decision
from bullwhip._base.numbers import Array

from .delayed_branches import AnyBranches

LONGEST_RING = 20_000  # on which every wave is solved for. Longer ones are sampled, to save time.
SAMPLES_PER_OFFSET = 16  # Each further offset of the stencil may add an oscillation to z(k).

# Rules of thumb, which trade time against the chance of missing the highest peak.
_BASE_SAMPLES = 33
_BAND_SAMPLES = 17
_REFINED_PEAKS = 4
_LONG_RING_SAMPLES = 2000
_RING_NEIGHBOURS = 2  # waves of a long ring that are tried on each side of a guess
_WAVENUMBER_TOLERANCE = 1e-12  # far below the digits that are printed
# Re z is even about k = 0 and k = π, so its slope there tells nothing. It is taken this share of
# the first gap away. A peak that is nearer still is no higher, to the digits that are printed.
_BESIDE_END = 1e-3
_SAME_GROWTH = 1e-13  # of |z|. A peak beside an end must be higher by more than this rounding.

Wave = tuple[float, complex]  # k and z


def _growth_rate(wave: Wave) -> float:
    return wave[1].real


def ring_wavenumbers(j: Array, u: int) -> Array:
    """k = 2πj/u, with exactly π for the shortest wave of an even ring."""
    return np.where(2 * j == u, np.pi, 2 * np.pi * j / u)


def fastest_wave(branches: AnyBranches, decision: Decision) -> Wave:
    """The k in [0, π] with the largest Re z, and that z: the best of a grid's refined peaks."""
    grids = [np.linspace(0, np.pi, _BASE_SAMPLES + SAMPLES_PER_OFFSET * len(branches.offsets))]
    # The proven bands get points of their own, so that none is too narrow for the grid.
    for low, witness, high in decision.growing:
        inner = np.linspace(low, high, _BAND_SAMPLES)[1:-1]
        grids.append(np.append(inner, witness))
    k = np.unique(np.concatenate(grids))
    roots = branches.leading(k)
    is_known = ~np.isnan(roots)
    k, roots = k[is_known], roots[is_known]

    padded = np.pad(roots.real, 1, constant_values=-np.inf)
    peaks = np.flatnonzero((roots.real >= padded[:-2]) & (roots.real >= padded[2:]))
    highest = peaks[np.argsort(-roots.real[peaks], kind="stable")][:_REFINED_PEAKS]
    maxima = (_maximum_near(branches, k, roots, n) for n in highest)
    return max(maxima, key=_growth_rate, default=(0.0, NO_ROOT))


def _maximum_near(branches: AnyBranches, k: Array, roots: Array, n: int) -> Wave:
    """Solve d(Re z)/dk = 0 by Brent's method, if it changes sign next to the sample n."""

    def leading(at: float) -> complex:
        return complex(branches.leading(np.array([at]))[0])

    def rise(at: float) -> float:
        """Where two branches meet there is no slope, and the search may as well end there."""
        return float(np.nan_to_num(branches.slope(at, leading(at)).real))

    sample = float(k[n]), complex(roots[n])
    if len(k) == 1:
        return sample
    last = len(k) - 1
    inner = k.copy()
    inner[0] += _BESIDE_END * (k[1] - k[0])
    inner[last] -= _BESIDE_END * (k[last] - k[last - 1])
    neighbour = n + 1 if rise(inner[n]) > 0 else n - 1
    if not 0 <= neighbour <= last:
        return sample
    low, high = sorted([inner[n], inner[neighbour]])
    if not rise(low) > 0 > rise(high):
        return sample
    top = float(brentq(rise, low, high, xtol=_WAVENUMBER_TOLERANCE))
    root = leading(top)
    rounding = _SAME_GROWTH * abs(root) if n in (0, last) else 0
    return (top, root) if root.real > roots[n].real + rounding else sample


def fastest_on_ring(
    branches: AnyBranches, u: int, uniform: list[complex], decision: Decision
) -> Wave:
    """The fastest among the waves k = 2πj/u, and the `uniform` modes that count."""
    j = np.arange(1, u // 2 + 1) if u <= LONGEST_RING else _likely_waves(branches, u, decision)
    k = ring_wavenumbers(j, u)
    waves = list(zip(k.tolist(), branches.leading(k).tolist(), strict=True))
    waves += [(0.0, root) for root in uniform]
    if not waves:
        return 0.0, 0j
    known = [(at, root) for at, root in waves if not np.isnan(root)]
    return max(known, key=_growth_rate, default=(0.0, NO_ROOT))


def _likely_waves(branches: AnyBranches, u: int, decision: Decision) -> Array:
    """The j of a long ring: near the infinite chain's fastest, near witnesses, and a grid."""
    fastest, _ = fastest_wave(branches, decision)
    guesses = np.array([fastest, *(witness for _, witness, _ in decision.growing)])
    steps = np.arange(-_RING_NEIGHBOURS, _RING_NEIGHBOURS + 1)
    near = np.round(guesses * u / (2 * np.pi))[:, None] + steps
    even = np.linspace(1, u // 2, _LONG_RING_SAMPLES).round()
    return np.unique(np.clip(np.append(near, even), 1, u // 2))
