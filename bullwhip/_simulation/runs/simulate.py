"""`simulate`: drive a compiled kernel in short bursts, and gather its results."""

from __future__ import annotations

import threading
from collections.abc import Mapping
from contextlib import closing
from typing import Any

from bullwhip._base.errors import DivergedError, Interrupted
from bullwhip._model.core.model import Model, point_of
from bullwhip._model.core.topology import Topology
from bullwhip._model.sites.signals import Signal

from .plan import RK4, Plan, plan
from .progress import progress_bar
from .run import Run
from .stencil_job import RowJob
from .step_size import check_afterwards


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
    rtol: float | None = None,
    atol: float | None = None,
) -> Run:
    """Integrate the model's equations up to the time `t_end`.

    "rk4" and "euler" take fixed steps. "rk45" and "dop853" adapt theirs, up to `dt`, so that each
    step's error stays below `atol` + `rtol`·|value|. A tolerance alone selects "dop853".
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
    arguments = method, dt, initial, drive, seed, save_every, measure_from, rtol, atol
    run = execute(plan(model, topology, t_end, *arguments), progress)
    if dt is None and not run.rtol:
        check_afterwards(point_of(model), run._frames, run.dt)
    return run


def execute(plan: Plan, progress: bool | None = False, stop: threading.Event | None = None) -> Run:
    """Carry out a plan. Setting `stop` acts like Ctrl-C, which only reaches the main thread."""
    job: Any
    if plan.general:
        from .general_job import GeneralJob

        job = GeneralJob(plan)
    else:
        job = RowJob(plan)
    try:
        with closing(progress_bar(plan.steps, "step", progress)) as bar:
            finite = job.complete(bar, stop)
    except KeyboardInterrupt:
        job.back_to_finite()
        run = job.result()
        remedy = "This exception's .run holds the run so far."
        raise Interrupted(f"Stopped at t = {run.t_end:g}.", run, remedy=remedy) from None
    run = job.result()
    if not finite:
        remedy = "method='rk4'" if plan.rtol else f"a step below dt = {plan.dt:g}"
        raise DivergedError(
            f"The run stopped being finite{' or smooth' * bool(plan.rtol)} after t = "
            f"{run.t_end:g}.",
            run,
            remedy=f"If the equations should stay bounded and defined, try {remedy}.",
        )
    return run
