"""The argument `stable=` of the strategies, which keeps only the models of one verdict."""

from __future__ import annotations

from numbers import Integral

import numpy as np

from bullwhip._analysis.numeric.outcomes import STABLE, UNSTABLE
from bullwhip._analysis.stability.stability import stability
from bullwhip._analysis.waves.verdict import decide
from bullwhip._base.errors import BullwhipError, brief
from bullwhip._model.core.model import Model, point_of


def wanted_verdict(stable: object) -> str | None:
    """The verdict that `stable` asks for, or None if any will do."""
    if stable is None:
        return None
    if isinstance(stable, Model):
        raise BullwhipError(
            "stable cannot be a model.",
            "To draw values for your own model, use variations(model, T=(0.1, 3)).",
        )
    if not (isinstance(stable, Integral | np.bool_) and stable in (True, False)):
        raise BullwhipError(f"stable cannot be {brief(stable)}.", "Give True, False or None.")
    return STABLE if stable else UNSTABLE


def has_verdict(model: Model, wanted: str | None) -> bool:
    """Whether the infinite chain, or else a line of any length, has the wanted verdict."""
    if wanted is None:
        return True
    point = point_of(model)
    found = stability(model) if point.law.sweeps else decide(point)
    return found.verdict == wanted
