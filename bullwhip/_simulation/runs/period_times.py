"""The arguments of `simulate` that concern time, for a model in periods."""

from __future__ import annotations

import math

from bullwhip._base import limits
from bullwhip._base.errors import BullwhipError, brief
from bullwhip._base.numbers import positive_number

from .method import Integration, is_default
from .run_file import MAP
from .times import DEFAULT_SHARE, steps_per_frame


def require_no_integration(asked: Integration) -> None:
    """Refuse a method, a step or a tolerance, none of which a map has."""
    method, dt, rtol, atol = asked
    given = {
        "method": None if is_default(method) or method == MAP else method,
        "dt": None if dt == 1 else dt,
        "rtol": rtol,
        "atol": atol,
    }
    for name, value in given.items():
        if value is not None:
            raise BullwhipError(
                f"A model in periods takes one exact step in each, so {name}={brief(value)} does "
                "not apply.",
                "Leave it out.",
            )


def whole_periods(time: float, name: str) -> int:
    """A positive time that must be a whole number."""
    periods = positive_number(time, name)
    if not periods.is_integer():
        raise BullwhipError(
            f"{name} = {periods:g} is no whole number of periods.", f"Use {math.ceil(periods)}."
        )
    return int(periods)


def periods_per_frame(save_every: float | None, periods: int, frame_bytes: int) -> int:
    """By default every period is saved, as far as memory allows."""
    if save_every is None:
        room = max(1, limits.FRAME_BYTES // DEFAULT_SHARE // frame_bytes)
        save_every = math.ceil(periods / room)
    return steps_per_frame(whole_periods(save_every, "save_every"), 1.0, periods, frame_bytes)
