"""What stands for an open function in results, and takes a value in its place: V'(b) and f_s."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache

import sympy as sp

from bullwhip._base.errors import BullwhipError
from bullwhip._model.expressions.parse import parse
from bullwhip._model.expressions.printing import sympy_text
from bullwhip._model.expressions.symbols import (
    calls_in,
    function,
    is_call,
    look_up,
    parameter,
    slope_label,
)
from bullwhip._model.expressions.tokens import normalise

from .law import Law
from .steady_state import at_uniform_state, steady_state

Arguments = tuple[sp.Expr, ...]


@lru_cache(maxsize=256)
def steady_arguments(law: Law) -> dict[str, set[Arguments]]:
    """Where the equations call each function in the steady state."""
    state = steady_state(law).values
    found = defaultdict(set)
    for written in calls_in(sp.Tuple(*law.rates.values())):
        call = at_uniform_state(law, written, state)
        found[call.defined_as].add(call.args)
        for inner in calls_in(law.expand(call)):
            if inner.defined_as != call.defined_as:
                found[inner.defined_as].add(inner.args)
    return dict(found)


def _labelled(law: Law, name: str, orders: tuple[int, ...]) -> type[sp.Function]:
    return function(name, orders, slope_label(name, law.scope.arguments[name], orders))


def _short_form(law: Law, call: sp.Function) -> sp.Expr:
    """A partial derivative as f_s, or as f_s(b, 0) if the name alone could mean something else."""
    name = call.defined_as
    if len(call.args) == 1 or not any(call.orders):
        return call
    labelled = _labelled(law, name, call.orders)
    is_only_point = steady_arguments(law).get(name) == {call.args}
    if is_only_point and not law.declares(labelled.__name__):
        return parameter(labelled.__name__)
    return labelled(*call.args)


def _open_calls(law: Law, expr: sp.Basic) -> list[sp.Function]:
    if not law.open_functions:
        return []
    return [call for call in calls_in(expr) if call.defined_as in law.open_functions]


def with_short_slopes(law: Law, expr: sp.Expr) -> sp.Expr:
    """The expression as results hold it, with f_s for a partial derivative of an open f."""
    return expr.xreplace({call: _short_form(law, call) for call in _open_calls(law, expr)})


def steady_calls(law: Law, label: str) -> list[sp.Function]:
    """What a label such as V' or f_s means in the steady state. Nothing, for any other name."""
    derivative = law.scope.derivative_named(label)
    if derivative is None:
        return []
    name, orders = derivative
    points = sorted(steady_arguments(law).get(name, ()), key=sp.default_sort_key)
    return [function(name, orders)(*point) for point in points]


def with_long_slopes(law: Law, expr: sp.Basic) -> sp.Basic:
    """The reverse of `with_short_slopes`, which also serves once f has a formula.

    That formula may also solve for a steady value such as v_eq, which then takes its place.
    """
    solved = {f"{name}_eq": value for name, value in steady_state(law).values.items()}
    meanings = {}
    for symbol in expr.free_symbols:
        if law.declares(symbol.name):
            continue
        if symbol.name in solved:
            meanings[symbol] = solved[symbol.name]
        elif len(calls := steady_calls(law, symbol.name)) == 1:
            meanings[symbol] = calls[0]
    return expr.xreplace(meanings)


def partial_slopes(law: Law, candidates: Iterable[sp.Expr]) -> list[sp.Symbol]:
    """The symbols such as f_s among some expressions, in the order of the arguments."""
    orders = {
        symbol: derivative[1]
        for symbol in candidates
        if symbol.is_Symbol and not law.declares(symbol.name)
        if (derivative := law.scope.derivative_named(symbol.name))
    }
    return sorted(orders, key=orders.__getitem__, reverse=True)


def value_name(law: Law, call: sp.Function) -> str:
    """The name under which a call takes a value or a domain."""
    return sympy_text(_short_form(law, call))


def in_value_symbols(law: Law, expr: sp.Basic) -> sp.Basic:
    """The defined functions written out, and a symbol in place of each call of an open one."""

    def named(part: sp.Basic) -> sp.Basic:
        calls = _open_calls(law, part)
        return part.xreplace({call: parameter(value_name(law, call)) for call in calls})

    return named(law.expand(named(with_long_slopes(law, expr))))


def function_behind(law: Law, name: str) -> str | None:
    """The open function of which a name is a value, a slope or a root, if it is one."""
    if name in law.parameters or not law.open_functions:
        return None
    for symbol, residual in steady_state(law).assumed.items():
        if symbol.name == name:
            return str(min(call.defined_as for call in _open_calls(law, law.expand(residual))))
    derivative = law.scope.derivative_named(name.partition("(")[0])
    return derivative[0] if derivative and derivative[0] in law.open_functions else None


def open_value_name(law: Law, key: object) -> str | None:
    """The name of the slope that a user's key means, or None if it is about no open function."""
    text = normalise(str(key)).strip()
    label = text.partition("(")[0].strip()
    if law.scope.derivative_named(label) is None or text in law.parameters:
        return text if function_behind(law, text) else None
    calls = steady_calls(law, label) if label == text else [parse(text, "a slope", law.scope)]
    if len(calls) != 1 or not is_call(calls[0]):
        raise BullwhipError(
            f"{text} does not name one value of a function.",
            "Write it with its arguments, as it stands in the result.",
        )
    [call] = calls
    if call.defined_as not in law.open_functions:
        raise BullwhipError(
            f"{text} follows from the formula of {call.defined_as}, so it takes no value.",
            "Change the parameters, or the formula with with_functions().",
        )
    state = steady_state(law)
    known = [*law.parameters, *(symbol.name for symbol in (*state.implicit, *state.assumed))]
    for symbol in call.free_symbols:
        look_up("parameter", symbol.name, known)
    return value_name(law, call)


def bounded_calls(law: Law) -> dict[sp.Function, str]:
    """The calls that a domain bounds, each with the name under which `Domains` has its bounds."""
    calls = []
    for name in law.domains.slopes:
        bounded = law.domains.bounds[name][0].lhs
        calls += [bounded] if is_call(bounded) else steady_calls(law, name)
    return {call: value_name(law, call) for call in calls}


def no_value(law: Law, names: list[str]) -> BullwhipError | None:
    """The error for names without a value, if any of them belongs to an open function."""
    behind = {name: found for name in names if (found := function_behind(law, name))}
    if not behind:
        return None
    name = next(iter(behind))
    keyword = f"{name}=0.5" if name.isidentifier() else f'**{{"{name}": 0.5}}'
    is_open = law.still_open(sorted(set(behind.values())))
    return BullwhipError(
        f"No value for {', '.join(names)}. {is_open.cause}",
        f"{is_open.remedy} Or give each value, as in with_params({keyword}).",
    )
