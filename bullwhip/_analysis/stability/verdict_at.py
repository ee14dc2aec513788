"""The verdict of `stability` alone, without the search for the leading wave."""

from __future__ import annotations

from bullwhip._analysis.finite.spectrum import has_waves, spectrum
from bullwhip._analysis.waves.verdict import decide
from bullwhip._model.core.point import Point
from bullwhip._model.core.topology import Topology


def verdict_at(point: Point, topology: Topology | None) -> str:
    """The verdict on these sites, or on the infinite chain."""
    if topology is None:
        return decide(point).verdict
    if has_waves(point, topology):
        return decide(point, topology.u).verdict
    return spectrum(point, topology).verdict
