"""Which theory a finite topology calls for, and the verdict where no wave keeps its shape."""

from __future__ import annotations

import math

from bullwhip._analysis.numeric.growth import NO_ROOT
from bullwhip._analysis.waves.characteristic_polynomial import linearised
from bullwhip._base.errors import BullwhipError
from bullwhip._model.core.point import Point
from bullwhip._model.core.topology import Line, Ring, Topology
from bullwhip._model.core.uniformity import is_uniform
from bullwhip._model.sites.lattice import lattice

from .line_spectrum import Spectrum, continued_spectrum, exact_spectrum
from .site_spectrum import finite_growth

MAX_SITES = 1_000_000  # Memory and time grow in proportion.
# The short line from which the roots of a long one are followed has this many unknowns, whose roots
# are still quick to count. It is also this many stencils long, so that it has a bulk.
_SHORT_UNKNOWNS = 250
_SHORT_STENCILS = 5


def has_waves(point: Point, topology: Topology | None) -> bool:
    """Whether the dispersion relation tells all."""
    return topology is None or (isinstance(topology, Ring) and is_uniform(point))


def spectrum(point: Point, topology: Topology, sign_only: bool = False) -> Spectrum:
    """The verdict and the rightmost root. With `sign_only`, only the verdict need be found."""
    if topology.u > MAX_SITES:
        raise BullwhipError(
            f"The linear theory of {topology} is too large: the limit is {MAX_SITES:,} sites.",
            "Use fewer, or simulate().",
        )
    guess = NO_ROOT
    if isinstance(topology, Line) and is_uniform(point, topology):
        linearised(point)  # It refuses a model that has no linear theory at its values.
        is_delayed = bool(point.law.delays)
        if not is_delayed:
            exact = exact_spectrum(point, topology)
            if exact is not None:
                return exact
        # The rightmost root of a long line is close to that of a short one.
        law = point.law
        short = max(_SHORT_UNKNOWNS // len(law.fields), _SHORT_STENCILS * sum(law.reach))
        if topology.u > 2 * short and not (is_delayed and sign_only):
            growth = finite_growth(lattice(point, Line(short)))
            guess = growth.root
            if growth.is_sharp and not is_delayed:
                continued = continued_spectrum(point, guess, short, topology.u)
                if continued is not None:
                    return continued
    growth = finite_growth(lattice(point, topology), sign_only, guess)
    if growth.high == -math.inf:  # Nothing moves but a conserved total.
        return Spectrum(growth.verdict, False, 0j)
    bounds = None if growth.is_sharp else (growth.low, growth.high)
    return Spectrum(growth.verdict, False, complex(growth.rate, growth.root.imag), bounds)
