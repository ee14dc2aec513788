"""A planned run, cut into segments between which its state may be changed."""

from __future__ import annotations

import math
from dataclasses import replace

from bullwhip._base.errors import Interrupted
from bullwhip._base.numbers import Array
from bullwhip._simulation.general.past import Past
from bullwhip._simulation.runs.plan import Plan
from bullwhip._simulation.runs.run import Run
from bullwhip._simulation.runs.simulate import execute

_FEWEST = 1000  # steps of an adaptive run


def on_a_grid(base: Plan) -> Plan:
    """An adaptive plan with a longest step that is short, and divides its span evenly."""
    if base.rtol is None:
        return base
    span = base.t_end - base.start
    steps = max(math.ceil(span / base.dt), _FEWEST)
    every = max(1, round(base.save_every * steps / span))
    return replace(base, dt=span / steps, steps=steps, rest=0.0, every=every)


def first_measured(base: Plan) -> int:
    return max(0, math.ceil((base.measure_from - base.start) / base.dt - 1e-6))


def segment(
    base: Plan, first: int, steps: int, state: Array, past: Past | None, every: float | None = None
) -> Run:
    """So many steps after the `first` ones, all measured, with frames `every` so many steps.

    Only an adaptive method can take frames at parts of a step.
    """
    start, every = base.start + first * base.dt, every or steps
    times = {"start": start, "measure_from": start, "t_end": base.start + (first + steps) * base.dt}
    frames = {"every": math.ceil(every), "save_every": every * base.dt}
    part = replace(base, steps=steps, rest=0.0, state=state, past=past, **times, **frames)  # type: ignore[arg-type]
    try:
        return execute(part)
    except Interrupted:  # Its run is only this segment, which would pass for the whole.
        raise KeyboardInterrupt from None
