"""The work of a sweep, in the portions that one thread or process takes at a time."""

from __future__ import annotations

import math
import threading
from collections import defaultdict
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bullwhip._base import limits
from bullwhip._base.errors import BullwhipError, DivergedError, brief
from bullwhip._model.core.model import Model, point_of
from bullwhip._model.core.topology import Topology
from bullwhip._simulation.runs.emerging_wave import Wave, emerging_waves
from bullwhip._simulation.runs.plan import Plan, plan
from bullwhip._simulation.runs.progress import progress_bar
from bullwhip._simulation.runs.run import Run
from bullwhip._simulation.runs.simulate import execute
from bullwhip._simulation.runs.stencil_job import RowJob
from bullwhip._simulation.stencil.time_loop import METHODS
from bullwhip._simulation.vector.loops import LANES

GridPoint = tuple[dict[str, Any], int]  # the values, and the seed
Result = dict[str, float]  # A run that diverges has no measures.
BUILT_IN = ("amplitude", "wavelength", "wave_speed")

_IDLE = 35  # site updates that fit in the time for which each stage waits for the one before
_WORTH_A_KERNEL = 5e7  # stages, whose waiting takes as long as compiling for lanes does


@dataclass(frozen=True)
class Task:
    """What every point shares. It travels to other processes by pickling."""

    model: Model
    topology: Topology
    t_end: float
    arguments: dict[str, Any]
    measures: dict[str, Callable[[Run], Any]]

    def plan(self, values: dict[str, Any], seed: int) -> Plan:
        model = self.model.with_params(**values)
        try:
            return plan(model, self.topology, self.t_end, seed=seed, **self.arguments)
        except BullwhipError as error:
            point = ", ".join(f"{name} = {float(value):g}" for name, value in values.items())
            raise BullwhipError(f"At {point}: {error}" if point else str(error)) from None


def batch_size(typical: Plan, points: int, workers: int) -> int:
    """Many long runs of a short chain go side by side. Each still gets the very same numbers."""
    size = min(LANES, math.ceil(points / workers))
    if not _gains_from_lanes(typical, size):
        return 1
    stages = points * typical.steps * len(METHODS[typical.method].steps)
    return size if stages >= _WORTH_A_KERNEL else 1


def _gains_from_lanes(one: Plan, count: int) -> bool:
    u, frame_bytes = one.topology.u, one.state.nbytes * (one.steps // one.every + 2)
    fits = u < _IDLE and LANES * frame_bytes < limits.FRAME_BYTES / 16
    return not one.general and fits and count * (u + _IDLE) > LANES * (u + 1)


def run_batch(task: Task, points: list[GridPoint], stop: threading.Event | None) -> list[Result]:
    plans: list[Plan] = []
    alike = defaultdict(list)
    for n, (values, seed) in enumerate(points):
        repeated = n and values == points[n - 1][0]
        plans.append(replace(plans[-1], seed=seed) if repeated else task.plan(values, seed))
        alike[plans[n].dt].append(n)

    results: list[Result] = [{} for _ in points]
    for group in alike.values():
        if len(group) > 1 and _gains_from_lanes(plans[group[0]], len(group)):
            for lane, run, wave in _side_by_side([plans[n] for n in group], stop):
                results[group[lane]] = _measured(task, run, wave)
            continue
        for n in group:
            try:
                run = execute(plans[n], stop=stop)
            except DivergedError:
                continue
            results[n] = _measured(task, run, (run.wavelength, run.wave_speed))
    return results


def _side_by_side(plans: list[Plan], stop: threading.Event | None) -> list[tuple[int, Run, Wave]]:
    """The lanes that stay finite."""
    first = plans[0]
    job = RowJob(*plans, *[first] * (LANES - len(plans)))
    with closing(progress_bar(first.steps, "step", show=False)) as bar:
        if not job.complete(bar, stop):
            return []
    times, frames = job.finished_frames
    models = [each.model for each in job.plans]
    waves = emerging_waves(
        [point_of(model) for model in models],
        first.topology,
        frames[:, times >= first.measure_from],
    )
    finite = np.flatnonzero(job.finite_lanes(job.saved.state)[: len(plans)]).tolist()
    return [(lane, job.result(lane), waves[lane]) for lane in finite]


def _measured(task: Task, run: Run, wave: Wave) -> Result:
    results = dict(zip(BUILT_IN, (run.amplitude, *wave), strict=True))
    for name, measure in task.measures.items():
        value = measure(run)
        if np.ndim(value) or np.asarray(value).dtype.kind not in "biuf":
            raise BullwhipError(
                f"The measure {name!r} gave {brief(value)}. Let it return one real number."
            )
        results[name] = float(value)
    return results
