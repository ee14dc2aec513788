"""The arguments of `simulate` that other functions take and hand on."""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Sequence

from bullwhip._base.errors import unknown
from bullwhip._simulation.runs.plan import plan

SIMULATE_ARGUMENTS = tuple(
    name
    for name, parameter in inspect.signature(plan).parameters.items()
    if parameter.kind is parameter.KEYWORD_ONLY
)


def require_known(given: Iterable[str], known: Sequence[str], caller: str) -> None:
    """Refuse a keyword argument that the caller neither takes nor can hand on."""
    for name in given:
        if name not in known:
            raise unknown("argument", name, known, caller)
