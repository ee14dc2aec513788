"""Figure 1: the chain, and whose stocks a strategy watches."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import sympy as sp
from matplotlib.axes import Axes
from matplotlib.patches import Circle, FancyArrowPatch

from bullwhip._model.define.supply_chain import as_strategy
from bullwhip._model.expressions.printing import latex, plain
from bullwhip._style import BLUE, GREY, RED, literal, new_figure

from ._figures import Drawing

_RADIUS = 0.3


def schematic(given: Any) -> Drawing:
    strategy = as_strategy(given)
    near = {0, 1, *strategy.weights}
    # Each place is an offset, a named end, or None for sites that are left out.
    places: list[int | str | None] = ["0", None]
    for offset in sorted(near):
        places += [offset] + (
            [] if offset + 1 in near else [offset + 1 if offset + 2 in near else None]
        )
    places += ["u", "u+1"]
    figure = new_figure(min(0.95 * len(places) + 0.6, 24), 2.7)
    ax = figure.subplots()
    ax.set(xlim=(-0.6, len(places) - 0.4), ylim=(-0.9, 1.8), aspect="equal")
    ax.set_axis_off()

    for x, place in enumerate(places):
        index = place if isinstance(place, str) else f"i{place:+d}" if place else "i"
        if place is None:
            ax.text(x, 0, r"$\cdots$", ha="center", va="center")
        else:
            fill = "#CFE6F5" if place == 0 else "#EEEEEE" if place in ("0", "u+1") else "white"
            ax.add_patch(Circle((x, 0), _RADIUS, facecolor=fill, edgecolor="black"))
            ax.text(x, 0, f"$N_{{{index}}}$", ha="center", va="center")
        if x:
            _arrow(ax, (x - 1 + _RADIUS, 0), (x - _RADIUS, 0), BLUE)
            if place is not None:
                ax.text(
                    x - 0.5, -0.27, rf"$\lambda_{{{index}}}$", ha="center", va="top", color=BLUE
                )
    for x, role in (
        (0, "resources"),
        (places.index(0), "supplier $i$"),
        (len(places) - 1, "consumers"),
    ):
        ax.text(x, -0.75, role, ha="center", color=GREY)

    watched: dict[Any, sp.Expr] = {
        **strategy.weights,
        **({"u+1": strategy.market} if strategy.market != 0 else {}),
    }
    _draw_watching(ax, places.index(0), {places.index(p): w for p, w in watched.items()})
    ax.text(-_RADIUS, 1.55, "flow of goods", color=BLUE)
    forecast = "" if strategy.tau == 0 else f", forecast {_label(strategy.tau)} ahead"
    ax.text(-_RADIUS, 1.3, f"weights of the stocks that supplier $i$ watches{forecast}", color=RED)
    rows: list[Sequence[Any]] = [(place, plain(weight)) for place, weight in watched.items()]
    return Drawing(figure, ["offset", "weight"], rows)


def _label(weight: sp.Expr) -> str:
    return f"${latex(weight)}$" if weight.is_rational_function() else literal(plain(weight))


def _draw_watching(ax: Axes, own: int, weights: dict[int, sp.Expr]) -> None:
    """Each watched stock feeds one line, which leads down to the supplier: no arrows cross."""
    top, shift = 0.75, 0.12
    foot = math.sqrt(_RADIUS**2 - shift**2)
    for x, weight in weights.items():
        start, bottom = (x - shift, foot) if x == own else (x, _RADIUS)
        ax.plot([start, start, own + shift], [bottom, top, top], color=RED, linewidth=1)
        ax.plot(start, top, "o", color=RED, markersize=3)
        ax.text(start, top + 0.1, _label(weight), ha="center", color=RED)
    _arrow(ax, (own + shift, top), (own + shift, foot), RED)


def _arrow(ax: Axes, start: tuple[float, float], end: tuple[float, float], colour: str) -> None:
    style = {"arrowstyle": "-|>", "mutation_scale": 10, "shrinkA": 0, "shrinkB": 1}
    ax.add_patch(FancyArrowPatch(start, end, color=colour, **style))  # type: ignore[arg-type]
