"""Which theory a finite topology calls for, and the verdict where no wave keeps its shape."""

from __future__ import annotations

import math

from .._model.errors import BullwhipError
from .._model.lattice import lattice
from .._model.model import Model, is_uniform
from .._model.topology import Line, Ring, Topology
from .characteristic import linearised
from .finite_spectrum import finite_growth
from .line_spectrum import Spectrum, exact_spectrum, followed
from .rightmost import NO_ROOT

MAX_SITES = 1_000_000
_COUNTED = 250  # unknowns of the short line from which the roots of a long one are followed


def has_waves(model: Model, topology: Topology | None) -> bool:
    """Whether the dispersion relation tells all."""
    return topology is None or (isinstance(topology, Ring) and is_uniform(model))


def spectrum(model: Model, topology: Topology, sign_only: bool = False) -> Spectrum:
    if topology.u > MAX_SITES:
        raise BullwhipError(
            f"The linear theory of {topology} is too large: the limit is {MAX_SITES:,} sites. "
            "Use fewer, or simulate()."
        )
    guess = NO_ROOT
    if isinstance(topology, Line) and is_uniform(model, topology):
        linearised(model)
        exact = not model._law.delays
        if exact and (found := exact_spectrum(model, topology)):
            return found
        # The rightmost root of a long line is close to that of a short one.
        short = max(_COUNTED // len(model.fields), 5 * sum(model._law.reach))
        if topology.u > 2 * short and (exact or not sign_only):
            growth = finite_growth(lattice(model, Line(short)))
            guess = growth.root
            if exact and growth.is_sharp and (found := followed(model, guess, short, topology.u)):
                return found
    growth = finite_growth(lattice(model, topology), sign_only, guess)
    if growth.high == -math.inf:  # Nothing moves but a conserved total.
        return Spectrum(growth.verdict, False, 0j)
    bounds = None if growth.is_sharp else (growth.low, growth.high)
    return Spectrum(growth.verdict, False, complex(growth.rate, growth.root.imag), bounds)
