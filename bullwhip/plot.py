"""Pictures of results. Each function draws on `ax`, or on a new figure, and returns the axes.

Colours are those of Okabe and Ito, and cividis, which stay apart for colour-blind readers.
Lines that must be told apart also differ in their dashes.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ._model.errors import BullwhipError, require_type
from ._model.model import Model
from ._model.numbers import real_number
from ._model.symbols import look_up
from ._style import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    axes,
    field_label,
    literal,
    math_name,
    site_label,
    styles,
)

if TYPE_CHECKING:
    import xarray as xr

    from ._analysis.dispersion import Dispersion
    from ._analysis.response import Response
    from ._replay import DemandComparison, DemandReplay
    from ._simulation.run import Run
    from ._verify import Verification

__all__ = [
    "demand",
    "gain",
    "growth_rate",
    "neutral_line",
    "profile",
    "space_time",
    "stability_map",
    "sweep",
]


def _expect(result: object, attribute: str, source: str) -> None:
    if not hasattr(result, attribute):
        raise BullwhipError(
            f"This plot cannot show a {type(result).__name__}. Pass the result of {source}."
        )


def _field(run: Run, name: str | None) -> str:
    _expect(run, "extremes", "simulate()")
    return run.model.fields[0] if name is None else look_up("field", name, run.model.fields)


def space_time(run: Run, field: str | None = None, *, ax: Axes | None = None) -> Axes:
    """A field in colour, over sites and time. Waves need frames closer than their period."""
    field, ax = _field(run, field), axes(ax)
    data = run.data[field]
    data = data[:: 1 + len(data) // 2500, :: 1 + data.shape[1] // 2500]
    mesh = ax.pcolormesh(
        data["i"], data["t"], data, cmap="cividis", shading="nearest", rasterized=True
    )
    ax.figure.colorbar(mesh, ax=ax, label=field_label(run.model, field))
    ax.set(xlabel=site_label(run.model), ylabel="time $t$")
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    return ax


def profile(
    run: Run, field: str | None = None, t: float | None = None, *, ax: Axes | None = None
) -> Axes:
    """A field over the sites, in the frame nearest to `t`. The default is the last."""
    field, ax = _field(run, field), axes(ax)
    frame = run.data[field].sel(t=run.t_end if t is None else real_number(t, "t"), method="nearest")
    ax.plot(frame["i"], frame, color=BLUE, linewidth=1.2, marker="o" if frame.size <= 30 else None)
    ax.set(
        xlabel=site_label(run.model),
        ylabel=field_label(run.model, field),
        title=f"$t = {float(frame['t']):g}$",
    )
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    return ax


def growth_rate(
    result: Dispersion | Verification | Model, *, ax: Axes | None = None, label: str | None = None
) -> Axes:
    """The largest Re z over k. A `Verification` adds its simulated points."""
    from ._analysis.dispersion import dispersion

    if not isinstance(result, Model):
        _expect(result, "model", "dispersion() or verify()")
    ax, k = axes(ax), np.linspace(0, np.pi, 721)
    growth = dispersion(result if isinstance(result, Model) else result.model).roots(k)[:, 0].real
    style = styles(sum(line.get_gid() == "growth" for line in ax.lines))
    measured = hasattr(result, "simulated")
    ax.plot(
        k,
        growth,
        gid="growth",
        label=literal(label) if label else "theory" if measured else None,
        **style,
    )
    ax.fill_between(k, growth, where=growth > 0, color=style["color"], alpha=0.2, linewidth=0)  # type: ignore[arg-type]
    if measured:
        points: Any = result
        ax.plot(
            points.wavenumbers,
            points.simulated.real,
            "o",
            color=RED,
            fillstyle="none",
            label="simulation",
        )
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.set_xticks(np.pi * np.arange(5) / 4, ["0", r"$\pi/4$", r"$\pi/2$", r"$3\pi/4$", r"$\pi$"])
    ax.set(xlabel="wave number $k$", ylabel=r"growth rate $\mathrm{Re}\,z$", xlim=(0, np.pi))
    if label or measured:
        ax.legend(frameon=False)
    return ax


def neutral_line(line: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """The true stable region, with the long-wave test's line beside its edge."""
    _expect(line, "long_wave_high", "neutral_line()")
    ax, axis = axes(ax), str(line["high"].dims[0])
    line = line.sortby(axis)
    x, bounds = line[axis].values, line.attrs["bounds"]

    def edges(*names: str) -> np.ndarray:
        values = np.hstack([line[name].values for name in names])
        return np.where(np.isin(values, bounds), np.nan, values)

    for values, style in (
        (edges("low", "high"), {"color": BLUE, "linewidth": 2, "label": "true limit"}),
        (
            edges("long_wave_low", "long_wave_high"),
            {"color": RED, "linestyle": "--", "label": "long-wave limit"},
        ),
    ):
        for extra in ax.plot(x, values, **style)[1:]:
            extra.set_label("_")
    bottom, top = ax.get_ylim()
    bottom = bounds[0] if np.isfinite(bounds[0]) else bottom
    top = bounds[1] if np.isfinite(bounds[1]) else top
    for n, (low, high) in enumerate(zip(line["low"].values.T, line["high"].values.T, strict=True)):
        shade = {"color": BLUE, "alpha": 0.15, "linewidth": 0, "label": None if n else "stable"}
        ax.fill_between(x, np.clip(low, bottom, top), np.clip(high, bottom, top), **shade)  # type: ignore[arg-type]
    ax.set(xlabel=math_name(axis), ylabel=math_name(line.attrs["parameter"]), ylim=(bottom, top))
    ax.margins(x=0)
    ax.legend(frameon=False)
    return ax


def stability_map(grid: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """The verdicts over two parameters. One colour marks where the long-wave test is wrong."""
    _expect(grid, "long_wave_verdict", "stability_map()")
    ax, (x, y) = axes(ax), map(str, grid["verdict"].dims)
    grid = grid.sortby([x, y])
    verdict, trusting = grid["verdict"].values.T, grid["long_wave_verdict"].values.T == "stable"
    classes = {
        "stable": (verdict == "stable", "#A6CEE3"),
        "unstable, but long waves decay": ((verdict == "unstable") & trusting, ORANGE),
        "unstable": ((verdict == "unstable") & ~trusting, "#555555"),
        "marginal or undecided": (~np.isin(verdict, ("stable", "unstable")), "white"),
    }
    codes = np.argmax([mask for mask, _ in classes.values()], axis=0)
    colours = ListedColormap([colour for _, colour in classes.values()])
    ax.pcolormesh(
        grid[x],
        grid[y],
        codes,
        cmap=colours,
        vmin=-0.5,
        vmax=3.5,
        shading="nearest",
        rasterized=True,
    )
    keys = [
        Patch(facecolor=c, edgecolor=GREY, label=name)
        for name, (mask, c) in classes.items()
        if mask.any()
    ]
    ax.legend(handles=keys, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    ax.set(xlabel=math_name(x), ylabel=math_name(y))
    return ax


def gain(result: Response, *, ax: Axes | None = None) -> Axes:
    """The gain over frequency, for up to six sites."""
    _expect(result, "peak_gain", "response()")
    ax, u = axes(ax), result.topology.u
    omega = np.linspace(0, max(2.5 * result.peak_omega.max(), result._chain.scale / 2), 400)
    logs = result.log10_gain(omega)
    huge = logs.max() > 2
    for n, site in enumerate(np.unique(np.linspace(1, u, 6).round().astype(int))):
        ax.plot(
            omega,
            logs[:, site - 1] if huge else 10 ** logs[:, site - 1],
            label=f"site {site}",
            **styles(n),
        )
    ax.axhline(0 if huge else 1, color=GREY, linewidth=0.8)
    ax.set(
        xlabel=r"angular frequency $\omega$",
        ylabel=r"$\log_{10}$ gain" if huge else "gain",
        xlim=omega[[0, -1]],
    )
    ax.set_ylim(
        bottom=-logs.max() / 2 if huge else 0, top=1.1 * (logs.max() if huge else 10 ** logs.max())
    )
    ax.legend(frameon=False)
    return ax


def demand(
    result: DemandReplay | DemandComparison, field: str = "lam", *, ax: Axes | None = None
) -> Axes:
    """Each tier's orders ("lam") or stock ("N") over time. Of a comparison, the bullwhip ratios."""
    from ._replay import DemandComparison, DemandReplay

    require_type(result, (DemandReplay, DemandComparison), "The result", "that of replay_demand()")
    ax = axes(ax)
    if isinstance(result, DemandComparison):
        for n, (label, replay) in enumerate(result.replays.items()):
            ax.plot(
                replay.tiers["i"],
                replay.tiers["bullwhip_ratio"],
                marker="o",
                label=literal(label),
                **styles(n),
            )
        ax.axhline(1, color=GREY, linewidth=0.8)
        ax.set(xlabel="tier (the last serves the customers)", ylabel="bullwhip ratio")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        data, u = result.data, result.run.topology.u
        field = look_up("field", field, result.run.model.fields)
        if field == "lam":
            ax.plot(data["t"], data["demand"], color="#AAAAAA", linewidth=1, label="demand")
        else:
            ax.axhline(0, color=GREY, linewidth=0.8)
        for tier in np.unique(np.linspace(1, u, 4).round().astype(int))[::-1]:
            colour = colormaps["viridis"](0.8 * (tier - 1) / max(u - 1, 1))
            ax.plot(
                data["t"],
                data[field].sel(i=tier),
                color=colour,
                linewidth=1.2,
                label=f"tier {tier}",
            )
        name, period = literal(result.demand.name), result.demand.period
        ax.set(
            xlabel=f"time ({period})",
            ylabel=f"{name} per {period}" if field == "lam" else f"stock ({name})",
        )
        ax.margins(x=0)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=5, frameon=False, columnspacing=1)
    return ax


def sweep(grid: xr.Dataset, measure: str = "amplitude", *, ax: Axes | None = None) -> Axes:
    """A measure's mean over the seeds: a curve for one parameter, and colours for two."""
    _expect(grid, "diverged", "sweep()")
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
