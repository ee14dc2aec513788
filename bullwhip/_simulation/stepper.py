"""The arrays that a kernel works on, for one model on one topology."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from .._model.model import Model
from .._model.numbers import Array
from .._model.signals import Signal, Target
from .._model.topology import Ring, Topology, inside_flags, sites_near_ends
from .codegen import program
from .kernel_cache import kernel
from .stepping import DISTURB, INPUT, PRESCRIBE, Method

NEVER = 2**62  # a step that no run reaches
_NUDGE = 1e-14


class Stepper:
    """States are arrays by field and site, whose last site is u+1."""

    def __init__(
        self,
        model: Model,
        topology: Topology,
        method: Method,
        drive: Mapping[Target, Signal],
        seed: int,
    ) -> None:
        law, point, code = model._law, model._point, program(model._law)
        self.method, self.u, self.ring = method, topology.u, isinstance(topology, Ring)
        self.steady = point.steady()
        self.constants = point.floats(
            [*code.site.constants.values(), *code.at_end.constants.values()]
        )
        edges = [] if self.ring else sites_near_ends(law, self.u)
        lifted = list(code.near_ends.constants.values())
        rows = [point.floats(lifted, inside_flags(law, site, self.u)) for site in edges]
        self.edges = np.array(edges, np.int64) - 1, np.array(rows).reshape(len(edges), len(lifted))

        upstream, downstream = law.reach
        self.sites = slice(upstream, upstream + self.u)
        self.end = upstream + self.u + (downstream if self.ring else 0)
        self.y = _aligned(
            max(2, len(method.steps)), len(law.fields), self.sites.stop + downstream + 1, upstream
        )
        self.y[:] = self.steady[:, None]
        self.clock = np.zeros(1, np.int64)
        self.low, self.high = np.full(self.u, np.inf), np.full(self.u, -np.inf)

        inputs = [symbol.name for symbol in law.inputs]
        self.inputs = np.zeros(len(inputs))
        self.signals = [(signal, target.stream(seed)) for target, signal in drive.items()]
        targets = [
            (INPUT, inputs.index(name), 0)
            if name in inputs
            else (PRESCRIBE, law.fields.index(name), 0)
            if site is None
            else (DISTURB, law.fields.index(name), upstream + site - 1)
            for name, site in drive
        ]
        self.targets = np.array(targets, np.int64).reshape(-1, 3)
        self._advance = kernel(code.source)

    @property
    def steps(self) -> int:
        return int(self.clock[0])

    @property
    def state(self) -> Array:
        now = self.y[self.steps & 1]
        return np.column_stack([now[:, self.sites], now[:, self.end]])

    @state.setter
    def state(self, values: Array) -> None:
        self.y[:, :, self.sites], self.y[:, :, self.end] = values[:, :-1], values[:, -1]

    def is_finite(self) -> bool:
        return bool(np.isfinite(self.y[self.steps & 1]).all())

    def drive_at(self, times: Array, nudge: Array | float = _NUDGE) -> Array:
        """Each signal's values, with the steady value added where it prescribes a field.

        The nudge puts a time that should lie on a jump on its proper side, despite rounding.
        """
        values, nudged = np.empty((len(self.signals), *times.shape)), times * (1 + nudge)
        for row, (signal, stream), (kind, field, _) in zip(
            values, self.signals, self.targets, strict=True
        ):
            np.add(
                signal._at(nudged, stream), self.steady[field] if kind == PRESCRIBE else 0, out=row
            )
        return values

    def advance(
        self,
        origin: float,
        first: int,
        count: int,
        dt: float,
        measure_from: int,
        frames: Array,
        every: int,
    ) -> None:
        """Take the steps that start at origin + first · dt, origin + (first + 1) · dt, …."""
        nodes = np.array(self.method.nodes)
        times = (
            origin + (np.arange(first, first + count * bool(self.signals))[:, None] + nodes) * dt
        )
        # A step's last stage sees the drive as it was just before the step's end.
        signals = self.drive_at(times, np.where(nodes == 1, -_NUDGE, _NUDGE))
        self._advance(
            *(self.y, self.clock, count, dt * np.array(self.method.steps), self.u, self.ring),
            *(self.constants, *self.edges, self.targets, signals, self.inputs),
            *(self.low, self.high, measure_from, frames, every),
        )


def _aligned(slots: int, fields: int, columns: int, first: int) -> Array:
    """An array in which column `first` of every row starts a cache line."""
    width = -(-columns // 8) * 8
    memory = np.empty(slots * fields * width + 8)
    skip = -(memory.ctypes.data // 8 + first) % 8
    return memory[skip : skip + slots * fields * width].reshape(slots, fields, width)
