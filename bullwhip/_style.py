"""The colours, labels and files that all pictures share."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bullwhip._base.errors import BullwhipError, require_type
from bullwhip._base.files import PathLike, as_path, replacing
from bullwhip._model.core.model import Model
from bullwhip._model.define.supply_chain import is_supply_chain
from bullwhip._model.expressions.printing import latex_name

# The palette of Okabe and Ito, which stays apart for colour-blind readers.
BLUE = "#0072B2"
RED = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
PINK = "#CC79A7"
SKY = "#56B4E9"
GREY = "#666666"
LIGHT_GREY = "#AAAAAA"
_COLOURS = (BLUE, RED, GREEN, ORANGE, PINK, SKY)
_DASHES = ("-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)), (0, (8, 2)))

_WIDTH, _HEIGHT = 6.0, 3.8  # inches
_DPI = 200  # Sharp in print at that size, in files that are still small.
# Many journals refuse the Type 3 fonts that matplotlib embeds by default.
_TRUE_TYPE_FONTS = 42
_SUPPLY_CHAIN_FIELDS = {"N": "stock", "lam": "delivery rate"}
# These settings concern the running program, and not a picture's looks.
_SESSION_SETTINGS = ("backend", "interactive", "toolbar", "webagg.", "date.epoch")
_SETTINGS_LOCK = threading.RLock()


@contextmanager
def own_settings() -> Iterator[None]:
    """Matplotlib's defaults in place of the user's settings, to draw and save a picture of ours.

    The settings are global, so threads take turns, and only those that differ are touched.
    """
    current: Any = matplotlib.rcParams
    defaults: Any = matplotlib.rcParamsDefault
    ours = {key: defaults[key] for key in defaults if not key.startswith(_SESSION_SETTINGS)}
    ours["pdf.fonttype"] = _TRUE_TYPE_FONTS
    with _SETTINGS_LOCK:
        users = {key: current[key] for key in ours if current[key] != ours[key]}
        try:
            current.update({key: ours[key] for key in users})
            yield
        finally:
            current.update(users)


def styles(n: int) -> dict[str, Any]:
    """The colour and dashes of the n-th curve in a picture."""
    return {"color": _COLOURS[n % len(_COLOURS)], "linestyle": _DASHES[n % len(_DASHES)]}


def axes(ax: Axes | None) -> Axes:
    """The user's axes, or those of a new pyplot figure."""
    if ax is None:
        from matplotlib import pyplot

        _, new = pyplot.subplots(figsize=(_WIDTH, _HEIGHT), layout="constrained")
        return new
    require_type(ax, Axes, "ax", "one matplotlib Axes")
    return ax


def new_figure(width: float = _WIDTH, height: float = _HEIGHT) -> Figure:
    """A figure that needs no display, and that pyplot does not hold on to."""
    return Figure(figsize=(width, height), layout="constrained")


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a figure, drawn with `own_settings`, in the format that the path's suffix names."""
    kind = as_path(path).suffix.lower().removeprefix(".")
    if kind not in ("png", "pdf", "svg"):
        raise BullwhipError(
            f"Cannot tell a picture's format from {path}.", "End it in .png, .pdf or .svg."
        )
    with replacing(path) as draft, own_settings():
        figure.savefig(draft, format=kind, dpi=_DPI)


def literal(text: str) -> str:
    """Users' text as text: matplotlib reads $...$ as mathematics, and hides a leading _."""
    escaped = text.replace("$", r"\$")
    return f" {escaped}" if text.startswith("_") else escaped


def math_name(name: str) -> str:
    return f"${latex_name(name)}$"


def site_label(model: Model) -> str:
    return "supplier $i$" if is_supply_chain(model) else "site $i$"


def field_label(model: Model, field: str) -> str:
    if is_supply_chain(model) and field in _SUPPLY_CHAIN_FIELDS:
        return f"{_SUPPLY_CHAIN_FIELDS[field]} {math_name(field)}"
    return math_name(field)
