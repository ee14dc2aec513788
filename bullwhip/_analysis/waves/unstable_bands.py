"""The bands of wave numbers that grow, each with its fastest wave."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from bullwhip._analysis.numeric.outcomes import Decision
from bullwhip._base.numbers import Array

from .delayed_branches import AnyBranches
from .fastest_wave import SAMPLES_PER_OFFSET

_BASE_SAMPLES = 17
_BAND_SAMPLES = 9  # between two neighbouring edges, these included
_EDGE_GROWTH = 1e-14  # of the size of the roots: what rounding leaves of 0 at a band's edge
_PEAK_ACCURACY = 1e-3  # of the spacing of the samples


class Band(NamedTuple):
    """Wave numbers from about `low` to about `high`, of which `peak` grows fastest."""

    low: float
    peak: float
    high: float


def unstable_bands(branches: AnyBranches, decision: Decision) -> list[Band]:
    """The bands in [0, π], by rising k."""
    if not decision.growing:
        return []
    k = _samples(branches, decision)
    growth = branches.leading(k).real
    grows = growth > _EDGE_GROWTH * branches.scale
    changes = np.flatnonzero(np.diff(grows, prepend=False, append=False))
    bands = []
    for first, past in changes.reshape(-1, 2):
        highest = first + int(np.argmax(growth[first:past]))
        low, high = k[max(first - 1, 0)], k[min(past, len(k) - 1)]
        bands.append(Band(low, _peak_near(branches, k, highest, growth[highest]), high))
    return bands


def _samples(branches: AnyBranches, decision: Decision) -> Array:
    """An even grid, and points between the decision's edges, lest a band or a gap be missed."""
    even = np.linspace(0, np.pi, _BASE_SAMPLES + SAMPLES_PER_OFFSET * len(branches.offsets))
    edges = np.unique(decision.growing)
    return np.unique(np.append(even, np.linspace(edges[:-1], edges[1:], _BAND_SAMPLES)))


def _peak_near(branches: AnyBranches, k: Array, n: int, growth: float) -> float:
    """The fastest wave between the neighbours of the sample n, which has this growth rate."""
    if n in (0, len(k) - 1):  # Re z is even about k = 0 and about k = π.
        return float(k[n])
    best = minimize_scalar(
        lambda at: -branches.leading(np.array([at]))[0].real,
        bounds=(k[n - 1], k[n + 1]),
        options={"xatol": _PEAK_ACCURACY * (k[n + 1] - k[n - 1])},
    )
    return float(best.x if -best.fun > growth else k[n])
