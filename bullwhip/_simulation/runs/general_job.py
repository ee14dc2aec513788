"""A run on the general time loop: networks, sites that differ, delays and adaptive steps."""

from __future__ import annotations

import inspect
import math
import threading
import time
from functools import cache

import numpy as np
from tqdm import tqdm

from bullwhip._base.errors import BullwhipError
from bullwhip._base.numbers import Array
from bullwhip._model.sites import dataflow
from bullwhip._model.sites.dataflow import RECALL
from bullwhip._model.sites.lattice import Lattice, lattice
from bullwhip._simulation.general import integrator
from bullwhip._simulation.general.arrays import (
    CLOSE,
    FAILED,
    HELD,
    NOW,
    NUDGE,
    RUNNING,
    SAVED,
    RunState,
)
from bullwhip._simulation.general.history import as_past, as_ring
from bullwhip._simulation.general.past import Past, constant_past, continued
from bullwhip._simulation.general.rate_source import row_program
from bullwhip._simulation.general.tableaus import scheme, tableau
from bullwhip._simulation.general.wiring import system
from bullwhip._simulation.kernels.kernel_cache import kernel
from bullwhip._simulation.vector.loops import aligned

from .feeds import Feeder
from .job import burst_factor, final_extremes, raise_if_stopped
from .plan import Plan
from .run import Run
from .times import STEP_SLACK

# A burst's work is its steps times the size of the system. The first is a guess, which the clock
# corrects. The limit holds where the steps that were timed happened to be cheap.
_FIRST_BURST_WORK = 100_000
_MOST_BURST_WORK = 2**27
_BURST_GROWTH = 4  # at most, since a short burst is timed badly
_STEPS_AHEAD = 1.5  # The drive's tables must cover the next step, with room to spare.
_FIRST_STEP_DIVISOR = 10  # An adaptive method starts well below its longest step, and grows.
_FRAME_SLACK = 1e-9  # of the time between frames. A frame this close to t_end is the last one.
# A delay is refused if it cuts each step into more parts, and the run into more steps, than these.
_MOST_PARTS = 1000
_MOST_CUT_STEPS = 1e7
_DELAYS_KEPT = 2  # The history covers twice the longest delay, so a continuation may lengthen it.


@cache
def _loop_source() -> str:
    """The time loop. The dataflow's constants are compiled in, so it joins the cache key."""
    imported = inspect.getsource(dataflow)
    return inspect.getsource(integrator) + "".join(f"\n# {line}" for line in imported.split("\n"))


class GeneralJob:
    """One plan, with the arrays that the general time loop works on."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.method = tableau(plan.method)
        sites = lattice(plan.point, plan.topology)
        # The time loop calls the rates by address, so they must be kept alive here.
        self._rates = kernel(row_program(plan.point.law).source)
        self._advance = kernel(_loop_source())
        self.system = system(sites, self._rates.address)

        self.past, delays = _initial_past(plan, sites)
        self.history = as_ring(self.past, delays, len(self.method.p) + 1)
        nodes = tuple(self.history.nodes) if self.past.names else ()
        shared = scheme(plan.method, nodes)
        # The loop writes into the weights, and other threads share the scheme.
        self.scheme = shared._replace(weights=shared.weights.copy())
        distinct = np.unique(delays[delays > 0])
        self.feeder = Feeder(plan, sites.rest[:, -1], distinct, self.past.born, self.method.order)
        self.run_state = self._initial_run_state(self._longest_step(distinct))

    def _longest_step(self, delays: Array) -> float:
        """A stage can only read steps that are complete, so none is longer than a delay."""
        shortest = delays.min(initial=math.inf) if self.method.order > 1 else math.inf
        span = self.plan.t_end - self.plan.start
        if shortest < self.plan.dt / _MOST_PARTS and span > _MOST_CUT_STEPS * shortest:
            raise BullwhipError(
                f"No step can be longer than the delay {shortest:g}, so this run would take "
                "too many.",
                "Set that delay to 0, or use method='euler', which has no such limit.",
            )
        if self.method.adaptive:
            return float(min(shortest, self.plan.dt))
        return float(shortest)

    def _initial_run_state(self, longest: float) -> RunState:
        plan = self.plan
        u = plan.topology.u
        state = aligned(len(plan.state), u + 1)
        state[:, : u + 1] = plan.state
        span = plan.t_end - plan.start
        count = np.arange(max(1, math.ceil(span / plan.save_every - _FRAME_SLACK)))
        if self.method.adaptive:
            times = count * plan.save_every
            slack = 0.0
        else:
            # On a fixed grid, the times must be the very floats on which the steps end.
            times = count * plan.every * plan.dt
            slack = STEP_SLACK * plan.dt
        frames = np.empty((len(state), len(times) + 1, u + 1))
        frames[:, 0] = plan.state
        extremes = aligned(2, u + 1)
        extremes[:] = [[np.inf], [-np.inf]]
        return RunState(
            state=state.ravel(),
            new=aligned(state.size),
            slopes=aligned(self.scheme.slopes, state.size),
            clock=np.array([plan.start, min(longest, plan.dt) / _FIRST_STEP_DIVISOR]),
            counts=np.array([0, 1, 0, 0], np.int64),  # Only the first frame is done.
            extremes=extremes,
            frames=frames,
            frame_times=np.append(plan.start + times, plan.t_end),
            start=plan.start,
            dt=plan.dt,
            longest=longest,
            memory=_DELAYS_KEPT * float(self.history.delays.max(initial=0)),
            measure_from=plan.measure_from - slack - CLOSE * abs(plan.measure_from),
            rtol=0.0 if plan.rtol is None else plan.rtol,
            atol=0.0 if plan.atol is None else plan.atol,
        )

    def back_to_finite(self) -> None:
        """The loop never accepts a step that is not finite."""

    def complete(self, bar: tqdm, stop: threading.Event | None) -> bool:
        """Step to the end, or to the last finite state."""
        plan = self.plan
        feeds = self.feeder.feeds(plan.start)
        size = self.system.rows.size + self.system.shares.size
        burst = max(1, _FIRST_BURST_WORK // size)
        longest_burst = _MOST_BURST_WORK // size + 1
        status = RUNNING
        shown = 0
        while status == RUNNING:
            raise_if_stopped(stop)
            if feeds.horizon < min(self._now + _STEPS_AHEAD * plan.dt, plan.t_end):
                feeds = self.feeder.feeds(self._now)
            self._make_room_in_history()
            began = time.perf_counter()
            status = self._advance(
                self.system, feeds, self.history, self.run_state, self.scheme, burst
            )
            burst = int(np.clip(burst * min(_BURST_GROWTH, burst_factor(began)), 1, longest_burst))
            done = min(int((self._now - plan.start) / plan.dt + 0.5), plan.steps)
            bar.update(done - shown)
            shown = done
        return status != FAILED

    @property
    def _now(self) -> float:
        return float(self.run_state.clock[NOW])

    def _make_room_in_history(self) -> None:
        if self.history.count[HELD] == len(self.history.values):
            kept = as_past(self.history, self.past)
            self.history = as_ring(kept, self.history.delays, len(self.history.nodes))

    def result(self) -> Run:
        """The run up to the last step that was accepted."""
        plan, run_state = self.plan, self.run_state
        u = plan.topology.u
        state = run_state.state.reshape(len(plan.state), -1)
        saved = int(run_state.counts[SAVED])
        times = run_state.frame_times[:saved]
        if self._now > times[-1] * (1 + 2 * CLOSE):  # It stopped between two frames.
            run_state.frames[:, saved] = state[:, : u + 1]
            times = np.append(times, self._now)
        frames = run_state.frames[:, : len(times)]
        self._fill_in_prescribed(times, frames)

        extremes = final_extremes(run_state.extremes[:, :u], last=state[0, :u])
        if self._now < run_state.measure_from:
            extremes[:] = np.nan
        past = as_past(self.history, self.past) if self.past.names else None
        return plan.as_run(times, frames, extremes, past)

    def _fill_in_prescribed(self, times: Array, frames: Array) -> None:
        """Put into the frames what the drive prescribes at site u+1, just after any jump."""
        fields = self.plan.point.law.fields
        for target, signal in self.plan.drive.items():
            if target.site is None and target.name in fields:
                field = fields.index(target.name)
                values = signal._at(times * (1 + NUDGE), target.stream(self.plan.seed))
                frames[field, :, -1] = self.feeder.market[field] + values


def _initial_past(plan: Plan, sites: Lattice) -> tuple[Past, Array]:
    """The past of the rows that are read with a delay, and their delays by row and site."""
    recalls = [op for op in sites.flow.operations if op.kind == RECALL]
    shape = len(recalls), sites.u + 1
    delays = np.reshape([sites.delay(op.place) for op in recalls], shape)
    delayed = [op.reads[0] for op in recalls]
    rows = sites.rows(plan.state) if delayed else {}
    names = tuple(place.symbol.name for place in delayed)
    past = constant_past(names, np.reshape([rows[place] for place in delayed], shape), plan.start)
    if delayed and plan.past is not None:
        past = continued(plan.past, past, float(delays.max()))
    return past, delays
