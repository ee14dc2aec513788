"""Which theory a finite topology calls for, and the verdict where no wave keeps its shape."""

from __future__ import annotations

import math

from .._model.errors import BullwhipError
from .._model.lattice import lattice
from .._model.model import Model, is_uniform
from .._model.topology import Line, Ring, Topology
from .characteristic import linearised
from .decision import UNDECIDED
from .finite_spectrum import finite_growth
from .line_spectrum import Spectrum, rightmost

MAX_SITES = 1_000_000


def has_waves(model: Model, topology: Topology | None) -> bool:
    """Whether the dispersion relation tells all."""
    return topology is None or (isinstance(topology, Ring) and is_uniform(model))


def spectrum(model: Model, topology: Topology, sign_only: bool = False) -> Spectrum:
    if topology.u > MAX_SITES:
        raise BullwhipError(
            f"The linear theory of {topology} is too large: the limit is {MAX_SITES:,} sites. "
            "Use fewer, or simulate()."
        )
    if isinstance(topology, Line) and is_uniform(model):
        linearised(model)
        if not model._law.delays:
            found = rightmost(model, topology)
            if found.verdict != UNDECIDED:
                return found
    growth = finite_growth(lattice(model, topology), sign_only)
    if growth.high == -math.inf:  # Nothing moves but a conserved total.
        return Spectrum(growth.verdict, False, 0j)
    bounds = None if growth.is_sharp else (growth.low, growth.high)
    return Spectrum(growth.verdict, False, complex(growth.rate, growth.root.imag), bounds)
