"""Figure 1: the chain, and whose stocks a strategy watches."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import sympy as sp
from matplotlib.patches import Circle, FancyArrowPatch

from .._model.chain import as_strategy
from .._model.printing import latex, plain
from .._style import BLUE, GREY, RED, literal, new_figure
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
    figure = new_figure(min(0.95 * len(places) + 0.6, 24), 3.1)
    ax = figure.subplots()
    ax.set(xlim=(-0.6, len(places) - 0.4), ylim=(-1.0, 2.0), aspect="equal")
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
            ax.add_patch(
                FancyArrowPatch(
                    (x - 1 + _RADIUS, 0),
                    (x - _RADIUS, 0),
                    arrowstyle="-|>",
                    mutation_scale=10,
                    color=BLUE,
                )
            )
            if place is not None:
                ax.text(x - 0.5, -0.2, rf"$\lambda_{{{index}}}$", ha="center", va="top", color=BLUE)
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
    own = places.index(0)
    farthest = max(1, *(abs(places.index(place) - own) for place in watched))
    for place, weight in watched.items():
        x = places.index(place)
        height = 0.3 if x == own else 0.45 + 0.7 * abs(x - own) / farthest
        start, end = (
            ((x + 0.14, 0.28), (x - 0.14, 0.28))
            if x == own
            else ((x, _RADIUS), (own + 0.24 * (1 if x > own else -1), 0.22))
        )
        bend = f"arc3,rad={2 * height / (start[0] - end[0])}"
        ax.add_patch(
            FancyArrowPatch(
                start,
                end,
                connectionstyle=bend,
                arrowstyle="-|>",
                mutation_scale=9,
                color=RED,
                shrinkA=0,
                shrinkB=0,
            )
        )
        label = f"${latex(weight)}$" if weight.is_rational_function() else literal(plain(weight))
        ax.text((start[0] + end[0]) / 2, height + 0.33, label, ha="center", color=RED)
    ax.text(0, 1.8, "goods", color=BLUE)
    ax.text(0, 1.55, "stocks that supplier $i$ watches", color=RED)
    rows: list[Sequence[Any]] = [(place, plain(weight)) for place, weight in watched.items()]
    return Drawing(figure, ["offset", "weight"], rows)
