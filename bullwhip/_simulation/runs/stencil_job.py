"""A run of like sites in a row, at a fixed step: the tuned kernel, driven in short bursts."""

from __future__ import annotations

import sys
import threading
import time
from functools import cached_property

import numpy as np
from tqdm import tqdm

from bullwhip._base.numbers import Array
from bullwhip._simulation.stencil.stepper import NEVER, Snapshot, Stepper
from bullwhip._simulation.stencil.tiles import Tiles, tile_length
from bullwhip._simulation.stencil.time_loop import METHODS, PRESCRIBE

from .job import burst_factor, final_extremes, raise_if_stopped
from .plan import Plan
from .run import Run
from .times import frame_count

# The first burst reads about so many values. It is a guess, which the clock then corrects.
_FIRST_BURST_READS = 2_000_000
_BURST_GROWTH = 8  # at most, since a short burst is timed badly
# The drive's table for one burst is to stay in the processor's cache. It holds so many samples
# of each signal in each lane, and fewer where there are more signals or lanes than these.
_SAMPLES = 2**15
_CACHED_SIGNALS = 4
_CACHED_LANES = 8
_FEWEST_TILES = 4  # A shorter chain does not repay the overlap of tiles.


class StencilJob:
    """One plan, or several side by side that differ only in their values, states and seeds.

    Each plan has one lane. In all arrays, the lanes of a site lie next to each other.
    """

    def __init__(self, *plans: Plan) -> None:
        self.plans = plans
        self.plan = plan = plans[0]
        self.lanes = len(plans)
        self.stepper = _stepper(plans)

        state = np.stack([each.state for each in plans], axis=-1).reshape(len(plan.state), -1)
        extremes = np.repeat([[np.inf], [-np.inf]], plan.topology.u * self.lanes, axis=1)
        self.saved = self.stepper.snapshot = Snapshot(0, state, extremes)
        self.frames = np.empty((len(state), frame_count(plan.steps, plan.every), state.shape[1]))
        self.frames[:, 0] = state

    def back_to_finite(self) -> None:
        self.stepper.snapshot = self.saved

    def finite_lanes(self, state: Array) -> Array:
        return np.asarray(np.isfinite(state).reshape(-1, self.lanes).all(axis=0))

    def complete(self, bar: tqdm, stop: threading.Event | None) -> bool:
        """Step to the end, or to the last state in which any lane is finite."""
        plan = self.plan
        longest = self._longest_burst()
        reads_per_step = self.saved.state.size * (1 + sum(plan.point.law.reach))
        burst = _FIRST_BURST_READS // reads_per_step
        while self.saved.steps < plan.total_steps:
            raise_if_stopped(stop)
            left = plan.steps - self.saved.steps
            count = max(1, min(max(burst, self.stepper.stride), longest, left))
            began = time.perf_counter()
            self._advance(count)
            reached = self.stepper.snapshot
            if not self.finite_lanes(reached.state).any():
                # Bisect for the last finite state.
                self.back_to_finite()
                if count == 1:
                    return False
                longest = count // 2
                continue
            self.saved = reached
            bar.update(min(count, left))
            burst = int(count * min(_BURST_GROWTH, burst_factor(began)))
        return True

    def _longest_burst(self) -> int:
        """The most steps for which the drive is tabulated at once."""
        if not self.plan.drive:
            return sys.maxsize
        stages = len(METHODS[self.plan.method].nodes)
        by_signals = max(1, len(self.plan.drive) // _CACHED_SIGNALS)
        by_lanes = max(1, self.stepper.sampler.lanes // _CACHED_LANES)
        return max(1, _SAMPLES // (stages * by_signals * by_lanes))

    def _advance(self, count: int) -> None:
        """Take so many whole steps or, if none is left, the shorter last one."""
        plan, done = self.plan, self.saved.steps
        measured = plan.first_measured
        if done < plan.steps:
            self.stepper.advance(
                plan.start, done, count, plan.dt, measured, self.frames, plan.every
            )
        else:
            now = plan.start + done * plan.dt
            self.stepper.advance(now, 0, 1, plan.remainder, measured, self.frames, NEVER)

    def result(self, lane: int = 0) -> Run:
        """The run up to the last burst that was completed."""
        plan = self.plans[lane]
        columns = slice(lane, None, self.lanes)
        times, frames = self.finished_frames
        if self.lanes > 1:
            frames = np.ascontiguousarray(frames[:, :, columns])
        extremes = final_extremes(self.saved.extremes[:, columns], last=frames[0, -1, :-1])
        if self.saved.steps < min(plan.first_measured, plan.total_steps):
            extremes[:] = np.nan
        return plan.as_run(times, frames, extremes)

    @cached_property
    def finished_frames(self) -> tuple[Array, Array]:
        """Their times, and the frames with the last state and the prescribed fields filled in."""
        plan, stepper = self.plan, self.stepper
        steps, state, _ = self.saved
        done = min(steps, plan.steps)
        times = plan.start + np.arange(0, done + 1, plan.every) * plan.dt
        if done % plan.every or steps > done:
            self.frames[:, len(times)] = state
            times = np.append(times, plan.start + done * plan.dt)
        if steps == plan.total_steps:
            times[-1] = plan.t_end
        frames = self.frames[:, : len(times)]
        signals = zip(stepper.targets, stepper.sampler.at(times), stepper.rests, strict=True)
        for (kind, field, _), values, rests in signals:
            if kind == PRESCRIBE:
                frames[field, :, -self.lanes :] = values + rests
        return times, frames


def _stepper(plans: tuple[Plan, ...]) -> Stepper | Tiles:
    plan = plans[0]
    method = METHODS[plan.method]
    if len(plans) == 1 and plan.topology.u > _FEWEST_TILES * tile_length(plan.point, method):
        return Tiles(plan.point, plan.topology, method, plan.drive, plan.seed)
    points = [each.point for each in plans]
    seeds = [each.seed for each in plans]
    return Stepper(points, plan.topology, method, plan.drive, seeds)
