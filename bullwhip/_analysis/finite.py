"""Which theory a finite topology calls for, and the verdict where no wave keeps its shape."""

from __future__ import annotations

import math

import numpy as np

from .._model.errors import BullwhipError
from .._model.lattice import lattice
from .._model.model import Model, is_uniform
from .._model.topology import Line, Ring, Topology
from .characteristic import linearised
from .finite_spectrum import finite_growth
from .line_spectrum import Spectrum, exact_spectrum, followed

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
    if is_uniform(model):
        _require_steady_ends(model, topology)
    if isinstance(topology, Line) and is_uniform(model):
        linearised(model)
        if not model._law.delays and (found := _on_uniform_line(model, topology)):
            return found
    growth = finite_growth(lattice(model, topology), sign_only)
    if growth.high == -math.inf:  # Nothing moves but a conserved total.
        return Spectrum(growth.verdict, False, 0j)
    bounds = None if growth.is_sharp else (growth.low, growth.high)
    return Spectrum(growth.verdict, False, complex(growth.rate, growth.root.imag), bounds)


def _on_uniform_line(model: Model, line: Line) -> Spectrum | None:
    if found := exact_spectrum(model, line):
        return found
    short = max(_COUNTED // len(model.fields), 5 * sum(model._law.reach))
    if line.u <= 4 * short:
        return None
    growth = finite_growth(lattice(model, Line(short)))
    return followed(model, growth.root, short, line.u) if growth.is_sharp else None


def _require_steady_ends(model: Model, topology: Topology) -> None:
    """A state that is steady in the bulk need not be so where the ends have their own rules."""
    law = model._law
    if not (law.written_ends or law.at_end):
        return
    if isinstance(topology, Line):
        topology = Line(min(topology.u, 2 * sum(law.reach) + 1))
    sites = lattice(model, topology)
    state = sites.steady.T.ravel()
    rounding = 1e-9 * (abs(sites.linear().matrix()[:, : len(state)]) @ np.abs(state)) + 1e-13
    if (moving := np.abs(sites.rates(sites.steady).T.ravel()) > rounding).any():
        name = model.fields[moving.argmax() % len(model.fields)]
        raise BullwhipError(
            f"The uniform state is steady in the bulk, but {name} moves at an end of the chain, "
            "so there is nothing to linearise about. Check the rules for the ends, and that no "
            "limit such as a buffer binds in the steady state. simulate() still works."
        )
