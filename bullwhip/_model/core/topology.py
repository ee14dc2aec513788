"""Who is next to whom. Sites are numbered from 1, and downstream is increasing i."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import fmpq

from bullwhip._base import limits
from bullwhip._base.errors import BullwhipError, require_type
from bullwhip._base.numbers import Array, whole_number
from bullwhip._model.expressions.symbols import INSIDE, Place

from .law import Law


@dataclass(frozen=True)
class Topology:
    u: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "u", whole_number(self.u, "The number of sites", 1, limits.SITES))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.u})"

    @property
    def labels(self) -> Array:
        """What results call the sites."""
        return np.arange(1, self.u + 1)

    def _site(self, label: object) -> int:
        return whole_number(label, "The site of a disturbance", 1, self.u)


class Ring(Topology):
    """u sites in a circle: site u+1 is site 1. Inputs, such as the market, rest."""


class Line(Topology):
    """An open chain of u sites.

    Past its ends every field rests at the steady state, unless a signal drives site u+1 or the
    model has its own rule for its ends.
    """


def require_fit(law: Law, topology: object) -> None:
    require_type(topology, Topology, "The topology", "Ring(u), Line(u) or Network(shares)")
    if law.reach[0] and not isinstance(topology, Ring | Line):
        raise BullwhipError(
            "This model reads sites upstream, as a weight at a negative offset or a limited buffer "
            "does. A network's shares tell only where goods go, so use offsets of 0 or more, or a "
            "Line."
        )
    if isinstance(topology, Ring) and topology.u < law.width:
        raise BullwhipError(
            f"The stencil spans {law.width} sites, which is wider than {topology}: a site would "
            f"meet itself. Use Ring({law.width}) or a larger one."
        )


def sites_near_ends(law: Law, u: int) -> list[int]:
    """The sites of a line that follow the equations for the ends in place of the bulk's."""
    if law.near_ends == law.rates:
        return []
    upstream, downstream = law.reach
    first, last = range(1, min(upstream, u) + 1), range(max(u - downstream, 0) + 1, u + 1)
    return sorted({*first, *last})


def inside_flags(law: Law, site: int, u: int) -> dict:
    """The values of inside[i+l] at one site of a line."""
    upstream, downstream = law.reach
    return {
        Place(INSIDE, l).symbol: fmpq(int(1 <= site + l <= u))
        for l in range(-upstream, downstream + 1)
    }


def label_as_document(label: Any) -> Any:
    if isinstance(label, tuple):
        return [label_as_document(part) for part in label]
    return label if isinstance(label, str | int | float) else str(label)


def label_from_document(label: Any) -> Any:
    return tuple(map(label_from_document, label)) if isinstance(label, list) else label
