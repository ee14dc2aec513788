"""The arrays that a kernel works on, for one model on one topology."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bullwhip._base.numbers import Array
from bullwhip._model.core.law import Law
from bullwhip._model.core.point import Point
from bullwhip._model.core.topology import Ring, Topology, inside_flags, sites_near_ends
from bullwhip._model.sites.signals import Signal, Target
from bullwhip._simulation.kernels.kernel_cache import kernel
from bullwhip._simulation.vector.loops import LANES, NARROW, aligned

from .drive_tables import DriveSampler
from .stencil_source import program
from .time_loop import ACTION, DISTURB, INPUT, PRESCRIBE, ROW, Method

NEVER = 2**62  # a step that no run reaches
NO_FRAMES = np.empty((0, 0, 0))
_CACHED_POINTS = 8 * LANES  # a few batches of a sweep, which may use each point for many seeds


class Snapshot(NamedTuple):
    """All that a run needs to go on from here."""

    steps: int
    state: Array
    extremes: Array  # the first field's lowest and highest value, by site


class _Constants(NamedTuple):
    """The numbers that a kernel needs of one point."""

    steady: Array  # by field
    common: Array  # those of the bulk, then those of site u+1
    near_ends: Array  # by constant and site near an end


def slot_count(method: Method) -> int:
    """How many copies of the state a step needs: one for each stage, and at least old and new."""
    return max(2, len(method.steps))


class Stepper:
    """Runs the kernel of like sites in a row, and holds its arrays.

    States are arrays by field and site, whose last site is u+1.

    Given several models of one law, and a seed for each, it runs them side by side. Then each
    site has one column for each of these `lanes`.
    """

    stride = 1  # the fewest steps that are worth a call

    def __init__(
        self,
        point: Point | Sequence[Point],
        topology: Topology,
        method: Method,
        drive: Mapping[Target, Signal],
        seed: int | Sequence[int],
    ) -> None:
        points = point if isinstance(point, Sequence) else [point]
        seeds = seed if isinstance(seed, Sequence) else [seed]
        law = points[0].law
        lanes = len(points)
        code = program(law, lanes)
        self.method = method
        self.lanes = lanes
        self.ring = isinstance(topology, Ring)

        # All of these count columns: see `time_loop`.
        upstream, downstream, u = (n * lanes for n in (*law.reach, topology.u))
        end = upstream + u + (downstream if self.ring else 0)
        edge_columns = len(_edges(law, topology)) * lanes
        self.u = u
        self.sites = slice(upstream, upstream + u)
        self.end = slice(end, end + lanes)
        self.spare = upstream + u + downstream + lanes  # a column that nothing reads
        self.spans = _spans(u, upstream, edge_columns)

        by_lane = [_constants(each, lanes, topology) for each in points]
        steady = np.stack([lane.steady for lane in by_lane], axis=-1)
        self.constants = np.stack([lane.common for lane in by_lane], axis=-1)
        near_ends = np.stack([lane.near_ends for lane in by_lane], axis=-1)
        self.edge_constants = near_ends.reshape(len(near_ends), edge_columns).copy()

        self.y = aligned(slot_count(method), len(law.fields), self.spare + 1, first=upstream)
        columns = self.y.shape[2]
        self.y[:] = np.tile(steady, columns // lanes + 1)[:, :columns]
        self.clock = np.zeros(1, np.int64)
        self.extremes = aligned(2, u)
        self.extremes[:] = [[np.inf], [-np.inf]]

        self.inputs = np.zeros((len(law.inputs), lanes))
        targets = [self._encoded(law, target) for target in drive]
        self.targets = np.array(targets, np.int64).reshape(-1, 3)
        self.rests = np.zeros((len(drive), lanes))
        prescribed = self.targets[:, ACTION] == PRESCRIBE
        self.rests[prescribed] = steady[self.targets[prescribed, ROW]]
        self.sampler = DriveSampler(drive, seeds)
        self._advance = kernel(code.source)

    def _encoded(self, law: Law, target: Target) -> list[int]:
        """A target's ACTION, ROW and COLUMN."""
        inputs = [symbol.name for symbol in law.inputs]
        if target.name in inputs:
            return [INPUT, inputs.index(target.name), 0]
        field = law.fields.index(target.name)
        if target.site is None:
            return [PRESCRIBE, field, 0]
        return [DISTURB, field, self.sites.start + (target.site - 1) * self.lanes]

    @property
    def steps(self) -> int:
        return int(self.clock[0])

    @property
    def state(self) -> Array:
        now = self.y[self.steps & 1]
        return np.concatenate([now[:, self.sites], now[:, self.end]], axis=1)

    @state.setter
    def state(self, values: Array) -> None:
        now = self.y[self.steps & 1]
        now[:, self.sites] = values[:, : self.u]
        self.y[:, :, self.end] = values[:, self.u :]  # in every slot, since it may have no equation

    @property
    def snapshot(self) -> Snapshot:
        return Snapshot(self.steps, self.state, self.extremes[:, : self.u].copy())

    @snapshot.setter
    def snapshot(self, saved: Snapshot) -> None:
        self.clock[0] = saved.steps  # first, since it tells the state's slot
        self.state = saved.state
        self.extremes[:, : self.u] = saved.extremes

    def advance(
        self,
        origin: float,
        first: int,
        count: int,
        dt: float,
        measure_from: int = NEVER,
        frames: Array = NO_FRAMES,
        every: int = NEVER,
        samples: Array | None = None,
    ) -> None:
        """Take the steps that start at origin + first · dt, origin + (first + 1) · dt, …."""
        if samples is None:
            samples = self.sampler.at_stages(self.method.nodes, origin, first, count, dt)
        self._advance(
            self.y,
            self.clock,
            count,
            dt * np.array(self.method.steps),
            self.u,
            self.ring,
            self.spans,
            self.constants,
            self.edge_constants,
            self.targets,
            self.rests,
            samples,
            self.inputs,
            self.extremes,
            measure_from,
            frames,
            every,
        )


def _edges(law: Law, topology: Topology) -> Sequence[int]:
    return [] if isinstance(topology, Ring) else sites_near_ends(law, topology.u)


def _spans(u: int, upstream: int, edge_columns: int) -> tuple[int, int, int, int]:
    """Where the bulk's loop starts and stops, and how many columns lie near either end.

    The bulk's loop may run into the ends, which are stepped after it, to fill a vector.
    """
    head = min(upstream, u) if edge_columns else 0
    tail = edge_columns - head
    first = head - head % NARROW
    last = min(u, u - tail + (tail - u) % NARROW)
    return first, last, head, tail


@lru_cache(maxsize=_CACHED_POINTS)
def _constants(point: Point, lanes: int, topology: Topology) -> _Constants:
    code = program(point.law, lanes)
    edges = _edges(point.law, topology)
    common = point.floats([*code.site.constants.values(), *code.at_end.constants.values()])
    lifted = list(code.near_ends.constants.values())
    rows = [point.floats(lifted, inside_flags(point.law, site, topology.u)) for site in edges]
    near_ends = np.reshape(rows, (len(edges), len(lifted))).T
    return _Constants(point.steady(), common, near_ends)
