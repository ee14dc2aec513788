"""The arguments of `simulate` that other functions take and hand on."""

from __future__ import annotations

import inspect
from collections.abc import Iterable
from typing import Any

from bullwhip._base.errors import unknown
from bullwhip._simulation.runs.plan import plan


def simulate_arguments(given: dict[str, Any], caller: str, own: Iterable[str]) -> dict[str, Any]:
    """`given`, if `plan` takes them all. `own` are the caller's other names, for the message."""
    known = list(inspect.signature(plan).parameters)[3:]
    if stray := [name for name in given if name not in known]:
        raise unknown("argument", stray[0], [*own, *known], caller)
    return given
