"""Pictures of what a finite chain does to demand."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from bullwhip._base.errors import require_type
from bullwhip._model.expressions.symbols import look_up
from bullwhip._model.sites.network import Network
from bullwhip._style import GREY, axes, literal, styles

from .common import expect, mark_sites, over_sites, site_names, spread_sites

if TYPE_CHECKING:
    from bullwhip._analysis.stability.response import Response
    from bullwhip._records.replay import DemandComparison, DemandReplay

_MARKERS = "os^Dvp"


def gain(result: Response, *, ax: Axes | None = None) -> Axes:
    """The gain over frequency, for up to six sites. Of a network, they span all peak gains."""
    expect(result, "peak_gain", "response()")
    ax, u = axes(ax), result.topology.u
    omega = np.linspace(0, max(2.5 * result.peak_omega.max(), result._chain.scale / 2), 400)
    logs = result.log10_gain(omega)
    huge, columns = logs.max() > 2, spread_sites(u, 6)
    if isinstance(result.topology, Network) and u > 6:  # Its order may hide the worst site.
        columns = np.sort(np.argsort(result.log10_peak_gain)[columns])
    for n, (column, name) in enumerate(
        zip(columns, site_names(result.topology, columns), strict=True)
    ):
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
    from bullwhip._records.replay import DemandComparison, DemandReplay

    require_type(result, (DemandReplay, DemandComparison), "The result", "that of replay_demand()")
    ax = axes(ax)
    if isinstance(result, DemandComparison):
        for n, (label, replay) in enumerate(result.replays.items()):
            topology, ratios = replay.run.topology, replay.tiers["bullwhip_ratio"]
            style = styles(n) | over_sites(topology)
            style["marker"] = _MARKERS[n % len(_MARKERS)]
            ax.plot(np.arange(topology.u) + 1, ratios, label=literal(label), **style)
        ax.axhline(1, color=GREY, linewidth=0.8)
        ax.set_ylabel("bullwhip ratio")
        tiers = "tier (the last serves the customers)"
        mark_sites(ax, topology, "supplier" if isinstance(topology, Network) else tiers)
    else:
        data, topology = result.data, result.run.topology
        field = look_up("field", field, result.run.model.fields)
        if field == "lam":
            ax.plot(data["t"], data["demand"], color="#AAAAAA", linewidth=1, label="demand")
        elif data[field].values.min() <= np.ptp(data[field].values):  # Zero is within reach.
            ax.axhline(0, color=GREY, linewidth=0.8)
        columns, word = (
            spread_sites(topology.u, 4)[::-1],
            "tier " * (not isinstance(topology, Network)),
        )
        for column, name in zip(columns, site_names(topology, columns), strict=True):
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
