"""From a law with an open offset or reach to the ordinary one, once that has a value."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from bullwhip._base import limits
from bullwhip._base.errors import BullwhipError, brief
from bullwhip._model.expressions.symbols import match_name
from bullwhip._model.expressions.tokens import names_in, with_names_replaced

from .law import Law, law_of
from .values import as_mapping, exact_value


def split_off_sizes(law: Law, values: Mapping[str, Any]) -> tuple[dict[str, int], dict[str, Any]]:
    """The whole values that are given to the law's sizes, and all other values."""
    sizes = {}
    others = {}
    for key, value in as_mapping(values).items():
        name = match_name(key, law.parameters)
        if name not in law.sizes or value is None or law.definition.in_periods:
            others[key] = value
        else:
            sizes[name] = _whole(law, name, value)
    return sizes, others


def _whole(law: Law, name: str, value: Any) -> int:
    exact = None if np.ndim(value) else exact_value(value, name)
    if exact is None or not exact.is_Integer or abs(exact) > limits.TERMS:
        counted = "periods, sites" if law.definition.in_periods else "sites"
        raise BullwhipError(
            f"{name} counts {counted} or terms, so it cannot be {brief(value)}.",
            f"Give all sites one whole number, up to {limits.TERMS:,}, or {limits.REACH} for an "
            "offset.",
        )
    law.domains.require_within(name, exact)
    return int(exact)


def counting_names(law: Law) -> list[str]:
    """The parameters that take whole values, whether or not they have one."""
    return [*law.sizes, *dict(law.definition.counts)]


def counted(law: Law, values: Mapping[str, Any]) -> Law:
    """A law in periods with these lags. They stay parameters, so that a lead time can change."""
    if not law.definition.in_periods:
        return law
    counts = dict(law.definition.counts)
    for key, value in as_mapping(values).items():
        name = match_name(key, law.parameters)
        if name in counts and value is None:
            del counts[name]
        elif name in counting_names(law) and value is not None:
            counts[name] = _whole(law, name, value)
    if counts == dict(law.definition.counts):
        return law
    return law_of(law.definition._replace(counts=tuple(sorted(counts.items()))))


def with_sizes_written(text: str, sizes: Mapping[str, int]) -> str:
    """A text with numbers in place of these names."""
    numbers = {name: f"({size})" if size < 0 else str(size) for name, size in sizes.items()}
    return with_names_replaced(text, numbers)


def sized(law: Law, sizes: Mapping[str, int]) -> Law:
    """The law that would have been typed with these numbers."""
    if not sizes:
        return law

    def written(entry: Any) -> Any:
        """A definition holds nothing but texts, numbers and tuples of them."""
        if isinstance(entry, str):
            return with_sizes_written(entry, sizes)
        if not isinstance(entry, tuple):
            return entry
        parts = [written(part) for part in entry]
        return entry._make(parts) if hasattr(entry, "_make") else tuple(parts)

    functions = []
    for head, body in law.definition.functions:
        unshadowed = {name: size for name, size in sizes.items() if name not in names_in(head)}
        functions.append((head, with_sizes_written(body, unshadowed)))
    domains = [text for text in law.definition.domains if not names_in(text) <= sizes.keys()]
    mentioned = tuple(name for name in law.definition.notation.parameters if name not in sizes)
    notation = law.definition.notation._replace(parameters=mentioned)
    definition = law.definition._replace(domains=tuple(domains), notation=notation)
    return law_of(written(definition)._replace(functions=tuple(functions)))
