"""A model's definition, with something filled in that it left open."""

from __future__ import annotations

from bullwhip._base.errors import BullwhipError, unknown
from bullwhip._model.expressions.symbols import calls_in
from bullwhip._model.expressions.tokens import names_in, with_names_replaced

from .definition import Pairs
from .functions import function_scope
from .law import Law, law_of
from .open_values import function_behind
from .point import Point


def with_functions(point: Point, functions: Pairs) -> Point:
    """The point with these functions defined or replaced, and with the values that still apply."""
    old = point.law
    given = function_scope(functions).arguments
    for name, arguments in given.items():
        count = old.scope.functions.get(name, len(arguments))
        if count != len(arguments):
            raise BullwhipError(f"{name} takes {count} argument(s), not {len(arguments)}.")
    entries = dict(zip(old.scope.functions, old.definition.functions, strict=True))
    entries |= zip(given, functions, strict=True)
    unbounded = law_of(old.definition._replace(functions=tuple(entries.values()), domains=()))
    called = {call.defined_as for body in unbounded.functions.values() for call in calls_in(body)}
    for name in given:
        if name not in old.scope.functions and name not in called:
            raise unknown("function", name, old.scope.functions)

    law = law_of(unbounded.definition._replace(domains=_remaining_domains(old, unbounded)))
    kept = {
        name: value
        for name, value in (point.values | point.site_values).items()
        if name in law.parameters or function_behind(old, name) not in (None, *given)
    }
    return Point(law, {}).with_values(kept)


def _remaining_domains(old: Law, new: Law) -> tuple[str, ...]:
    """The old domains, less those of parameters that are gone, and with f_s as f now calls it."""
    renamed: dict[str, str] = {}
    for name, arguments in old.scope.arguments.items():
        now = new.scope.arguments[name]
        renamed |= {f"{name}_{a}": f"{name}_{b}" for a, b in zip(arguments, now, strict=True)}
    slopes = {label: new_label for label, new_label in renamed.items() if not old.declares(label)}

    def still_applies(domain: str) -> bool:
        names = [name for name in names_in(domain) if old.declares(name) or name in slopes]
        return any(new.declares(name) or name in slopes for name in names)

    remaining = filter(still_applies, old.definition.domains)
    return tuple(with_names_replaced(domain, slopes) for domain in remaining)
