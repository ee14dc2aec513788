"""The argument `stable=` of the strategies, which keeps only the models of one verdict."""

from __future__ import annotations

from numbers import Integral

import numpy as np

from bullwhip._analysis.numeric.outcomes import STABLE, UNSTABLE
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
    """Whether the infinite chain has the wanted verdict."""
    return wanted is None or decide(point_of(model)).verdict == wanted
