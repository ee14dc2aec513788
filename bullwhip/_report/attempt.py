"""An error as a result, so that the other parts of a report stand when one does not exist."""

from __future__ import annotations

from collections.abc import Callable
from typing import ParamSpec, TypeVar

from bullwhip._base.errors import BullwhipError

P = ParamSpec("P")
T = TypeVar("T")


def attempt(compute: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T | BullwhipError:
    """The result of the call, or the error that says why there is none."""
    try:
        return compute(*args, **kwargs)
    except BullwhipError as error:
        return error
