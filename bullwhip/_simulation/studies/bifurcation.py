"""`bifurcation`: the settled motion along a parameter, swept up and then down."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp
import xarray as xr
from numpy.typing import ArrayLike

from bullwhip._base.errors import BullwhipError, DivergedError, brief
from bullwhip._base.numbers import Array, non_negative_number, positive_number, real_array
from bullwhip._model.core.law import Law
from bullwhip._model.core.model import Model, point_of, require_model
from bullwhip._model.core.topology import Topology
from bullwhip._model.expressions.symbols import Place, look_up, match_name, places_in, valid_name
from bullwhip._model.sites.lattice import lattice
from bullwhip._model.sites.signals import Signal, Sine
from bullwhip._simulation.runs.plan import Plan, plan
from bullwhip._simulation.runs.progress import progress_bar
from bullwhip._simulation.runs.run import Run

from .arguments import simulate_arguments
from .motion import PEAKS, Motion, motion
from .segments import first_measured, on_a_grid, segment

Drive = Mapping[Any, Signal]
_OWN = ("drive", "field", "site", "nudge", "tolerance", "progress")
_TAKEN = (*Motion._fields, "direction", "peak", "hysteresis")
_VALUES = 2**22  # in the frames of one segment
_SAMPLES = 20  # in the longest step of an adaptive method
_FEWEST, _MOST = 50, 10**7  # samples of the watched field, at one value


def bifurcation(
    model: Model,
    topology: Topology,
    over: Mapping[str, ArrayLike],
    t_end: float,
    *,
    drive: Drive | Callable[[float], Drive] | None = None,
    field: str | None = None,
    site: Any = None,
    nudge: float = 1e-4,
    tolerance: float = 1e-3,
    progress: bool | None = None,
    **simulate_args: Any,
) -> xr.Dataset:
    """Raise one parameter through the values in `over`, then lower it again.

    Each value gets the time `t_end`, and starts from the last state of the one before, disturbed
    at random by about `nudge`. From `measure_from` on, by default halfway, `field` is watched at
    `site`: by default the first of each. To vary a signal, let `drive` be a function of the value.

    Over `direction` and the parameter, the result has the motion's `kind` ("steady", "periodic",
    "irregular", "unsettled" or "diverged"), its `amplitude` from peak to peak, its `period`, the
    `loops` in one period, and the last local `maxima` and `minima`. Periods must agree to
    `tolerance` times the amplitude. `hysteresis` marks where the directions settle differently.

    >>> import bullwhip as bw
    >>> diagram = bw.bifurcation(bw.supply_chain("A"), bw.Ring(6), {"T": [1, 2]}, 2000, seed=0)
    >>> diagram["kind"].sel(direction="up").values.tolist()
    ['steady', 'periodic']
    """
    require_model(model)
    name, values = _axis(model, over, callable(drive))
    nudge, tolerance = non_negative_number(nudge, "nudge"), positive_number(tolerance, "tolerance")
    arguments = simulate_arguments(simulate_args, "bifurcation", _OWN)
    if isinstance(arguments.get("initial"), Run):
        raise BullwhipError(
            "Each value gets a time of its own, so a Run cannot be continued here. Pass its last "
            "state: initial={name: values[-1] for name, values in run.data.items()}."
        )

    def plan_at(value: float) -> Plan:
        varied = model.with_params(**{name: value}) if name in model.symbols else model
        signals = drive(value) if callable(drive) else drive
        return on_a_grid(plan(varied, topology, t_end, drive=signals, **arguments))

    arguments["seed"] = plan_at(values[0]).seed
    plans = [plan_at(value) for value in values.tolist()]  # Bad input surfaces before any run.
    field = look_up("field", model.fields[0] if field is None else field, model.fields)
    column = 0 if site is None else topology._site(site) - 1
    spacings = [_spacing(each, arguments.get("save_every")) for each in plans]

    watched, found = (model.fields.index(field), column), []
    stages = [*zip(plans, spacings, strict=True)]
    with closing(progress_bar(2 * len(plans), "value", progress)) as bar:
        for result in _motions(stages + stages[::-1], name, watched, nudge, tolerance):
            found.append(result)
            bar.update()
    attributes = {"parameter": name, "field": field, "site": str(topology.labels[column])}
    diagram = _dataset([found[: len(plans)], found[len(plans) :][::-1]], name, values, tolerance)
    return diagram.assign_attrs(attributes, seed=arguments["seed"])


def _axis(model: Model, over: Any, free: bool) -> tuple[str, Array]:
    """With `free`, the name need not be one of the model's."""
    if not isinstance(over, Mapping) or len(over) != 1:
        raise BullwhipError(
            f"over cannot be {brief(over)}. Give one parameter's values, as in {{'T': [1, 2]}}."
        )
    [(key, given)] = over.items()
    if free and match_name(key, model.symbols) is None:
        name = valid_name(key, "parameter")
    else:
        name = look_up("parameter", key, model.symbols)
    if name in _TAKEN:
        raise BullwhipError(f"The result already has something called {name}. Use another name.")
    values = real_array(given, f"over[{name!r}]")
    if values.ndim != 1 or not values.size:
        raise BullwhipError(f"over[{name!r}] cannot be {brief(given)}. Give a list of values.")
    return name, np.unique(values)


def _spacing(base: Plan, save_every: float | None) -> float:
    """Of the samples, in steps."""
    every = base.every if save_every else 1 if base.rtol is None else 1 / _SAMPLES
    samples = (base.steps - first_measured(base)) / every
    if not _FEWEST <= samples <= _MOST:
        remedy = "Lengthen the run, or lower" if samples < _FEWEST else "Shorten the run, or raise"
        raise BullwhipError(
            f"From measure_from = {base.measure_from:g} on there are {max(samples, 0):,.0f} "
            f"samples, and a period needs {_FEWEST} to {_MOST:,}. {remedy} save_every."
        )
    return every


def _motions(
    stages: list[tuple[Plan, float]],
    name: str,
    watched: tuple[int, int],
    nudge: float,
    tolerance: float,
) -> Iterator[Motion]:
    random = np.random.default_rng(stages[0][0].seed)
    earlier: tuple[Plan, Run] | None = None
    for base, every in stages:
        base = base if earlier is None else _following(base, *earlier, name)
        kick = np.zeros_like(base.state)
        kick[:, :-1] = nudge * random.normal(size=kick[:, :-1].shape)
        if base.topology.u > 1:  # Conserved totals must stay as they are.
            kick[:, :-1] -= kick[:, :-1].mean(axis=1, keepdims=True)
        try:
            times, values, run = _samples(replace(base, state=base.state + kick), every, watched)
        except DivergedError:
            earlier = None
            yield Motion("diverged")
            continue
        size = np.abs(values).max()
        blur = 1e-12 * size + 10 * ((base.rtol or 0) * size + (base.atol or 0))
        earlier = base, run
        yield motion(times, values, tolerance, still=max(tolerance * nudge, blur))


def _samples(base: Plan, every: float, watched: tuple[int, int]) -> tuple[Array, Array, Run]:
    """The times and values of one field at one site, and the last segment."""
    state, past, first = base.state, base.past, first_measured(base)
    if first:
        run = segment(base, 0, first, state, past)
        state, past = run._frames[:, -1], run._past
    length = math.ceil(every * max(1, _VALUES // state.size))
    times, values = [], []
    for done in range(first, base.steps, length):
        run = segment(base, done, min(length, base.steps - done), state, past, every)
        state, past = run._frames[:, -1], run._past
        times.append(run._times[1:])
        values.append(run._frames[watched[0], 1:, watched[1]].copy())
    return np.concatenate(times), np.concatenate(values), run


def _following(base: Plan, before: Plan, run: Run, name: str) -> Plan:
    """The plan, moved to where the last run ended."""
    law, state = point_of(base.model).law, base.state.copy()
    state[:, :-1] = run._frames[:, -1, :-1]
    moving = [field in law.at_end for field in law.fields]
    state[moving, -1] = run._frames[moving, -1, -1]
    if name in law.parameters:
        old, new = (
            lattice(point_of(each.model), base.topology).rest[:, :-1] for each in (before, base)
        )
        if _sets_a_level(law, name, (old != new).any(axis=1)):
            state[:, :-1] += new - old

    # If a sine changes its frequency, the clock is set so that its phase goes on.
    start, past = run.t_end, run._past
    for target, signal in base.drive.items():
        last = before.drive.get(target)
        if isinstance(signal, Sine) and isinstance(last, Sine) and signal.omega * last.omega > 0:
            start = run.t_end * (last.omega / signal.omega)
            break
    if past is not None:
        past = past._replace(
            times=past.times - run.t_end + start, born=past.born - run.t_end + start
        )
    times = {"t_end": start + base.t_end, "measure_from": start + base.measure_from}
    return replace(base, start=start, state=state, past=past, **times)  # type: ignore[arg-type]


def _sets_a_level(law: Law, name: str, changed: Array) -> bool:
    """Whether the parameter sets how much a ring holds, as N0 does. No motion would follow it."""
    rates = [law.expand(rate) for rate in law.rates.values()]
    if not sp.Tuple(*rates, *law.delays).has(law.parameters[name]):
        return True
    alike = {place.symbol: Place(place.field, 0).symbol for place in places_in(sp.Tuple(*rates))}
    return any(rate.xreplace(alike) == 0 for rate, new in zip(rates, changed, strict=True) if new)


def _dataset(found: list[list[Motion]], name: str, values: Array, tolerance: float) -> xr.Dataset:
    def column(key: str) -> tuple[tuple[str, ...], Array]:
        rows = [[getattr(each, key) for each in row] for row in found]
        if key not in ("maxima", "minima"):
            return ("direction", name), np.array(rows)
        padded = [[np.append(x, [np.nan] * (PEAKS - len(x))) for x in row] for row in rows]
        return ("direction", name, "peak"), np.array(padded)

    differ = [_differ(up, down, tolerance) for up, down in zip(*found, strict=True)]
    return xr.Dataset(
        {key: column(key) for key in Motion._fields} | {"hysteresis": ((name,), differ)},
        {"direction": ["up", "down"], name: values},
    )


def _differ(up: Motion, down: Motion, tolerance: float) -> bool:
    """Whether both have settled, and to different motions."""
    if not {up.kind, down.kind} <= {"steady", "periodic"}:
        return False
    ends = np.array([[each.maxima.max(), each.minima.min()] for each in (up, down)])
    swing = max(up.amplitude, down.amplitude)
    margin = 10 * tolerance * swing if up.kind == "periodic" else tolerance * np.abs(ends).max()
    return bool(
        up.kind != down.kind
        or np.ptp(ends, axis=0).max() > max(margin, 100 * swing * (up.kind == "steady"))
        or abs(up.period / down.period - 1) > 10 * tolerance
    )
