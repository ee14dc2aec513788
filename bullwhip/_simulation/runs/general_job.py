"""A run on the general time loop: networks, sites that differ, delays and adaptive steps."""

from __future__ import annotations

import inspect
import math
import threading
import time
from functools import cache
from typing import Any

import numpy as np

from bullwhip._base.errors import BullwhipError
from bullwhip._base.numbers import Array
from bullwhip._model.core.model import point_of
from bullwhip._model.sites import dataflow
from bullwhip._model.sites.dataflow import RECALL
from bullwhip._model.sites.lattice import lattice
from bullwhip._simulation.general import integrator, rates
from bullwhip._simulation.general.arrays import CLOSE, FAILED, NUDGE, RUNNING, Course
from bullwhip._simulation.general.history import as_past, as_ring
from bullwhip._simulation.general.past import constant_past, continued
from bullwhip._simulation.general.rate_source import row_program
from bullwhip._simulation.general.tableaus import scheme, tableau
from bullwhip._simulation.general.wiring import system
from bullwhip._simulation.kernels.kernel_cache import kernel
from bullwhip._simulation.vector.loops import aligned

from .feeds import Feeder
from .plan import Plan
from .run import Run

_BURST = 0.05  # seconds in the kernel, during which Python cannot see Ctrl-C


@cache
def _loop_source() -> str:
    """The time loop. What it imports goes along as a comment, to be part of its cache key."""
    imported = "".join(map(inspect.getsource, (rates, dataflow)))
    return inspect.getsource(integrator) + "".join(f"\n# {line}" for line in imported.split("\n"))


class GeneralJob:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.method = plan, tableau(plan.method)
        sites = lattice(point_of(plan.model), plan.topology)
        # The time loop calls the rates by address, so they must be kept alive here.
        self._rates = kernel(row_program(point_of(plan.model).law).source)
        self._advance = kernel(_loop_source())
        self.system = system(sites, self._rates.address)

        late = [op for op in sites.flow.operations if op.kind == RECALL]
        shape = len(late), sites.u + 1
        delays = np.reshape([sites.delay(op.place) for op in late], shape)
        rows = sites.rows(plan.state) if late else {}
        names = tuple(op.reads[0].symbol.name for op in late)
        self.past = constant_past(
            names, np.reshape([rows[op.reads[0]] for op in late], shape), plan.start
        )
        if late and plan.past is not None:
            self.past = continued(plan.past, self.past, float(delays.max()))
        self.history = as_ring(self.past, delays, len(self.method.p) + 1)
        shared = scheme(plan.method, tuple(self.history.nodes) if late else ())
        self.scheme = shared._replace(weights=shared.weights.copy())
        distinct = np.unique(delays[delays > 0])
        self.feeder = Feeder(plan, sites.rest[:, -1], distinct, self.past.born, self.method.order)
        self.course = self._course(self._longest_step(distinct))

    def _longest_step(self, delays: Array) -> float:
        """A stage can only read steps that are complete, so none is longer than a delay."""
        shortest = delays.min(initial=math.inf) if self.method.order > 1 else math.inf
        if shortest < self.plan.dt / 1000 and (self.plan.t_end - self.plan.start) > 1e7 * shortest:
            raise BullwhipError(
                f"No step can be longer than the delay {shortest:g}, so this run would take "
                "too many. Set that delay to 0, or use method='euler', which has no such limit."
            )
        return float(min(shortest, self.plan.dt if self.method.adaptive else math.inf))

    def _course(self, longest: float) -> Course:
        plan, u = self.plan, self.plan.topology.u
        state = aligned(len(plan.state), u + 1)
        state[:, : u + 1] = plan.state
        span = plan.t_end - plan.start
        count = np.arange(max(1, math.ceil(span / plan.save_every - 1e-9)))
        # On a fixed grid, the times must be the very floats on which the steps end.
        times = count * plan.save_every if self.method.adaptive else count * plan.every * plan.dt
        frames = np.empty((len(state), len(times) + 1, u + 1))
        frames[:, 0] = plan.state
        extremes = aligned(2, u + 1)
        extremes[:] = [[np.inf], [-np.inf]]
        return Course(
            state=state.ravel(),
            new=aligned(state.size),
            slopes=aligned(self.scheme.slopes, state.size),
            clock=np.array([plan.start, min(longest, plan.dt) / 10]),
            counts=np.array([0, 1, 0, 0], np.int64),
            extremes=extremes,
            frames=frames,
            frame_times=np.append(plan.start + times, plan.t_end),
            start=plan.start,
            dt=plan.dt,
            longest=longest,
            memory=2 * float(self.history.delays.max(initial=0)),
            measure_from=plan.measure_from
            - 1e-6 * plan.dt * (not self.method.adaptive)
            - CLOSE * abs(plan.measure_from),
            rtol=plan.rtol or 0.0,
            atol=plan.atol or 0.0,
        )

    def back_to_finite(self) -> None:
        """The loop never accepts a step that is not finite."""

    def complete(self, bar: Any, stop: threading.Event | None) -> bool:
        """Step to the end, or to the last finite state."""
        plan, clock, status, shown = self.plan, self.course.clock, RUNNING, 0
        feeds, size = self.feeder.feeds(plan.start), self.system.rows.size + self.system.shares.size
        burst = max(1, 100_000 // size)
        while status == RUNNING:
            if stop is not None and stop.is_set():
                raise KeyboardInterrupt
            if feeds.horizon < min(clock[0] + 1.5 * plan.dt, plan.t_end):
                feeds = self.feeder.feeds(float(clock[0]))
            if self.history.count[0] == len(self.history.values):
                kept = as_past(self.history, self.past)
                self.history = as_ring(kept, self.history.delays, len(self.history.nodes))
            began = time.perf_counter()
            status = self._advance(
                self.system, feeds, self.history, self.course, self.scheme, burst
            )
            spent = time.perf_counter() - began + 1e-9
            burst = int(np.clip(burst * min(4, _BURST / spent), 1, 2**27 // size + 1))
            done = min(int((clock[0] - plan.start) / plan.dt + 0.5), plan.steps)
            bar.update(done - shown)
            shown = done
        return status != FAILED

    def result(self) -> Run:
        plan, course, u = self.plan, self.course, self.plan.topology.u
        saved, now = int(course.counts[1]), float(course.clock[0])
        times, state = course.frame_times[:saved], course.state.reshape(len(plan.state), -1)
        if now > times[-1] * (1 + 2 * CLOSE):
            course.frames[:, saved], times = state[:, : u + 1], np.append(times, now)
        frames = course.frames[:, : len(times)]
        drive: dict[Any, Any] = {}
        for target, signal in plan.drive.items():
            if target.site is not None:
                drive[target.name, plan.topology.labels[target.site - 1 :][:1].tolist()[0]] = signal
                continue
            drive[target.name] = signal
            if target.name in plan.model.fields:
                field = plan.model.fields.index(target.name)
                values = signal._at(times * (1 + NUDGE), target.stream(plan.seed))
                frames[field, :, -1] = self.feeder.market[field] + values

        # The loop measures each state as it steps away from it, which leaves the last one.
        (low, high), last = course.extremes[:, :u], state[0, :u]
        extremes = np.array([np.minimum(low, last), np.maximum(high, last)])
        if now < course.measure_from:
            extremes[:] = np.nan
        return Run(
            *(plan.model, plan.topology, plan.method, plan.dt, plan.seed, drive),
            *(plan.save_every, plan.measure_from, times, frames, extremes),
            rtol=plan.rtol,
            atol=plan.atol,
            _past=as_past(self.history, self.past) if self.past.names else None,
        )
