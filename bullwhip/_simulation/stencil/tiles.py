"""A chain too long for the processor's cache, stepped a tile at a time and on all cores.

A tile is a short chain of its own, cut from the long one with a margin on both sides. What is
wrong at its cut ends moves inward by one reach at each stage, so after `stride` steps it has just
spoilt the margins. The rest holds the very numbers that the whole chain would have.
"""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np

from bullwhip._base.numbers import Array
from bullwhip._model.core.point import Point
from bullwhip._model.core.topology import Topology
from bullwhip._model.sites.signals import Signal, Target

from .stepper import Snapshot, Stepper
from .time_loop import DISTURB, Method

TILE_BYTES = 2**18  # which fits the second-level cache of any current processor
_MARGINS = 1 / 16  # of a tile. Wider ones waste more steps, and narrower ones need more copying.


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def tile_length(point: Point, method: Method) -> int:
    site_bytes = 8 * (max(2, len(method.steps)) * len(point.law.fields) + 2)
    spoilt = sum(point.law.reach) * len(method.steps)
    return max(TILE_BYTES // site_bytes, round(spoilt / _MARGINS)) // 16 * 16


class Tiles:
    """What a `RowJob` needs of a `Stepper`. A snapshot is replaced whole, and never changed."""

    snapshot: Snapshot

    def __init__(
        self,
        point: Point,
        topology: Topology,
        method: Method,
        drive: Mapping[Target, Signal],
        seed: int,
    ) -> None:
        self.u, length = topology.u, tile_length(point, method)
        # Any other thread is one of a sweep's, or of the caller's, which share out the cores.
        count = cores() if threading.current_thread() is threading.main_thread() else 1
        self.steppers = [
            Stepper(point, type(topology)(length), method, drive, seed)
            for _ in range(min(count, self.u // length))
        ]
        tile = self.steppers[0]
        self.targets, self.rests, self.sampler = tile.targets.copy(), tile.rests, tile.sampler
        self.nodes = method.nodes
        before, after = (reach * len(method.steps) for reach in point.law.reach)
        self.stride = max(1, int(length * _MARGINS) // max(before + after, 1))
        self.margin, self.core = before * self.stride, length - (before + after) * self.stride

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
        stop = first + count
        while first < stop:
            steps = min(self.stride, stop - first, every - self.snapshot.steps % every)
            after = self._pass((origin, first, steps, dt), measure_from)
            if after.steps % every == 0:
                frames[:, after.steps // every] = after.state
            self.snapshot, first = after, first + steps

    def _pass(self, timing: tuple[float, int, int, float], measure_from: int) -> Snapshot:
        old, samples = self.snapshot, self.sampler.at_stages(self.nodes, *timing)
        new = Snapshot(old.steps + timing[2], np.empty_like(old.state), np.empty_like(old.extremes))
        waiting = deque(range(0, self.u, self.core))

        def work(tile: Stepper) -> None:
            while (start := _next(waiting)) is not None:
                shift = self._load(tile, start)
                tile.advance(*timing, measure_from, samples=samples)
                stop = min(start + self.core, self.u)
                _, state, extremes = tile.snapshot
                new.state[:, start:stop] = state[:, start - shift : stop - shift]
                new.extremes[:, start:stop] = extremes[:, start - shift : stop - shift]
                new.state[:, -1] = state[:, -1]  # Site u+1 reads no other, so all tiles agree.

        with ThreadPoolExecutor(len(self.steppers)) as pool:
            try:
                list(pool.map(work, self.steppers))
            finally:
                waiting.clear()  # After Ctrl-C, the threads only finish the tiles that they hold.
        return new

    def _load(self, tile: Stepper, start: int) -> int:
        """Fill a tile around the core that begins at `start`, and return the tile's first site."""
        shift = start - self.margin
        if not tile.ring:  # The first and last tiles end where the line does, and share its rules.
            shift = min(max(shift, 0), self.u - tile.u)
        inside = 0 <= shift <= self.u - tile.u
        window = slice(shift, shift + tile.u) if inside else (shift + np.arange(tile.u)) % self.u
        steps, state, extremes = self.snapshot
        tile.snapshot = Snapshot(
            steps, np.concatenate([state[:, window], state[:, -1:]], axis=1), extremes[:, window]
        )
        disturbed = self.targets[:, 0] == DISTURB
        sites = (self.targets[disturbed, 2] - tile.sites.start - shift) % self.u
        tile.targets[disturbed, 2] = np.where(sites < tile.u, tile.sites.start + sites, tile.spare)
        return shift


def _next(waiting: deque[int]) -> int | None:
    with suppress(IndexError):
        return waiting.popleft()
    return None
