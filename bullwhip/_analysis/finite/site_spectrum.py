"""The largest growth rate of any finite system, from its slopes site by site."""

from __future__ import annotations

import dataclasses

import numpy as np
from scipy.sparse.csgraph import connected_components

from bullwhip._analysis.numeric.argument_principle import roots_around
from bullwhip._analysis.numeric.characteristic_matrix import Pencil
from bullwhip._analysis.numeric.irreducible_blocks import Blocks, moving_unknowns, runs
from bullwhip._analysis.numeric.outcomes import UNDECIDED, UNSTABLE
from bullwhip._analysis.numeric.rightmost_roots import BATCHED, NO_ROOT, Growth, growth_of, largest
from bullwhip._analysis.numeric.time_marching import March
from bullwhip._analysis.waves.characteristic_polynomial import form_of
from bullwhip._analysis.waves.conservation import conserves
from bullwhip._base.numbers import Array
from bullwhip._model.core.topology import Ring, Topology
from bullwhip._model.sites.lattice import Lattice
from bullwhip._model.sites.network import Network


def largest_tangle(topology: Topology | None) -> int:
    """The most suppliers of a network that all reach each other."""
    if not isinstance(topology, Network):
        return 0
    return int(np.bincount(connected_components(topology.shares, connection="strong")[1]).max())


def closed_groups(topology: Topology | None) -> list[Array]:
    """Each set of sites, counted from 0, that passes all its output round among itself."""
    if not isinstance(topology, Network):
        return [np.arange(topology.u)] if isinstance(topology, Ring) else []
    _, labels = connected_components(topology.shares, connection="strong")
    links = topology.shares.tocoo()
    leaving = links.row[labels[links.row] != labels[links.col]]
    sites = np.flatnonzero(~np.isin(labels, labels[np.append(leaving, topology.market.nonzero())]))
    return [sites[group] for group in runs(labels[sites])]


def finite_growth(sites: Lattice, sign_only: bool = False, guess: complex = NO_ROOT) -> Growth:
    """As on a uniform ring, the mode of a total that a closed group conserves does not count."""
    blocks = Blocks(sites.linear().entries, moving_unknowns(sites))
    conserving = _conserving(sites, blocks)
    pencils = [*blocks.distinct_pencils(np.setdiff1d(blocks.active, list(conserving)))]
    growth = largest([])
    for pencil in [*pencils, *conserving.values()]:
        if pencil.size == pencil.conserved and not pencil.longest.any():
            continue
        if pencil.size <= BATCHED:
            growth = largest([growth, growth_of(pencil, sign_only)])
            continue
        for member in range(len(pencil)):
            if not (sign_only and growth.verdict == UNSTABLE):
                found = _large(pencil[np.array([member])], growth.low, sign_only, guess)
                growth = largest([growth, found])
    return growth


def _conserving(sites: Lattice, blocks: Blocks) -> dict[int, Pencil]:
    """The blocks that span a closed group, and have as many roots at 0 as the law conserves."""
    found, fields = {}, len(sites.point.law.fields)
    for group in closed_groups(sites.topology):
        labels = blocks.labels[group[:, None] * fields + np.arange(fields)]
        left = form_of(sites.point).conserved * conserves(sites.point)
        for block in np.unique(labels[0]).tolist():
            if not (left and (labels == block).any(axis=1).all()):
                continue
            pencil = blocks.pencil(np.array([block]))
            zeros = left if not pencil.is_affordable else _zeros(pencil)
            if zeros:
                found[block] = dataclasses.replace(pencil, conserved=min(zeros, left))
                left -= min(zeros, left)
    return found


def _zeros(pencil: Pencil) -> int:
    if not (norm := float(pencil.norm[0])):
        return pencil.size
    return next(filter(None, (roots_around(pencil, 0j, r * norm) for r in (1e-10, 1e-7))), 0)


def _large(pencil: Pencil, floor: float, sign_only: bool, guess: complex) -> Growth:
    """Determinants where they are cheap, and else a march in time. Each backs the other up."""

    def will_do(growth: Growth) -> bool:
        decided = growth.verdict != UNDECIDED
        return growth.is_sharp or growth.high <= floor or (sign_only and decided)

    tries = []
    if pencil.is_banded:
        pencil = pencil.balanced()
        tries.append(first := growth_of(pencil, sign_only, floor, guess))
        if will_do(first) or (first.verdict != UNDECIDED and np.isfinite(first.root)):
            return first
    tries.append(marched := March(pencil).growth(sign_only))
    if not will_do(marched) and pencil.is_affordable:
        tries.append(growth_of(pencil, sign_only, floor, marched.root))
    if will_do(tries[-1]):
        return tries[-1]
    low, high = max(growth.low for growth in tries), min(growth.high for growth in tries)
    if low > high:
        return Growth()
    roots = [growth.root for growth in tries if low <= growth.root.real <= high]
    return Growth(low, high, max(roots, key=lambda root: root.real, default=NO_ROOT))
