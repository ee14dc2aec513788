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
from ._model.network import Network
from ._model.numbers import real_number
from ._model.printing import latex
from ._model.symbols import look_up
from ._model.topology import Topology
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
    from numpy.typing import ArrayLike

    from ._analysis.dispersion import Dispersion
    from ._analysis.response import Response
    from ._analysis.saturation import Saturation
    from ._replay import DemandComparison, DemandReplay
    from ._simulation.lyapunov import Lyapunov
    from ._simulation.run import Run
    from ._verify import Verification

__all__ = [
    "bifurcation",
    "coexistence",
    "convergence",
    "demand",
    "gain",
    "growth_rate",
    "neutral_line",
    "profile",
    "space_time",
    "stability_map",
    "sweep",
]
_MARKERS = "os^Dvp"


def _expect(result: object, attribute: str, source: str) -> None:
    if not hasattr(result, attribute):
        raise BullwhipError(
            f"This plot cannot show a {type(result).__name__}. Pass the result of {source}."
        )


def _field(run: Run, name: str | None) -> str:
    _expect(run, "extremes", "simulate()")
    return run.model.fields[0] if name is None else look_up("field", name, run.model.fields)


def _names(topology: Topology, columns: Any) -> list[str]:
    return [literal(str(label)) for label in topology.labels[columns].tolist()]


def _mark_sites(ax: Axes, topology: Topology, title: str) -> None:
    """The sites stand at x = 1..u. A network's own labels take the place of those numbers."""
    ax.set_xlabel(title)
    if topology.labels.tolist() == [*range(1, topology.u + 1)]:
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        return
    columns = np.arange(0, topology.u, 1 + (topology.u - 1) // 24)
    names = _names(topology, columns)
    crowded = len(names) * max(map(len, names)) > 40
    slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(columns + 1, names, **(slant if crowded else {}))


def _over_sites(topology: Topology) -> dict[str, Any]:
    """No line joins a network's sites, since their order means nothing."""
    if isinstance(topology, Network):
        return {"linestyle": "none", "marker": "o" if topology.u <= 60 else "."}
    return {"marker": "o" if topology.u <= 30 else None}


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
    _mark_sites(ax, run.topology, site_label(run.model))
    return ax


def profile(
    run: Run, field: str | None = None, t: float | None = None, *, ax: Axes | None = None
) -> Axes:
    """A field over the sites, in the frame nearest to `t`. The default is the last."""
    field, ax = _field(run, field), axes(ax)
    frame = run.data[field].sel(t=run.t_end if t is None else real_number(t, "t"), method="nearest")
    ax.plot(np.arange(frame.size) + 1, frame, color=BLUE, lw=1.2, **_over_sites(run.topology))
    ax.set(ylabel=field_label(run.model, field), title=f"$t = {float(frame['t']):g}$")
    _mark_sites(ax, run.topology, site_label(run.model))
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


def _spread(u: int, most: int) -> np.ndarray:
    """Columns from the first to the last."""
    return np.unique(np.linspace(0, u - 1, most).round().astype(int))


def gain(result: Response, *, ax: Axes | None = None) -> Axes:
    """The gain over frequency, for up to six sites. Of a network, they span all peak gains."""
    _expect(result, "peak_gain", "response()")
    ax, u = axes(ax), result.topology.u
    omega = np.linspace(0, max(2.5 * result.peak_omega.max(), result._chain.scale / 2), 400)
    logs = result.log10_gain(omega)
    huge, columns = logs.max() > 2, _spread(u, 6)
    if isinstance(result.topology, Network) and u > 6:  # Its order may hide the worst site.
        columns = np.sort(np.argsort(result.log10_peak_gain)[columns])
    for n, (column, name) in enumerate(zip(columns, _names(result.topology, columns), strict=True)):
        curve = logs[:, column] if huge else 10 ** logs[:, column]
        ax.plot(omega, curve, label=f"site {name}", **styles(n))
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
            topology, ratios = replay.run.topology, replay.tiers["bullwhip_ratio"]
            style = styles(n) | _over_sites(topology)
            style["marker"] = _MARKERS[n % len(_MARKERS)]
            ax.plot(np.arange(topology.u) + 1, ratios, label=literal(label), **style)
        ax.axhline(1, color=GREY, linewidth=0.8)
        ax.set_ylabel("bullwhip ratio")
        tiers = "tier (the last serves the customers)"
        _mark_sites(ax, topology, "supplier" if isinstance(topology, Network) else tiers)
    else:
        data, topology = result.data, result.run.topology
        field = look_up("field", field, result.run.model.fields)
        if field == "lam":
            ax.plot(data["t"], data["demand"], color="#AAAAAA", linewidth=1, label="demand")
        elif data[field].values.min() <= np.ptp(data[field].values):  # Zero is within reach.
            ax.axhline(0, color=GREY, linewidth=0.8)
        columns, word = _spread(topology.u, 4)[::-1], "tier " * (not isinstance(topology, Network))
        for column, name in zip(columns, _names(topology, columns), strict=True):
            colour = colormaps["viridis"](0.8 * column / max(topology.u - 1, 1))
            ax.plot(data["t"], data[field].isel(i=column), color=colour, lw=1.2, label=word + name)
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


def coexistence(
    result: Saturation, values: ArrayLike | None = None, *, ax: Axes | None = None
) -> Axes:
    """The kinks' plateaus with the neutral line, over `values` of the threshold's parameter.

    By default these reach a quarter past the threshold. Both curves are of leading order.
    """
    _expect(result, "half_range", "saturation()")
    curve = result.coexistence(values)
    ax, name = axes(ax), str(result.parameter)
    curve = curve.sortby(name).dropna(name, how="all")
    if not curve[name].size:
        raise BullwhipError(
            f"There are no kinks at these values of {name}. Give some past its threshold, "
            f"{result.model.evaluate(result.threshold):.6g}."
        )
    y = curve[name].values
    for (low, high), label, style in (
        (("low", "high"), "coexistence curve", styles(0)),
        (("neutral_low", "neutral_high"), "neutral line", styles(1)),
    ):
        x = np.concatenate([curve[low], [np.nan], curve[high]])
        ax.plot(x, np.concatenate([y, [np.nan], y]), label=label, **style)
    shade: dict[str, Any] = {"alpha": 0.15, "linewidth": 0}
    ax.fill_betweenx(
        y, curve["neutral_low"], curve["neutral_high"], color=RED, label="unstable", **shade
    )
    for left, right, label in (
        (curve["low"], curve["neutral_low"], "metastable"),
        (curve["neutral_high"], curve["high"], "_"),
    ):
        ax.fill_betweenx(y, left, right, where=left <= right, color=BLUE, label=label, **shade)
    ax.set(xlabel=f"level of ${latex(result.quantity)}$", ylabel=math_name(name))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax


def bifurcation(diagram: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """The maxima and minima over the parameter, on the way up and down. Unsettled ones are grey."""
    _expect(diagram, "hysteresis", "bifurcation()")
    ax, name = axes(ax), diagram.attrs["parameter"]
    if "direction" not in diagram.dims:
        diagram = diagram.expand_dims("direction")
    looks: dict[str, dict[str, Any]] = {
        "up": {"color": BLUE, "marker": ".", "markersize": 3, "zorder": 3},
        "down": {"color": ORANGE, "marker": "o", "markersize": 4, "fillstyle": "none", "mew": 0.6},
        "unsettled": {"color": "#AAAAAA", "marker": "x", "markersize": 3, "mew": 0.6, "zorder": 1},
    }
    unsettled = diagram["kind"] == "unsettled"
    for label, look in looks.items():
        chosen = unsettled if label == "unsettled" else ~unsettled & (diagram["direction"] == label)
        peaks = [diagram[key].where(chosen) for key in ("maxima", "minima")]
        x = np.tile(diagram[name].broadcast_like(peaks[0]).values.ravel(), 2)
        y = np.ravel(peaks)
        if (shown := np.isfinite(y)).any():
            ax.plot(x[shown], y[shown], linestyle="none", label=label, rasterized=True, **look)
    for n, value in enumerate(
        diagram[name].values[(diagram["kind"] == "diverged").any("direction")]
    ):
        ax.axvline(value, color=RED, linestyle=":", linewidth=1, label=None if n else "diverged")
    watched = f"{math_name(diagram.attrs['field'])} at site {literal(diagram.attrs['site'])}"
    ax.set(xlabel=math_name(name), ylabel=f"extremes of {watched}")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
    return ax


def convergence(result: Lyapunov, *, ax: Axes | None = None) -> Axes:
    """The running estimate of each Lyapunov exponent, in the band of its final error."""
    _expect(result, "exponents", "lyapunov()")
    ax, history = axes(ax), result.history
    for n, (exponent, error) in enumerate(zip(result.exponents, result.errors, strict=True)):
        label = rf"${exponent:.4f} \pm {error:.4f}$" if error >= 1e-4 else f"${exponent:.4g}$"
        label += "" if result.converged[n] else ", not converged"
        ax.plot(history["t"], history[:, n], linewidth=1.2, label=label, **styles(n))
        ax.axhspan(exponent - error, exponent + error, color=styles(n)["color"], alpha=0.2, lw=0)
    ax.axhline(0, color=GREY, linewidth=0.8)
    # The first estimates swing so widely that they would hide the rest.
    shown = [0, *history.values[len(history) // 10 :].ravel()]
    shown += [*(result.exponents - result.errors), *(result.exponents + result.errors)]
    room = 0.15 * np.ptp(shown)
    ax.set(
        xlabel="time $t$", ylabel="Lyapunov exponent", ylim=(min(shown) - room, max(shown) + room)
    )
    ax.margins(x=0)
    if len(result.exponents) <= 6:
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax
