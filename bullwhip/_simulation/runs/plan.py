"""The arguments of `simulate`, checked and completed."""

from __future__ import annotations

import math
import secrets
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bullwhip._base import limits
from bullwhip._base.errors import BullwhipError, require_type, unknown, warn
from bullwhip._base.numbers import (
    Array,
    in_site_order,
    positive_number,
    real_array,
    real_number,
    whole_number,
)
from bullwhip._model.core.law import Law
from bullwhip._model.core.model import Model, point_of, require_model
from bullwhip._model.core.topology import Ring, Topology, require_fit
from bullwhip._model.core.uniformity import is_uniform
from bullwhip._model.expressions.symbols import look_up
from bullwhip._model.sites.signals import Signal, Target, read_drive
from bullwhip._simulation.general.past import Past
from bullwhip._simulation.general.tableaus import ADAPTIVE
from bullwhip._simulation.stencil.stencil_source import is_in_a_row
from bullwhip._simulation.stencil.time_loop import METHODS

from .run import Run
from .step_size import jumps_within_steps, step_for


class _Default(str):
    """A default that can be told from the same word passed on purpose."""


RK4 = _Default("rk4")


class Relative(np.ndarray):
    """Initial values as fractions by which a field departs from rest, which a sweep may move."""


@dataclass(frozen=True)
class Plan:
    model: Model
    topology: Topology
    method: str
    dt: float
    seed: int
    drive: dict[Target, Signal]
    start: float
    t_end: float
    state: Array  # by field and site, with site u+1 last
    steps: int  # whole ones
    rest: float  # the shorter step that reaches t_end, or 0
    every: int  # steps between frames
    measure_from: float
    save_every: float
    rtol: float | None  # None for a fixed step
    atol: float | None
    past: Past | None  # of the run that this one continues
    off_grid: bool  # whether steps must be cut at the drive's jumps

    @property
    def general(self) -> bool:
        """Whether the run needs more than the tuned kernel for like sites in a row offers."""
        return (
            not is_in_a_row(point_of(self.model), self.topology) or bool(self.rtol) or self.off_grid
        )


def plan(
    model: Model,
    topology: Topology,
    t_end: float,
    method: str = RK4,
    dt: float | None = None,
    initial: Mapping[str, Any] | Run | None = None,
    drive: Mapping[Any, Signal] | None = None,
    seed: int | None = None,
    save_every: float | None = None,
    measure_from: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
) -> Plan:
    require_model(model)
    require_fit(point_of(model).law, topology)
    t_end, start = positive_number(t_end, "t_end"), 0.0
    if method is RK4 and (rtol, atol) != (None, None):
        method = initial.method if isinstance(initial, Run) and initial.rtol else "dop853"
    if isinstance(initial, Run):
        start = initial.t_end
        method = initial.method if method is RK4 else method
        if method == initial.method:
            dt = initial.dt if dt is None and not initial.rtol else dt
            rtol, atol = (
                initial.rtol if rtol is None else rtol,
                initial.atol if atol is None else atol,
            )
        drive = initial.drive if drive is None else drive
        seed = initial.seed if seed is None else seed
        if t_end <= start:
            raise BullwhipError(
                f"The run has already reached t = {start:g}, and t_end = {t_end:g} is an absolute "
                "time. Give a later one."
            )
    if not isinstance(method, str) or method.lower() not in (*METHODS, *ADAPTIVE):
        raise unknown("method", method, [*METHODS, *ADAPTIVE], "simulate")
    method = str.lower(method)
    rtol, atol = _tolerances(method, rtol, atol)
    signals = read_drive(point_of(model).law, topology, {} if drive is None else drive)
    _warn_of_unread(point_of(model).law, signals)
    seed = secrets.randbits(32) if seed is None else whole_number(seed, "The seed", 0, 2**63 - 1)
    state = _initial_state(model, topology, initial)

    dt = None if dt is None else positive_number(dt, "dt")
    away = state if initial else None
    dt = step_for(point_of(model), topology, method, dt, signals.values(), t_end - start, away)
    steps, rest = _count_steps(t_end - start, dt)

    measure_from = (
        (start + t_end) / 2 if measure_from is None else real_number(measure_from, "measure_from")
    )
    if measure_from > t_end:
        raise BullwhipError(
            f"measure_from = {measure_from:g} lies after t_end = {t_end:g}. Lower it."
        )
    if rtol is None:
        every = _steps_per_frame(save_every, dt, steps, state.nbytes)
        save_every = every * dt
    else:  # Frames are read between the steps, so any grid serves.
        every, span = 1, t_end - start
        grid = (
            span / 1000
            if save_every is None
            else min(positive_number(save_every, "save_every"), span)
        )
        count = int(min(span / grid, 1e18) + 1e-6)
        save_every = grid * _steps_per_frame(save_every and grid, grid, count, state.nbytes)
    return Plan(
        model,
        topology,
        method,
        dt,
        seed,
        signals,
        start,
        t_end,
        state,
        steps,
        rest,
        every,
        measure_from,
        save_every,
        rtol,
        atol,
        initial._past if isinstance(initial, Run) else None,
        method == "rk4" and jumps_within_steps(signals.values(), start, t_end, dt),
    )


def _warn_of_unread(law: Law, targets: Iterable[Target]) -> None:
    for name in [t.name for t in targets if t.site is None and t.name in law.fields]:
        if name not in law.felt_from_end:
            others = " or ".join(map(repr, law.felt_from_end))
            warn(
                f"No equation reads {name} at site u+1, so its drive has no effect. "
                f"{f'Drive {others}, or disturb' if others else 'Disturb'} one site, as in "
                f"drive={{({name!r}, 1): ...}}."
            )


def _tolerances(method: str, rtol: Any, atol: Any) -> tuple[float | None, float | None]:
    if method not in ADAPTIVE:
        if (rtol, atol) != (None, None):
            raise BullwhipError(
                f"{method} has a fixed step, so rtol and atol do not apply. Leave them out, or use "
                "method='rk45' or 'dop853'."
            )
        return None, None
    rtol = 1e-8 if rtol is None else positive_number(rtol, "rtol")
    if not 1e-14 <= rtol < 1:
        raise BullwhipError(f"rtol = {rtol:g} cannot be met in floats. Choose 1e-14 <= rtol < 1.")
    return rtol, rtol / 100 if atol is None else positive_number(atol, "atol")


def _count_steps(span: float, dt: float) -> tuple[int, float]:
    if not span / dt <= limits.STEPS:
        raise BullwhipError(
            f"A time of {span:g} at dt = {dt:g} takes more than the limit of {limits.STEPS:.0e} "
            "steps. Shorten the run, or lengthen dt."
        )
    steps = round(span / dt)
    if steps and abs(span / dt - steps) <= 1e-9 + 1e-14 * steps:
        return steps, 0.0
    steps = math.floor(span / dt)
    return steps, span - steps * dt


def _steps_per_frame(save_every: float | None, dt: float, steps: int, frame_bytes: int) -> int:
    room = limits.FRAME_BYTES // frame_bytes
    if save_every is None:
        every = -(-steps // max(1, min(1000, room // 8)))
    else:
        every = round(min(positive_number(save_every, "save_every") / dt, steps + 1))
    every = max(every, 1)
    if steps // every + 2 > room:
        remedy = (
            f"Use save_every={2 * steps * dt / room:.2g} or more" if room > 3 else "Use fewer sites"
        )
        count = steps // every + 2
        raise BullwhipError(
            f"{count:,} frames would take {count * frame_bytes / 2**30:,.1f} GiB, "
            f"past the limit of {limits.FRAME_BYTES / 2**30:g} GiB. {remedy}."
        )
    return every


def _at_rest(model: Model, topology: Topology, steady: bool) -> Array:
    """The values that the model gives or, with `steady`, the steady state found from them."""
    if not is_uniform(point_of(model)):
        from bullwhip._model.sites.lattice import lattice

        sites = lattice(point_of(model), topology)
        return (sites.steady if steady else sites.rest).copy()
    return np.repeat(point_of(model).finite_steady()[:, None], topology.u + 1, axis=1)


def _initial_state(
    model: Model, topology: Topology, initial: Mapping[str, Any] | Run | None
) -> Array:
    if isinstance(initial, Run):
        if (initial.model.fields, initial.topology) != (model.fields, topology):
            raise BullwhipError(
                f"The run has the fields {', '.join(initial.model.fields)} on {initial.topology}, "
                f"so it cannot go on with {', '.join(model.fields)} on {topology}. "
                "Pass initial={field: values} instead."
            )
        state = initial._frames[:, -1].copy()
        resting = [
            name not in point_of(model).law.at_end or isinstance(topology, Ring)
            for name in model.fields
        ]
        state[resting, -1] = _at_rest(model, topology, steady=False)[resting, -1]
        return state

    given = {} if initial is None else initial
    require_type(given, Mapping, "initial", "a Run, or a mapping such as {'N': values}")
    absolute = [key for key in given if not isinstance(given[key], Relative)]
    complete = {look_up("field", key, model.fields) for key in absolute} == {*model.fields}
    state = _at_rest(model, topology, steady=not complete)
    for key, values in given.items():
        name = look_up("field", key, model.fields)
        array = real_array(in_site_order(values, name, topology), f"initial[{name!r}]")
        if array.shape not in ((), (topology.u,)):
            raise BullwhipError(
                f"initial[{name!r}] has the shape {array.shape}, but {topology} has {topology.u} "
                "sites. Give one value for each, or one for all."
            )
        row = state[model.fields.index(name), :-1]
        row[:] = array if key in absolute else row + (np.abs(row).mean() or 1) * array
    return state
