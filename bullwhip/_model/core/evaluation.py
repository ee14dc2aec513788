"""A user's formula at a model's values: what `Model.evaluate` does."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import sympy as sp
from flint import acb

from bullwhip._base.errors import BullwhipError, warn
from bullwhip._base.numbers import exact_number
from bullwhip._model.expressions.conditional import assumptions_in
from bullwhip._model.expressions.exact_values import (
    PRECISIONS,
    Evaluator,
    Straddles,
    Value,
    is_finite,
    precision,
    rational,
    to_float,
)
from bullwhip._model.expressions.parse import parse
from bullwhip._model.expressions.printing import plain, source_text
from bullwhip._model.expressions.symbols import k, parameter, z

from .law import Law
from .point import Point
from .sizes import split_off_sizes
from .values import exact_value


def evaluate(point: Point, expr: Any, values: Mapping[str, Any]) -> Any:
    """A formula, or each of several, with these values in place of the point's own."""
    if isinstance(expr, tuple | list):
        return tuple(evaluate(point, item, values) for item in expr)
    if isinstance(expr, bool):
        return expr
    return _at_numbers(point, _read(point.law, expr), values)


def _read(law: Law, expr: Any) -> sp.Basic:
    """A formula in SymPy, also if it is given as text or as a number."""
    if isinstance(expr, sp.Basic):
        return expr
    scope = replace(law.scope, fields=(), bound={"z": z, "k": k})
    return parse(source_text(expr, "The expression"), "the expression", scope)


def _at_numbers(point: Point, expr: sp.Basic, values: Mapping[str, Any]) -> complex | bool:
    changes = dict(values)
    wave = {}
    for symbol in (z, k):
        if symbol.name in changes:
            wave[symbol] = _wave_value(changes.pop(symbol.name), symbol.name)
    sizes, _ = split_off_sizes(point.law, changes)
    if changes:
        point = point.with_values(changes)
    with_sizes = {parameter(name): sp.Integer(size) for name, size in sizes.items()}
    assumptions = [assumption.xreplace(with_sizes) for assumption in assumptions_in(expr)]
    _warn_of_broken_assumptions(point, assumptions)
    return _value_at(point, _in_own_symbols(expr).xreplace(with_sizes), wave)


def _wave_value(value: object, name: str) -> Value:
    """The value of z or k, at the highest precision at which it may be needed."""
    with precision(PRECISIONS[-1]):
        if isinstance(value, numbers.Complex) and not isinstance(value, numbers.Real):
            real = rational(exact_number(value.real, name))
            imaginary = rational(exact_number(value.imag, name))
            return acb(real, imaginary)
        return Evaluator({})(exact_value(value, name))


def _in_own_symbols(expr: sp.Basic) -> sp.Basic:
    """Users' symbols mean the model's of the same name, whatever SymPy assumes of them."""
    wave = {"z": z, "k": k}
    return expr.xreplace({s: wave.get(s.name, parameter(s.name)) for s in expr.free_symbols})


def _warn_of_broken_assumptions(point: Point, assumptions: list[sp.Basic]) -> None:
    """Assumptions about what has no value here, or belongs to another model, are passed over."""
    broken = []
    for assumption in assumptions:
        try:
            holds = _value_at(point, assumption, {})
        except BullwhipError:
            continue
        if not holds:
            broken.append(plain(assumption))
    if broken:
        warn(
            f"This condition was derived for {' and '.join(broken)}, which does not hold at these "
            "values, so its answer may be wrong. Derive it again from the model with these "
            "values, which with_params() gives."
        )


def _value_at(point: Point, expr: sp.Basic, wave: Mapping[sp.Symbol, Value]) -> complex | bool:
    """The expression as a Python value. `wave` has z and k, as far as they are given."""
    for symbol in (k, z):
        if symbol in expr.free_symbols and symbol not in wave:
            raise BullwhipError(
                f"No value for {symbol.name}.", f"Pass it: evaluate(expr, {symbol.name}=1)."
            )
    try:
        [value] = point.accurate([expr], wave)
    except Straddles:  # A condition compares something that is no real number.
        value = acb("nan")
    if not is_finite(value):
        raise BullwhipError(f"{plain(expr)} has no finite value here.", "Check the parameters.")
    if isinstance(value, bool):
        return value
    if isinstance(value, acb):
        return complex(to_float(value.real), to_float(value.imag))
    return to_float(value)
