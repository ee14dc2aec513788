"""Which theory a finite topology calls for, and the verdict where no wave keeps its shape."""

from __future__ import annotations

import math

from bullwhip._analysis.numeric.rightmost_roots import NO_ROOT
from bullwhip._analysis.waves.characteristic_polynomial import linearised
from bullwhip._base.errors import BullwhipError
from bullwhip._model.core.point import Point
from bullwhip._model.core.topology import Line, Ring, Topology
from bullwhip._model.core.uniformity import is_uniform
from bullwhip._model.sites.lattice import lattice

from .line_spectrum import Spectrum, exact_spectrum, followed
from .site_spectrum import finite_growth

MAX_SITES = 1_000_000
_COUNTED = 250  # unknowns of the short line from which the roots of a long one are followed


def has_waves(point: Point, topology: Topology | None) -> bool:
    """Whether the dispersion relation tells all."""
    return topology is None or (isinstance(topology, Ring) and is_uniform(point))


def spectrum(point: Point, topology: Topology, sign_only: bool = False) -> Spectrum:
    if topology.u > MAX_SITES:
        raise BullwhipError(
            f"The linear theory of {topology} is too large: the limit is {MAX_SITES:,} sites. "
            "Use fewer, or simulate()."
        )
    guess = NO_ROOT
    if isinstance(topology, Line) and is_uniform(point, topology):
        linearised(point)
        exact = not point.law.delays
        if exact and (found := exact_spectrum(point, topology)):
            return found
        # The rightmost root of a long line is close to that of a short one.
        short = max(_COUNTED // len(point.law.fields), 5 * sum(point.law.reach))
        if topology.u > 2 * short and (exact or not sign_only):
            growth = finite_growth(lattice(point, Line(short)))
            guess = growth.root
            if exact and growth.is_sharp and (found := followed(point, guess, short, topology.u)):
                return found
    growth = finite_growth(lattice(point, topology), sign_only, guess)
    if growth.high == -math.inf:  # Nothing moves but a conserved total.
        return Spectrum(growth.verdict, False, 0j)
    bounds = None if growth.is_sharp else (growth.low, growth.high)
    return Spectrum(growth.verdict, False, complex(growth.rate, growth.root.imag), bounds)
