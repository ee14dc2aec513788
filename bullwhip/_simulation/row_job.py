"""A run of like sites in a row, at a fixed step: the tuned kernel, driven in short bursts."""

from __future__ import annotations

import math
import sys
import threading
import time
from typing import Any

import numpy as np

from .plan import Plan
from .run import Run
from .stepper import NEVER, Stepper
from .stepping import METHODS, PRESCRIBE

_BURST = 0.05  # seconds in the kernel, during which Python cannot see Ctrl-C
_SAMPLES = 2**15  # of the drive in one burst, few enough to stay in the processor's cache


class RowJob:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.stepper = Stepper(
            plan.model, plan.topology, METHODS[plan.method], plan.drive, plan.seed
        )
        self.stepper.state = plan.state
        self.frames = np.empty((len(plan.state), plan.steps // plan.every + 2, plan.topology.u + 1))
        self.frames[:, 0] = plan.state
        self.first_measured = math.ceil((plan.measure_from - plan.start) / plan.dt - 1e-6)
        self.first_measured = max(self.first_measured, 0)
        self._checkpoint()

    def _checkpoint(self) -> None:
        stepper = self.stepper
        self.saved = stepper.steps, stepper.state, stepper.low.copy(), stepper.high.copy()

    def back_to_finite(self) -> None:
        stepper = self.stepper
        if not stepper.is_finite():
            stepper.clock[0], stepper.state, stepper.low[:], stepper.high[:] = self.saved

    def complete(self, bar: Any, stop: threading.Event | None) -> bool:
        """Step to the end, or to the last finite state."""
        plan, stepper = self.plan, self.stepper
        most = (
            _SAMPLES // (len(stepper.method.nodes) * len(plan.drive)) if plan.drive else sys.maxsize
        )
        burst = max(1, 200_000 // (plan.state.size * (1 + sum(plan.model._law.reach))))
        while (done := stepper.steps) < plan.steps + bool(plan.rest):
            if stop is not None and stop.is_set():
                raise KeyboardInterrupt
            began, count = time.perf_counter(), max(1, min(burst, most, plan.steps - done))
            if done < plan.steps:
                timing, every = (plan.start, done, count, plan.dt), plan.every
            else:
                timing, every = (plan.start + done * plan.dt, 0, 1, plan.rest), NEVER
            stepper.advance(*timing, self.first_measured, self.frames, every)
            if not stepper.is_finite():
                self.back_to_finite()
                if count == 1:
                    return False
                most = count // 2
                continue
            self._checkpoint()
            bar.update(min(count, plan.steps - done))
            burst = min(8 * count, int(count * _BURST / (time.perf_counter() - began + 1e-9)))
        return True

    def result(self) -> Run:
        plan, stepper = self.plan, self.stepper
        done, finished = (
            min(stepper.steps, plan.steps),
            stepper.steps == plan.steps + bool(plan.rest),
        )
        times = plan.start + np.arange(0, done + 1, plan.every) * plan.dt
        if done % plan.every or stepper.steps > done:
            self.frames[:, len(times)] = stepper.state
            times = np.append(times, plan.start + done * plan.dt)
        if finished:
            times[-1] = plan.t_end
        frames = self.frames[:, : len(times)]
        for values, (kind, field, _) in zip(stepper.drive_at(times), stepper.targets, strict=True):
            if kind == PRESCRIBE:
                frames[field, :, -1] = values

        # The kernel measures each state as it steps away from it, which leaves the last one.
        last = frames[0, -1, :-1]
        extremes = np.array([np.minimum(stepper.low, last), np.maximum(stepper.high, last)])
        if not finished and done < self.first_measured:
            extremes[:] = np.nan
        drive = {target.key: signal for target, signal in plan.drive.items()}
        settings = plan.method, plan.dt, plan.seed, drive, plan.every * plan.dt, plan.measure_from
        return Run(plan.model, plan.topology, *settings, times, frames, extremes)
