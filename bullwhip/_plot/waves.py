"""Pictures of growth rates and stable regions."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from bullwhip._model.core.model import Model
from bullwhip._style import BLUE, GREY, ORANGE, RED, axes, literal, math_name, styles

from .common import expect

if TYPE_CHECKING:
    import xarray as xr

    from bullwhip._analysis.waves.dispersion import Dispersion
    from bullwhip._verify import Verification


def growth_rate(
    result: Dispersion | Verification | Model, *, ax: Axes | None = None, label: str | None = None
) -> Axes:
    """The largest Re z over k. A `Verification` adds its simulated points."""
    from bullwhip._analysis.waves.dispersion import dispersion

    if not isinstance(result, Model):
        expect(result, "model", "dispersion() or verify()")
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
    expect(line, "long_wave_high", "neutral_line()")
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
    expect(grid, "long_wave_verdict", "stability_map()")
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
