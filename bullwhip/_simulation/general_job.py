"""A run on the general time loop: networks, sites that differ, delays and adaptive steps."""

from __future__ import annotations

import inspect
import math
import threading
import time
from functools import cache
from typing import Any

import numpy as np

from .._model import dataflow, limits
from .._model.dataflow import RATE, RECALL, SHIFT
from .._model.errors import BullwhipError
from .._model.lattice import Lattice, lattice
from .._model.network import Network
from .._model.numbers import Array
from .._model.symbols import Place
from .._model.topology import Ring
from . import evaluation, integrator, records
from .feeds import Feeder
from .kernel_cache import kernel
from .past import constant_past, continued, history_from, recent
from .plan import Plan
from .records import CLOSE, FAILED, LINE, NETWORK, NUDGE, RING, RUNNING, Course, System
from .row_code import row_program
from .run import Run
from .tableaus import tableau

_BURST = 0.05  # seconds in the kernel, during which Python cannot see Ctrl-C


@cache
def _loop_source() -> str:
    """The time loop. What it imports goes along as a comment, to be part of its cache key."""
    imported = "".join(map(inspect.getsource, (evaluation, records, dataflow)))
    return inspect.getsource(integrator) + "".join(f"\n# {line}" for line in imported.split("\n"))


class GeneralJob:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.method = plan, tableau(plan.method)
        sites = lattice(plan.model, plan.topology)
        self._rates = kernel(
            row_program(plan.model._law).source
        )  # Held, since it is called by address.
        self._advance = kernel(_loop_source())
        self.system = _system(sites, self._rates.address)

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
        self.history = history_from(self.past, delays, len(self.method.p) + 1)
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
        state = np.zeros((len(plan.state), self.system.rows.shape[1]))
        state[:, : u + 1] = plan.state
        span = plan.t_end - plan.start
        count = np.arange(max(1, math.ceil(span / plan.save_every - 1e-9)))
        # On a fixed grid, the times must be the very floats on which the steps end.
        times = count * plan.save_every if self.method.adaptive else count * plan.every * plan.dt
        frames = np.empty((len(state), len(times) + 1, u + 1))
        frames[:, 0] = plan.state
        return Course(
            state=state.ravel(),
            slopes=np.zeros((len(self.method.c) + 4, state.size)),
            curve=np.zeros((len(self.method.p), state.size)),
            clock=np.array([plan.start, min(longest, plan.dt) / 10]),
            counts=np.array([0, 1, 0, 0], np.int64),
            low=np.full(u, np.inf),
            high=np.full(u, -np.inf),
            frames=frames,
            frame_times=np.append(plan.start + times, plan.t_end),
            start=plan.start,
            dt=plan.dt,
            longest=longest,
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
        feeds, flat = self.feeder.feeds(plan.start), self.system.rows.reshape(-1)
        burst = max(1, 100_000 // self.system.rows.size)
        while status == RUNNING:
            if stop is not None and stop.is_set():
                raise KeyboardInterrupt
            if feeds.horizon < min(clock[0] + 1.5 * plan.dt, plan.t_end):
                feeds = self.feeder.feeds(float(clock[0]))
            if self.history.count[0] == len(self.history.values):
                kept = recent(self.history, self.past)
                self.history = history_from(kept, self.history.delays, len(self.history.nodes))
            began = time.perf_counter()
            status = self._advance(
                self.system, feeds, self.history, self.course, self.method, flat, burst
            )
            spent = time.perf_counter() - began + 1e-9
            burst = int(np.clip(burst * min(4, _BURST / spent), 1, 2**27 // flat.size + 1))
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
        extremes = np.array(
            [np.minimum(course.low, state[0, :u]), np.maximum(course.high, state[0, :u])]
        )
        if now < course.measure_from:
            extremes[:] = np.nan
        past = recent(self.history, self.past)
        return Run(
            *(plan.model, plan.topology, plan.method, plan.dt, plan.seed, drive),
            *(plan.save_every, plan.measure_from, times, frames, extremes),
            rtol=plan.rtol,
            atol=plan.atol,
            _past=past._replace(values=past.values.copy()) if past.names else None,
        )


def _system(sites: Lattice, address: int) -> System:
    law, flow, u = sites.model._law, sites.flow, sites.u
    program = row_program(law)
    width = -(-(u + 1) // 8) * 8
    if 8 * width * len(program.rows) > 4 * limits.FRAME_BYTES:
        raise BullwhipError(f"This model is too large to run on {sites.topology}. Use fewer sites.")
    rows = np.zeros((len(program.rows), width))
    for constant in program.constants:
        rows[program.rows[constant], : u + 1] = sites.value(constant)

    late = [op.place for op in flow.operations if op.kind == RECALL]
    remembered = flow.needed_for([place._replace(delay="") for place in late])

    def encoded(kind: int, place: Place, reads: tuple[Place, ...]) -> tuple[int, ...]:
        detail = (
            law.fields.index(place.field)
            if kind == RATE
            else late.index(place)
            if kind == RECALL
            else place.offset or 0
        )
        read = program.rows[reads[0].symbol] if reads else 0
        return (
            kind,
            program.rows[place.symbol],
            read,
            detail,
            place.rate or place.masked,
            place in remembered,
        )

    links = sites.downstream if isinstance(sites.topology, Network) else None
    return System(
        rows=rows,
        operations=np.array([encoded(*operation) for operation in flow.operations], np.int64),
        beyond=np.array([sites.beyond(op.place) * (op.kind == SHIFT) for op in flow.operations]),
        starts=np.array([] if links is None else links.indptr, np.int64),
        customers=np.array([] if links is None else links.indices, np.int64),
        shares=np.array([] if links is None else links.data, float),
        edges=sites.edges.astype(np.int64),
        shape=NETWORK if links is not None else RING if isinstance(sites.topology, Ring) else LINE,
        u=u,
        fields=len(law.fields),
        address=address,
    )
