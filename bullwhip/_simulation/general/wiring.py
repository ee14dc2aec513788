"""A model on a topology, as the arrays that the general time loop evaluates."""

from __future__ import annotations

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from bullwhip._base import limits
from bullwhip._base.errors import BullwhipError
from bullwhip._base.numbers import Array
from bullwhip._model.core.topology import Ring, Topology
from bullwhip._model.sites.dataflow import RATE, RECALL, SHIFT, Operation
from bullwhip._model.sites.lattice import Lattice
from bullwhip._model.sites.network import Network
from bullwhip._simulation.vector.loops import FLOAT_BYTES, NARROW, aligned

from .arrays import AT_END, BULK, IDLE, LINE, NEAR_END, NETWORK, RING, System
from .rate_source import ROLE, row_program

_SHARED: WeakKeyDictionary[Lattice, tuple[System, list[Array]]] = WeakKeyDictionary()
_ROW_ALLOWANCE = 4  # times the memory for frames: a run can save fewer frames, but needs every row


class _Links(NamedTuple):
    """A network's links, as `System` holds them."""

    starts: Array
    customers: Array
    shares: Array


def system(sites: Lattice, address: int) -> System:
    """The system for one run, whose compiled rates are at this address.

    It has rows of its own. All else is shared by the runs on this lattice, which may be many.
    """
    program = row_program(sites.point.law)
    u = sites.u
    if FLOAT_BYTES * u * len(program.rows) > _ROW_ALLOWANCE * limits.FRAME_BYTES:
        raise BullwhipError(
            f"This model is too large to run on {sites.topology}.", "Use fewer sites."
        )
    rows = aligned(len(program.rows), u + 1)
    if sites not in _SHARED:
        _SHARED[sites] = _wiring(sites, rows.shape[1]), list(map(sites.value, program.constants))
    wiring, values = _SHARED[sites]
    for constant, value in zip(program.constants, values, strict=True):
        rows[program.rows[constant], : u + 1] = value
    roles = rows[program.rows[ROLE]]
    roles[:u] = BULK
    roles[u:] = IDLE
    roles[sites.edges] = NEAR_END
    roles[u] = IDLE if isinstance(sites.topology, Ring) else AT_END
    return wiring._replace(rows=rows, address=address)


def _wiring(sites: Lattice, width: int) -> System:
    """All of a system but its rows and its address."""
    shape = _shape(sites.topology)
    links = _links(sites.downstream, width) if shape == NETWORK else _no_links()
    beyond = [sites.beyond(op.place) if op.kind == SHIFT else 0.0 for op in sites.flow.operations]
    return System(
        rows=np.empty((0, width)),
        operations=_operations(sites),
        beyond=np.array(beyond),
        starts=links.starts,
        customers=links.customers,
        shares=links.shares,
        edges=np.unique(sites.edges - sites.edges % NARROW).astype(np.int64),
        shape=shape,
        u=sites.u,
        fields=len(sites.point.law.fields),
        address=0,
    )


def _shape(topology: Topology) -> int:
    if isinstance(topology, Network):
        return NETWORK
    return RING if isinstance(topology, Ring) else LINE


def _operations(sites: Lattice) -> Array:
    """The dataflow as a table of integers.

    The DETAIL is the field of a RATE, the delayed row of a RECALL, and the offset of a SHIFT.
    A MASKED shift reads 0 at site u+1. The history needs only the operations that are REMEMBERED.
    """
    law, flow = sites.point.law, sites.flow
    rows = row_program(law).rows
    delayed = [op.place for op in flow.operations if op.kind == RECALL]
    remembered = flow.needed_for([place._replace(delay="") for place in delayed])

    def encoded(operation: Operation) -> list[int]:
        kind, place = operation.kind, operation.place
        if kind == RATE:
            detail = law.fields.index(place.field)
        elif kind == RECALL:
            detail = delayed.index(place)
        else:
            detail = 0 if place.offset is None else place.offset
        read = rows[operation.reads[0].symbol] if operation.reads else 0
        masked = place.rate or place.masked
        return [kind, rows[place.symbol], read, detail, masked, place in remembered]

    return np.array([encoded(operation) for operation in flow.operations], np.int64)


def _no_links() -> _Links:
    return _Links(np.zeros(0, np.int64), np.zeros((0, NARROW), np.int64), np.zeros((0, NARROW)))


def _links(matrix: sparse.csr_array, width: int) -> _Links:
    """The matrix in sliced ELLPACK form.

    Each vector of sites takes one link of each site at a time. Shares of 0 fill the gaps.
    """
    links_per_site = np.pad(np.diff(matrix.indptr), (0, width - matrix.shape[0]))
    rounds_per_vector = links_per_site.reshape(-1, NARROW).max(axis=1)
    starts = np.append(0, np.cumsum(rounds_per_vector)).astype(np.int64)

    site_of_link = np.repeat(np.arange(width), links_per_site)
    rank_at_site = np.arange(len(site_of_link)) - matrix.indptr[site_of_link]
    vector, lane = np.divmod(site_of_link, NARROW)
    places = starts[vector] + rank_at_site, lane

    customers = np.zeros((starts[-1], NARROW), np.int64)
    customers[places] = matrix.indices
    shares = np.zeros((starts[-1], NARROW))
    shares[places] = matrix.data
    return _Links(starts, customers, shares)
