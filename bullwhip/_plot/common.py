"""What the pictures share: the check of a result, and sites as an axis."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bullwhip._base.errors import BullwhipError
from bullwhip._model.core.topology import Topology
from bullwhip._model.sites.network import Network
from bullwhip._style import literal


def expect(result: object, attribute: str, source: str) -> None:
    if not hasattr(result, attribute):
        raise BullwhipError(
            f"This plot cannot show a {type(result).__name__}. Pass the result of {source}."
        )


def site_names(topology: Topology, columns: Any) -> list[str]:
    return [literal(str(label)) for label in topology.labels[columns].tolist()]


def mark_sites(ax: Axes, topology: Topology, title: str) -> None:
    """The sites stand at x = 1..u. A network's own labels take the place of those numbers."""
    ax.set_xlabel(title)
    if topology.labels.tolist() == [*range(1, topology.u + 1)]:
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        return
    columns = np.arange(0, topology.u, 1 + (topology.u - 1) // 24)
    names = site_names(topology, columns)
    crowded = len(names) * max(map(len, names)) > 40
    slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(columns + 1, names, **(slant if crowded else {}))


def over_sites(topology: Topology) -> dict[str, Any]:
    """No line joins a network's sites, since their order means nothing."""
    if isinstance(topology, Network):
        return {"linestyle": "none", "marker": "o" if topology.u <= 60 else "."}
    return {"marker": "o" if topology.u <= 30 else None}


def spread_sites(u: int, most: int) -> np.ndarray:
    """Columns from the first to the last."""
    return np.unique(np.linspace(0, u - 1, most).round().astype(int))
