"""A drive as tables for the kernels of like sites in a row."""

from __future__ import annotations

import inspect
from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

from bullwhip._base.numbers import Array
from bullwhip._model.sites.arma import ARMA
from bullwhip._model.sites.signals import Noise, Signal, Target
from bullwhip._simulation.general.arrays import NUDGE
from bullwhip._simulation.kernels.kernel_cache import kernel
from bullwhip._simulation.vector import noise
from bullwhip._simulation.vector.loops import LANES


class DriveSampler:
    """A drive's values at given times, for one seed or for `LANES` of them.

    One lane stands for all, where they are alike.
    """

    def __init__(self, drive: Mapping[Target, Signal], seeds: Sequence[int]) -> None:
        self.signals = list(drive.values())
        self.all_streams = [np.array([t.stream(seed) for seed in seeds], np.uint64) for t in drive]
        self.streams: dict[int, Array] = {}  # of each noise: its bits, in an array of floats
        for n, signal in enumerate(self.signals):
            if isinstance(signal, Noise):
                self.streams[n] = np.resize(self.all_streams[n], LANES).view(float)
        is_random = any(isinstance(signal, Noise | ARMA) for signal in self.signals)
        self.lanes = len(seeds) if is_random and len(set(seeds)) > 1 else 1
        self._draw = kernel(_noise_source()) if self.streams else None

    def at(self, times: Array, nudge: float = NUDGE) -> Array:
        """Each signal's values by target, time and lane.

        The nudge puts a time that should lie on a jump on its proper side, despite rounding.
        """
        size = times.size * self.lanes
        memory = np.zeros(len(self.signals) * size + LANES)
        values = memory[:-LANES].reshape(len(self.signals), *times.shape, self.lanes)
        if nudge:
            times = times * (1 + nudge)
        nudged = times[..., None]
        for n, signal in enumerate(self.signals):
            if isinstance(signal, Noise) and self._draw:
                values[n] = nudged
                # Whole vectors run on into the next signal's room, which is filled afterwards.
                padded_size = size + -size % LANES
                room = memory[n * size :][:padded_size]
                self._draw(room, self.streams[n], signal.hold, signal.sd)
            elif isinstance(signal, ARMA):
                values[n] = signal._at(
                    np.broadcast_to(nudged, values[n].shape), self.all_streams[n][: self.lanes]
                )
            else:
                values[n] = signal._at(nudged, 0)
        return values

    def at_stages(
        self, nodes: Sequence[float], origin: float, first: int, count: int, dt: float
    ) -> Array:
        """At each stage of the steps from origin + first · dt on."""
        if not self.signals:
            count = 0  # No table is read, so no times are needed.
        steps = np.arange(first, first + count, dtype=float)
        times = np.empty((len(steps), len(nodes)))
        for column, node in zip(times.T, nodes, strict=True):
            # A step's last stage sees the drive as it was just before the step's end.
            nudge = -NUDGE if node == 1 else NUDGE
            column[:] = (origin + (steps + node) * dt) * (1 + nudge)
        return self.at(times, nudge=0)


@cache
def _noise_source() -> str:
    return inspect.getsource(noise)
