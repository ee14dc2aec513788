"""A run of a model in periods."""

from __future__ import annotations

import threading
import time

import numpy as np
from scipy import sparse
from tqdm import tqdm

from bullwhip._base import limits
from bullwhip._base.errors import BullwhipError, warn
from bullwhip._base.numbers import Array
from bullwhip._model.core.topology import Ring
from bullwhip._model.expressions.symbols import Place, parameter
from bullwhip._model.sites.lattice import Lattice, lattice
from bullwhip._model.sites.network import Network
from bullwhip._model.sites.signals import Signal, Target
from bullwhip._simulation.general.arrays import NUDGE
from bullwhip._simulation.general.past import Past
from bullwhip._simulation.kernels.kernel_cache import kernel
from bullwhip._simulation.periods.period_source import DONE, NEAR_END, NOW, SAVED, period_program
from bullwhip._simulation.stencil.drive_tables import DriveSampler
from bullwhip._simulation.vector.loops import FLOAT_BYTES

from .job import burst_factor, raise_if_stopped
from .plan import Plan
from .run import Run
from .times import frame_count

_LAGS_KEPT = 2  # times the longest lag, so that a continuation may lengthen it
_SMALL_BYTES = 2**14  # Slots that take less than this stay in the fastest cache.
_TABLE_VALUES = 2**15  # of the drive at a time. More would leave the caches.
_FIRST_BURST_WORK = 100_000  # sites times periods. The clock corrects it.
_BURST_GROWTH = 4  # at most, since a short burst is timed badly


class PeriodJob:
    """One plan, with the arrays of its compiled loop. `period_source` has their layout."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.law = plan.point.law
        self.sites = lattice(plan.point, plan.topology)
        self.program = period_program(self.law, isinstance(plan.topology, Network))
        self._advance = kernel(self.program.source)

        u = plan.topology.u
        self.left, right = self.program.margins
        self.width = self.left + u + right + 1
        self.columns = np.append(self.left + np.arange(u), self.width - 1)  # of the sites 1..u+1
        self.kept = _LAGS_KEPT * max(self.law.memory, 1) + 1
        self.values = self._initial_values()
        self.given = self._given()
        self.clock = np.zeros(3, np.int64)
        self.clock[NOW] = (self.kept - 1) * self.values[0].size
        self.clock[SAVED] = 1

        self.frames = np.empty((len(plan.state), frame_count(plan.steps, plan.every), u + 1))
        self.frames[:, 0] = self.values[self.kept - 1][:, self.columns]
        self.extremes = np.repeat([[np.inf], [-np.inf]], u, axis=1)
        if plan.first_measured == 0:
            self.extremes[:] = plan.state[0, :u]

    def _initial_values(self) -> Array:
        """The slots, of which the first hold the past."""
        fields = self.law.fields
        slot_bytes = FLOAT_BYTES * len(fields) * self.width
        slots = self.kept + max(self.kept, _SMALL_BYTES // slot_bytes)
        if slots * slot_bytes > 2 * limits.FRAME_BYTES:
            raise BullwhipError(
                f"This model is too large to run on {self.plan.topology}.",
                "Use fewer sites or shorter lags.",
            )
        past = self._past()
        u = self.plan.topology.u
        values = np.empty((slots, len(fields), self.width))
        values[..., : self.left] = [[self.sites.beyond(Place(name, -1))] for name in fields]
        values[..., self.left :] = self.sites.rest[:, -1:]
        around = np.arange(-self.left, self.width - self.left - 1)
        if isinstance(self.plan.topology, Ring):
            values[: self.kept, :, :-1] = past[..., around % u]
        else:
            values[: self.kept, :, self.left : self.left + u + 1] = past
        values[: self.kept, :, -1] = past[..., -1]
        return values

    def _past(self) -> Array:
        """By period, field and site. Before its start, a new run has always been as it is then."""
        plan = self.plan
        past = np.repeat(plan.state[None], self.kept, axis=0)
        if plan.past is None:
            return past
        known = np.concatenate([plan.past.values[:1, 0], plan.past.values[:, 1]])
        if len(known) < self.law.memory and plan.past.times[0] > plan.past.born:
            warn(
                f"The earlier run kept only its last {len(known)} periods, and the longest lag is "
                f"now {self.law.memory}. Before that, its oldest values stand in."
            )
        periods = np.maximum(np.arange(len(known) - self.kept, len(known)), 0)
        for row, name in enumerate(plan.past.names):
            if name in self.law.fields:
                past[:, self.law.fields.index(name)] = known[periods, row]
        return past

    def _given(self) -> Array:
        rows = self.program.rows
        given = np.zeros((len(rows), self.width))
        given[: len(self.law.fields), -1] = self.sites.rest[:, -1]
        given[rows[NEAR_END], self.left + self.sites.edges] = 1
        for constant in self.program.constants:
            given[rows[constant], self.columns] = self.sites.value(constant)
        return given

    def back_to_finite(self) -> None:
        """The loop never keeps a period that is not finite."""

    def complete(self, bar: tqdm, stop: threading.Event | None) -> bool:
        """Step to the end, or to the last finite state."""
        plan = self.plan
        feed = _Feed(self)
        links = _links(self.sites, self.left)
        order = plan.topology._customers_first() if self.law.sweeps else None
        sites = np.arange(plan.topology.u) if order is None else np.ascontiguousarray(order)
        prescribed = np.array([Target(name) in plan.drive for name in self.law.fields], np.int64)
        longest_burst = max(1, _TABLE_VALUES // max(len(feed.cells), 1))
        burst = int(np.clip(_FIRST_BURST_WORK // self.width, 1, longest_burst))
        while (done := int(self.clock[DONE])) < plan.steps:
            raise_if_stopped(stop)
            periods = plan.start + np.arange(done + 1, min(done + burst, plan.steps) + 1)
            began = time.perf_counter()
            is_finite = self._advance(
                *(self.values.ravel(), self.given.ravel(), feed.table(periods), feed.cells),
                *(prescribed, sites, *links, self.frames, self.extremes, self.clock, self.kept),
                *(plan.every, plan.first_measured, isinstance(plan.topology, Ring)),
            )
            bar.update(int(self.clock[DONE]) - done)
            if not is_finite:
                return False
            burst = int(np.clip(burst * min(_BURST_GROWTH, burst_factor(began)), 1, longest_burst))
        return True

    def result(self) -> Run:
        """The run up to the last period that is complete."""
        plan = self.plan
        latest = int(self.clock[NOW]) // self.values[0].size
        done, saved = int(self.clock[DONE]), int(self.clock[SAVED])
        recent = self.values[max(latest + 1 - self.kept, 0) : latest + 1][..., self.columns]
        times = plan.start + plan.every * np.arange(saved, dtype=float)
        if done % plan.every:
            self.frames[:, saved] = recent[-1]
            times = np.append(times, plan.start + done)
        past = Past(
            names=self.law.fields,
            times=plan.start + done + np.arange(1.0 - len(recent), 1),
            values=np.stack([recent[:-1], recent[1:]], axis=1),
            born=plan.start if plan.past is None else plan.past.born,
        )
        extremes = np.where(done >= plan.first_measured, self.extremes, np.nan)
        return plan.as_run(times, self.frames[:, : len(times)], extremes, past)


class _Feed:
    """The `cells` of a job's given rows that signals act on, and their values in each period."""

    def __init__(self, job: PeriodJob) -> None:
        plan = job.plan
        self._at_all_sites: list[tuple[Signal, Array]] = []  # each with the streams of its sites
        shared = {}
        own_cells, shared_cells = [], []
        for target, signal in plan.drive.items():
            if target.name in job.law.noise and target.site is None:
                sites = range(1, plan.topology.u + 1)
                streams = [Target(target.name, site).stream(plan.seed, own=True) for site in sites]
                self._at_all_sites.append((signal, np.array(streams, np.uint64)))
                own_cells.append(_cells(job, target)[:-1])
            else:
                shared[target] = signal
                shared_cells.append(_cells(job, target))
        self._sampler = DriveSampler(shared, [plan.seed])
        self._repeats = [len(cells) for cells in shared_cells]
        cells = np.concatenate([np.zeros(0, np.int64), *shared_cells, *own_cells])
        self.cells, self._places = np.unique(cells, return_inverse=True)
        self._at_rest = job.given.ravel()[self.cells, None]

    def table(self, periods: Array) -> Array:
        """By cell and period. Signals that act on one cell add up."""
        shared = self._sampler.at(periods)[..., 0]
        rows = [row for row, n in zip(shared, self._repeats, strict=True) for _ in range(n)]
        for signal, streams in self._at_all_sites:
            times = np.repeat(periods[:, None], len(streams), axis=1)
            rows += list(signal._at(times * (1 + NUDGE), streams).T)
        table = np.repeat(self._at_rest, len(periods), axis=1)
        for place, row in zip(self._places, rows, strict=True):
            table[place] += row
        return table


def _cells(job: PeriodJob, target: Target) -> Array:
    is_field = target.name in job.law.fields
    row = job.program.rows[Place(target.name, 0).symbol if is_field else parameter(target.name)]
    if target.site is not None:
        columns = job.columns[target.site - 1 : target.site]
    else:
        columns = job.columns[-1:] if is_field else job.columns
    return row * job.width + columns


def _links(sites: Lattice, first: int) -> tuple[Array, Array, Array]:
    """For each offset and site of a network, where its links start, lead, and what they carry."""
    _, reach = sites.point.law.reach
    if not isinstance(sites.topology, Network) or not reach:
        return np.zeros((0, 0), np.int64), np.zeros(0, np.int64), np.zeros(0)
    u = sites.u
    # Past site u+1 lies one more, which rests and leads to itself.
    to_rest = sparse.csr_array(([1.0, 1.0], ([u, u + 1], [u + 1, u + 1])))
    step = sparse.csr_array(sparse.block_diag([sites.downstream, [[0.0]]]) + to_rest)
    powers = [step[:u]]
    while len(powers) < reach:
        powers.append(powers[-1] @ step)
    stacked = sparse.csr_array(sparse.vstack(powers))
    starts = stacked.indptr[u * np.arange(reach)[:, None] + np.arange(u + 1)]
    return starts.astype(np.int64), first + stacked.indices.astype(np.int64), stacked.data
