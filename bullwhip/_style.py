"""The colours, labels and files that all pictures share."""

from __future__ import annotations

from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bullwhip._base.errors import BullwhipError, require_type
from bullwhip._base.files import PathLike, as_path, replacing
from bullwhip._model.core.model import Model
from bullwhip._model.define.supply_chain import is_supply_chain
from bullwhip._model.expressions.printing import latex_name

BLUE, RED, GREEN, ORANGE, PINK, SKY = _COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
)
GREY = "#666666"
SIZE = (6.0, 3.8)  # inches
_DASHES = ("-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)), (0, (8, 2)))


def styles(n: int) -> dict[str, Any]:
    return {"color": _COLOURS[n % len(_COLOURS)], "linestyle": _DASHES[n % len(_DASHES)]}


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(figsize=SIZE, layout="constrained")[1]
    require_type(ax, Axes, "ax", "one matplotlib Axes")
    return ax


def new_figure(width: float = SIZE[0], height: float = SIZE[1]) -> Figure:
    """A figure that needs no display, and that pyplot does not hold on to."""
    return Figure(figsize=(width, height), layout="constrained")


def save_figure(figure: Figure, path: PathLike) -> None:
    kind = as_path(path).suffix.lower().removeprefix(".")
    if kind not in ("png", "pdf", "svg"):
        raise BullwhipError(
            f"Cannot tell a picture's format from {path}. End it in .png, .pdf or .svg."
        )
    # Many journals refuse the Type 3 fonts that matplotlib embeds by default.
    with replacing(path) as draft, rc_context({"pdf.fonttype": 42}):
        figure.savefig(draft, format=kind, dpi=200)


def literal(text: str) -> str:
    """Users' text as text: matplotlib reads $...$ as mathematics, and hides a leading _."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def math_name(name: str) -> str:
    return f"${latex_name(name)}$"


def site_label(model: Model) -> str:
    return "supplier $i$" if is_supply_chain(model) else "site $i$"


def field_label(model: Model, field: str) -> str:
    words = {"N": "stock ", "lam": "delivery rate "} if is_supply_chain(model) else {}
    return words.get(field, "") + math_name(field)
