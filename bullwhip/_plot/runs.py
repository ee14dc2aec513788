"""Pictures of runs and sweeps."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from bullwhip._base.errors import BullwhipError
from bullwhip._base.numbers import real_number
from bullwhip._model.expressions.symbols import look_up
from bullwhip._style import BLUE, axes, field_label, literal, math_name, site_label

from .common import expect, mark_sites, over_sites

if TYPE_CHECKING:
    import xarray as xr

    from bullwhip._simulation.runs.run import Run


def _field(run: Run, name: str | None) -> str:
    expect(run, "extremes", "simulate()")
    return run.model.fields[0] if name is None else look_up("field", name, run.model.fields)


def space_time(run: Run, field: str | None = None, *, ax: Axes | None = None) -> Axes:
    """A field in colour, over sites and time. Waves need frames closer than their period."""
    field, ax = _field(run, field), axes(ax)
    data = run.data[field].assign_coords(i=np.arange(1, run.topology.u + 1))
    data = data[:: 1 + len(data) // 2500, :: 1 + data.shape[1] // 2500]
    mesh = ax.pcolormesh(
        data["i"], data["t"], data, cmap="cividis", shading="nearest", rasterized=True
    )
    ax.figure.colorbar(mesh, ax=ax, label=field_label(run.model, field))
    ax.set_ylabel("time $t$")
    mark_sites(ax, run.topology, site_label(run.model))
    return ax


def profile(
    run: Run, field: str | None = None, t: float | None = None, *, ax: Axes | None = None
) -> Axes:
    """A field over the sites, in the frame nearest to `t`. The default is the last."""
    field, ax = _field(run, field), axes(ax)
    frame = run.data[field].sel(t=run.t_end if t is None else real_number(t, "t"), method="nearest")
    ax.plot(np.arange(frame.size) + 1, frame, color=BLUE, lw=1.2, **over_sites(run.topology))
    ax.set(ylabel=field_label(run.model, field), title=f"$t = {float(frame['t']):g}$")
    mark_sites(ax, run.topology, site_label(run.model))
    return ax


def sweep(grid: xr.Dataset, measure: str = "amplitude", *, ax: Axes | None = None) -> Axes:
    """A measure's mean over the seeds: a curve for one parameter, and colours for two."""
    expect(grid, "diverged", "sweep()")
    values = grid[look_up("measure", measure, [str(name) for name in grid.data_vars])].astype(float)
    names = [str(name) for name in values.dims if name != "seed"]
    if len(names) not in (1, 2):
        raise BullwhipError(
            f"This plot shows one or two parameters, not {len(names)}. Pick some with .sel()."
        )
    values = values.sortby(names)
    values = values if "seed" in values.dims else values.expand_dims("seed")
    ax, mean = axes(ax), values.mean("seed", skipna=False)
    if len(names) == 1:
        ax.plot(mean[names[0]], mean, "o-", color=BLUE, markersize=4)
        ax.fill_between(
            mean[names[0]],
            values.min("seed"),
            values.max("seed"),
            color=BLUE,
            alpha=0.2,
            linewidth=0,
        )
        ax.set(xlabel=math_name(names[0]), ylabel=literal(measure))
    else:
        mesh = ax.pcolormesh(
            *(mean[name] for name in names), mean.T, cmap="cividis", shading="nearest"
        )
        ax.figure.colorbar(mesh, ax=ax, label=literal(measure))
        ax.set(xlabel=math_name(names[0]), ylabel=math_name(names[1]))
    return ax
