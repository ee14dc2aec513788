"""The arrays that a kernel works on, for one model on one topology."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bullwhip._base.numbers import Array
from bullwhip._model.core.point import Point
from bullwhip._model.core.topology import Ring, Topology, inside_flags, sites_near_ends
from bullwhip._model.sites.signals import Signal, Target
from bullwhip._simulation.kernels.kernel_cache import kernel
from bullwhip._simulation.vector.loops import LANES, NARROW, aligned

from .drive_tables import Sampler
from .stencil_source import program
from .time_loop import DISTURB, INPUT, PRESCRIBE, Method

NEVER = 2**62  # a step that no run reaches
NO_FRAMES = np.empty((0, 0, 0))


class Snapshot(NamedTuple):
    steps: int
    state: Array
    extremes: Array  # the first field's lowest and highest value, by site


class Stepper:
    """States are arrays by field and site, whose last site is u+1.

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
        law, lanes = points[0].law, len(points)
        code = program(law, lanes)
        self.method, self.lanes, self.ring = method, lanes, isinstance(topology, Ring)
        upstream, downstream, u = (n * lanes for n in (*law.reach, topology.u))

        edges = [] if self.ring else sites_near_ends(law, topology.u)
        values = [_constants(each, lanes, topology) for each in points]
        steady, self.constants, near_ends = (
            np.stack(part, axis=-1) for part in zip(*values, strict=True)
        )
        self.edge_constants = near_ends.reshape(len(near_ends), len(edges) * lanes).copy()
        head = min(upstream, u) if edges else 0
        tail = len(edges) * lanes - head
        # The bulk's loop may run into the ends, which are stepped after it, to fill a vector.
        self.spans = head - head % NARROW, min(u, u - tail + (tail - u) % NARROW), head, tail

        self.u, self.sites = u, slice(upstream, upstream + u)
        end = upstream + u + (downstream if self.ring else 0)
        self.end = slice(end, end + lanes)
        self.spare = upstream + u + downstream + lanes  # a column that nothing reads
        self.y = aligned(max(2, len(method.steps)), len(law.fields), self.spare + 1, first=upstream)
        self.y[:] = np.tile(steady, self.y.shape[2] // lanes + 1)[:, : self.y.shape[2]]
        self.clock = np.zeros(1, np.int64)
        self.extremes = aligned(2, u)
        self.extremes[:] = [[np.inf], [-np.inf]]

        inputs = [symbol.name for symbol in law.inputs]
        self.inputs = np.zeros((len(inputs), lanes))
        targets = [
            (INPUT, inputs.index(name), 0)
            if name in inputs
            else (PRESCRIBE, law.fields.index(name), 0)
            if site is None
            else (DISTURB, law.fields.index(name), upstream + (site - 1) * lanes)
            for name, site in drive
        ]
        self.targets = np.array(targets, np.int64).reshape(-1, 3)
        self.rests = np.zeros((len(drive), lanes))
        prescribed = self.targets[:, 0] == PRESCRIBE
        self.rests[prescribed] = steady[self.targets[prescribed, 1]]
        self.sampler = Sampler(drive, seeds)
        self._advance = kernel(code.source)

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
        now[:, self.sites], self.y[:, :, self.end] = values[:, : self.u], values[:, self.u :]

    @property
    def snapshot(self) -> Snapshot:
        return Snapshot(self.steps, self.state, self.extremes[:, : self.u].copy())

    @snapshot.setter
    def snapshot(self, saved: Snapshot) -> None:
        self.clock[0], self.state, self.extremes[:, : self.u] = saved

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
            *(self.y, self.clock, count, dt * np.array(self.method.steps), self.u, self.ring),
            *(self.spans, self.constants, self.edge_constants, self.targets, self.rests, samples),
            *(self.inputs, self.extremes, measure_from, frames, every),
        )


@lru_cache(maxsize=8 * LANES)
def _constants(point: Point, lanes: int, topology: Topology) -> tuple[Array, Array, Array]:
    """The steady state, the constants of the bulk and of site u+1, and those of each edge site."""
    code, u = program(point.law, lanes), topology.u
    edges = [] if isinstance(topology, Ring) else sites_near_ends(point.law, u)
    lifted = list(code.near_ends.constants.values())
    common = point.floats([*code.site.constants.values(), *code.at_end.constants.values()])
    rows = [point.floats(lifted, inside_flags(point.law, site, u)) for site in edges]
    return point.steady(), common, np.reshape(rows, (len(edges), len(lifted))).T
