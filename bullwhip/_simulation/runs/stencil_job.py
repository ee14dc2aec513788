"""A run of like sites in a row, at a fixed step: the tuned kernel, driven in short bursts."""

from __future__ import annotations

import math
import sys
import threading
import time
from functools import cached_property
from typing import Any

import numpy as np

from bullwhip._base.numbers import Array
from bullwhip._model.core.model import point_of
from bullwhip._simulation.stencil.stepper import NEVER, Snapshot, Stepper
from bullwhip._simulation.stencil.tiles import Tiles, tile_length
from bullwhip._simulation.stencil.time_loop import METHODS, PRESCRIBE

from .plan import Plan
from .run import Run

_BURST = 0.05  # seconds in the kernel, during which Python cannot see Ctrl-C
_SAMPLES = 2**15  # of one signal in one burst, few enough to stay in the processor's cache


class RowJob:
    """One plan, or several side by side that differ only in their values, states and seeds."""

    def __init__(self, *plans: Plan) -> None:
        self.plans, self.plan, self.lanes = plans, plans[0], len(plans)
        plan, method = self.plan, METHODS[self.plan.method]
        self.stepper: Stepper | Tiles
        if self.lanes == 1 and plan.topology.u > 4 * tile_length(point_of(plan.model), method):
            self.stepper = Tiles(point_of(plan.model), plan.topology, method, plan.drive, plan.seed)
        else:
            points, seeds = [point_of(each.model) for each in plans], [each.seed for each in plans]
            self.stepper = Stepper(points, plan.topology, method, plan.drive, seeds)

        state = np.stack([each.state for each in plans], axis=-1).reshape(len(plan.state), -1)
        extremes = np.repeat([[np.inf], [-np.inf]], plan.topology.u * self.lanes, axis=1)
        self.saved = self.stepper.snapshot = Snapshot(0, state, extremes)
        self.frames = np.empty((len(state), plan.steps // plan.every + 2, state.shape[1]))
        self.frames[:, 0] = state
        self.first_measured = max(math.ceil((plan.measure_from - plan.start) / plan.dt - 1e-6), 0)

    def back_to_finite(self) -> None:
        self.stepper.snapshot = self.saved

    def finite_lanes(self, state: Array) -> Array:
        return np.asarray(np.isfinite(state).reshape(-1, self.lanes).all(axis=0))

    def complete(self, bar: Any, stop: threading.Event | None) -> bool:
        """Step to the end, or to the last state in which any lane is finite."""
        plan, stepper = self.plan, self.stepper
        samples = len(METHODS[plan.method].nodes) * max(1, len(plan.drive) // 4)
        samples *= max(1, stepper.sampler.lanes // 8)
        most = max(1, _SAMPLES // samples) if plan.drive else sys.maxsize
        burst = 2_000_000 // (self.saved.state.size * (1 + sum(point_of(plan.model).law.reach)))
        while (done := self.saved.steps) < plan.steps + bool(plan.rest):
            if stop is not None and stop.is_set():
                raise KeyboardInterrupt
            count = max(1, min(max(burst, stepper.stride), most, plan.steps - done))
            if done < plan.steps:
                timing, every = (plan.start, done, count, plan.dt), plan.every
            else:
                timing, every = (plan.start + done * plan.dt, 0, 1, plan.rest), NEVER
            began = time.perf_counter()
            stepper.advance(*timing, self.first_measured, self.frames, every)
            reached = stepper.snapshot
            if not self.finite_lanes(reached.state).any():
                self.back_to_finite()
                if count == 1:
                    return False
                most = count // 2
                continue
            self.saved = reached
            bar.update(min(count, plan.steps - done))
            burst = min(8 * count, int(count * _BURST / (time.perf_counter() - began + 1e-9)))
        return True

    def result(self, lane: int = 0) -> Run:
        """The run up to the last burst that was completed."""
        plan, own = self.plans[lane], slice(lane, None, self.lanes)
        steps, _, extremes = self.saved
        times, frames = self.finished_frames
        frames = np.ascontiguousarray(frames[:, :, own]) if self.lanes > 1 else frames
        # The kernel measures each state as it steps away from it, which leaves the last one.
        last, (low, high) = frames[0, -1, :-1], extremes[:, own]
        extremes = np.array([np.minimum(low, last), np.maximum(high, last)])
        if steps < min(self.first_measured, plan.steps + bool(plan.rest)):
            extremes[:] = np.nan
        drive = {target.key: signal for target, signal in plan.drive.items()}
        settings = plan.method, plan.dt, plan.seed, drive, plan.every * plan.dt, plan.measure_from
        return Run(plan.model, plan.topology, *settings, times, frames, extremes)

    @cached_property
    def finished_frames(self) -> tuple[Array, Array]:
        """Their times, and the frames with the last state and the prescribed fields filled in."""
        plan, stepper, (steps, state, _) = self.plan, self.stepper, self.saved
        done = min(steps, plan.steps)
        times = plan.start + np.arange(0, done + 1, plan.every) * plan.dt
        if done % plan.every or steps > done:
            self.frames[:, len(times)] = state
            times = np.append(times, plan.start + done * plan.dt)
        if steps == plan.steps + bool(plan.rest):
            times[-1] = plan.t_end
        frames = self.frames[:, : len(times)]
        signals = zip(stepper.targets, stepper.sampler.at(times), stepper.rests, strict=True)
        for (kind, field, _), values, rests in signals:
            if kind == PRESCRIBE:
                frames[field, :, -self.lanes :] = values + rests
        return times, frames
