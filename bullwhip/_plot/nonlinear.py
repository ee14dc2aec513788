"""Pictures of what happens past the threshold."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from bullwhip._base.errors import BullwhipError
from bullwhip._model.expressions.printing import latex
from bullwhip._style import BLUE, GREY, ORANGE, RED, axes, literal, math_name, styles

from .common import expect

if TYPE_CHECKING:
    import xarray as xr
    from numpy.typing import ArrayLike

    from bullwhip._analysis.nonlinear.saturation import Saturation
    from bullwhip._simulation.studies.lyapunov import Lyapunov


def coexistence(
    result: Saturation, values: ArrayLike | None = None, *, ax: Axes | None = None
) -> Axes:
    """The kinks' plateaus with the neutral line, over `values` of the threshold's parameter.

    By default these reach a quarter past the threshold. Both curves are of leading order.
    """
    expect(result, "half_range", "saturation()")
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
    expect(diagram, "hysteresis", "bifurcation()")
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
    expect(result, "exponents", "lyapunov()")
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
