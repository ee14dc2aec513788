"""A model as the text that reads back as the same model."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace

import sympy as sp

from bullwhip._base.errors import BullwhipError
from bullwhip._model.core.definition import Pairs
from bullwhip._model.core.functions import OPEN
from bullwhip._model.core.law import Law
from bullwhip._model.core.notation_record import Notation
from bullwhip._model.core.point import Point
from bullwhip._model.core.values import exact_value
from bullwhip._model.expressions.parse import Scope, parse
from bullwhip._model.expressions.printing import SourcePrinter, plain, source_text
from bullwhip._model.expressions.symbols import is_call, look_up, place_of, slope_label
from bullwhip._model.expressions.tokens import normalise

from .formulas import Names, with_derived_places
from .spans import span_of

_BY_DT = re.compile(r"/\s*(dt\d*)\b")  # With a parameter dt, a quotient can look like a derivative.
_BRACKETED_NAME = re.compile(r"\A\((\w+)\)")


class _EquationPrinter(SourcePrinter):
    def __init__(self, scope: Scope) -> None:
        super().__init__()
        self._arguments = scope.arguments

    def _print_Symbol(self, expr: sp.Symbol) -> str:
        place = place_of(expr)
        if place is None:
            return super()._print_Symbol(expr)
        text = place._replace(rate=False).symbol.name
        return f"diff({text}, t)" if place.rate else str(text)

    def _print_Function(self, expr: sp.Function) -> str:
        if not is_call(expr):
            return str(super()._print_Function(expr))
        label = slope_label(expr.defined_as, self._arguments[expr.defined_as], expr.orders)
        return f"{label}({self.stringify(expr.args, ', ')})"


def equation_text(expr: sp.Expr, scope: Scope) -> str:
    """A formula with places, as a `Law` reads it."""
    return str(_EquationPrinter(scope).doprint(expr))


def model_text(point: Point) -> str:
    """The law and its values."""
    names = dict.fromkeys([*point.law.parameters, *point.values])
    return law_text(point.law, ", ".join(_setting(point, name) for name in names))


def law_text(law: Law, settings: str) -> str:
    """The law, with this text under the heading for its parameters."""
    definition = law.definition
    notation = definition.notation if definition.notation.lines else _from_keywords(law)
    lines = list(notation.lines)
    for head, body in definition.functions:
        if body != OPEN:
            lines.append(f"{head} = {body}")
    under_headings = {
        "functions": ", ".join(head for head, body in definition.functions if body == OPEN),
        "inputs": ", ".join(f"{name} = {text}" for name, text in definition.inputs),
        "steady state": ", ".join(notation.steady),
        "parameters": settings,
        "domains": ", ".join(_BRACKETED_NAME.sub(r"\1 ", text) for text in definition.domains),
        "start": ", ".join(notation.start),
        "uniform": "" if definition.uniform else "False",
    }
    lines += [f"{heading}: {text}" for heading, text in under_headings.items() if text]
    lines += [f"ends: {rule}" for rule in notation.ends]
    return "\n".join(" ".join(normalise(line).split()) for line in lines)


def _from_keywords(law: Law) -> Notation:
    """The lines that a first-order model would be typed as."""
    definition = law.definition
    declared = frozenset({*law.parameters, *(symbol.name for symbol in law.inputs)})
    names = Names(law.fields, law.fields, "i", replace(law.scope, fields=()), declared)

    def equations(pairs: Pairs) -> tuple[str, ...]:
        lines = {}
        for key, typed in pairs:
            field = look_up("field", key.removesuffix("[end]").strip(), law.fields)
            left = law.time.left_side(field, None if key.endswith("[end]") else 0)
            lines[left] = f"{left} = {_tidied(typed, law.scope, names)}"
        return tuple(lines.values())

    given = {look_up("field", key, law.fields): typed for key, typed in definition.steady}
    steady = [f"{field} = {_tidied(typed, names.scope, names)}" for field, typed in given.items()]
    return Notation(equations(definition.equations), tuple(steady), equations(definition.ends))


def _tidied(typed: str, scope: Scope, names: Names) -> str:
    """A formula as a paper prints it, unless that would be read back as another."""
    expr = parse(typed, "a formula", scope)
    tidy = plain(expr)
    with suppress(BullwhipError):
        if names.read(names.prepared(span_of(tidy))) == with_derived_places(expr):
            return tidy
    return _BY_DT.sub(r"/(\1)", normalise(typed))


def _setting(point: Point, name: str) -> str:
    if name in point.site_values:
        return f"{name} = {point.site_values[name].tolist()}"
    if name not in point.values:
        return f"{name} open"
    value = point.values[name]
    with suppress(BullwhipError):
        if exact_value(plain(value), name) == value:
            return f"{name} = {plain(value)}"
    return f"{name} = {source_text(value, name)}"
