"""`simulate`: drive a compiled kernel in short bursts, and gather its results."""

from __future__ import annotations

import math
import sys
import threading
import time
from collections.abc import Mapping
from contextlib import closing
from typing import Any

import numpy as np

from .._model.errors import DivergedError, Interrupted
from .._model.model import Model
from .._model.signals import Signal
from .._model.topology import Topology
from .plan import RK4, Plan, plan
from .progress import progress_bar
from .run import Run
from .stepper import NEVER, Stepper
from .stepping import METHODS, PRESCRIBE

_BURST = 0.05  # seconds in the kernel, during which Python cannot see Ctrl-C
_SAMPLES = 2**15  # of the drive in one burst, few enough to stay in the processor's cache


def simulate(
    model: Model,
    topology: Topology,
    t_end: float,
    *,
    method: str = RK4,
    dt: float | None = None,
    initial: Mapping[str, Any] | Run | None = None,
    drive: Mapping[Any, Signal] | None = None,
    seed: int | None = None,
    save_every: float | None = None,
    measure_from: float | None = None,
    progress: bool | None = None,
) -> Run:
    """Integrate the model's equations up to the time `t_end`, by "rk4" or "euler".

    `dt=None` picks a safe step. `initial` gives absolute values of some fields, or is a `Run` to
    continue, whose method, step, drive and seed carry over unless they are given. `drive` maps a
    field to the signal that prescribes it at site u+1, and a pair (field, site) to a signal that
    is added to d/dt there. A seed is drawn and recorded if none is given. `save_every` is a time,
    rounded to whole steps. The amplitude is measured from `measure_from` on, by default halfway.
    `progress=None` shows a bar for long runs, in a terminal or a notebook.

    >>> import bullwhip as bw
    >>> run = bw.simulate(bw.supply_chain("A"), bw.Line(5), 200, drive={"lam": bw.Sine(0.01, 0.35)})
    >>> round(run.amplitude, 2)
    0.1
    """
    arguments = method, dt, initial, drive, seed, save_every, measure_from
    return execute(plan(model, topology, t_end, *arguments), progress)


def execute(plan: Plan, progress: bool | None = False, stop: threading.Event | None = None) -> Run:
    """Carry out a plan. Setting `stop` acts like Ctrl-C, which only reaches the main thread."""
    job = _Job(plan)
    try:
        with closing(progress_bar(plan.steps, "step", progress)) as bar:
            finite = job.complete(bar, stop)
    except KeyboardInterrupt:
        job.back_to_finite()
        run = job.result()
        message = f"Stopped at t = {run.t_end:g}. This exception's .run holds the run so far."
        raise Interrupted(message, run) from None
    run = job.result()
    if not finite:
        raise DivergedError(
            f"The run stopped being finite after t = {run.t_end:g}. If the equations should stay "
            f"bounded and defined, try a step below dt = {plan.dt:g}. "
            "This error's .run holds the run up to then.",
            run,
        )
    return run


class _Job:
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
