"""A model on a topology, as the arrays that the general time loop evaluates."""

from __future__ import annotations

from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from bullwhip._base import limits
from bullwhip._base.errors import BullwhipError
from bullwhip._base.numbers import Array
from bullwhip._model.core.topology import Ring
from bullwhip._model.expressions.symbols import Place
from bullwhip._model.sites.dataflow import RATE, RECALL, SHIFT
from bullwhip._model.sites.lattice import Lattice
from bullwhip._model.sites.network import Network
from bullwhip._simulation.vector.loops import NARROW, aligned

from .arrays import AT_END, BULK, IDLE, LINE, NEAR_END, NETWORK, RING, System
from .rate_source import ROLE, row_program

_SHARED: WeakKeyDictionary[Lattice, tuple[System, list[Array]]] = WeakKeyDictionary()


def system(sites: Lattice, address: int) -> System:
    """With rows of its own. All else is shared by the runs on this lattice, which may be many."""
    program, u = row_program(sites.point.law), sites.u
    if 8 * u * len(program.rows) > 4 * limits.FRAME_BYTES:
        raise BullwhipError(f"This model is too large to run on {sites.topology}. Use fewer sites.")
    rows = aligned(len(program.rows), u + 1)
    if sites not in _SHARED:
        _SHARED[sites] = _wiring(sites, rows.shape[1]), list(map(sites.value, program.constants))
    wiring, values = _SHARED[sites]
    for constant, value in zip(program.constants, values, strict=True):
        rows[program.rows[constant], : u + 1] = value
    roles = rows[program.rows[ROLE]]
    roles[:u], roles[u:] = BULK, IDLE
    roles[sites.edges] = NEAR_END
    roles[u] = IDLE if isinstance(sites.topology, Ring) else AT_END
    return wiring._replace(rows=rows, address=address)


def _wiring(sites: Lattice, width: int) -> System:
    law, flow = sites.point.law, sites.flow
    program = row_program(law)
    late = [op.place for op in flow.operations if op.kind == RECALL]
    remembered = flow.needed_for([place._replace(delay="") for place in late])

    def encoded(kind: int, place: Place, reads: tuple[Place, ...]) -> tuple[int, ...]:
        detail = (
            law.fields.index(place.field)
            if kind == RATE
            else late.index(place)
            if kind == RECALL
            else place.offset or 0
        )
        read = program.rows[reads[0].symbol] if reads else 0
        return (
            kind,
            program.rows[place.symbol],
            read,
            detail,
            place.rate or place.masked,
            place in remembered,
        )

    linked = isinstance(sites.topology, Network)
    starts, customers, shares = _links(sites.downstream if linked else None, width)
    return System(
        rows=np.empty((0, width)),
        operations=np.array([encoded(*operation) for operation in flow.operations], np.int64),
        beyond=np.array([sites.beyond(op.place) * (op.kind == SHIFT) for op in flow.operations]),
        starts=starts,
        customers=customers,
        shares=shares,
        edges=np.unique(sites.edges - sites.edges % NARROW).astype(np.int64),
        shape=NETWORK if linked else RING if isinstance(sites.topology, Ring) else LINE,
        u=sites.u,
        fields=len(law.fields),
        address=0,
    )


def _links(matrix: sparse.csr_array | None, width: int) -> tuple[Array, Array, Array]:
    """Each vector of sites takes one link of each site at a time. Shares of 0 fill the gaps."""
    if matrix is None:
        return np.zeros(0, np.int64), np.zeros((0, NARROW), np.int64), np.zeros((0, NARROW))
    counts = np.pad(np.diff(matrix.indptr), (0, width - matrix.shape[0]))
    starts = np.append(0, np.cumsum(counts.reshape(-1, NARROW).max(axis=1))).astype(np.int64)
    sites = np.repeat(np.arange(width), counts)
    places = starts[sites // NARROW] + np.arange(len(sites)) - matrix.indptr[sites], sites % NARROW
    customers, shares = np.zeros((starts[-1], NARROW), np.int64), np.zeros((starts[-1], NARROW))
    customers[places], shares[places] = matrix.indices, matrix.data
    return starts, customers, shares
