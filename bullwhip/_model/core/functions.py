"""A model's own functions, such as V(x), read from their definitions and written out."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

import sympy as sp

from bullwhip._base.errors import BullwhipError, brief, require_type
from bullwhip._model.expressions.builtin_functions import BUILTINS
from bullwhip._model.expressions.derivative import derivative
from bullwhip._model.expressions.parse import SPECIAL_FORMS, Scope, parse
from bullwhip._model.expressions.printing import source_text
from bullwhip._model.expressions.substitution import rebuilt, substitute
from bullwhip._model.expressions.symbols import distinct, is_call, look_up, valid_name
from bullwhip._model.expressions.tokens import normalise

OPEN = ""  # the formula of a function that is left open
_HEAD = re.compile(r"\s*(?P<name>\w+)\s*\((?P<arguments>[^()]+)\)\s*")


def function_texts(functions: object) -> tuple[tuple[str, str], ...]:
    """The argument `functions` of `Model` as pairs of text. A list has those that stay open."""
    if functions is None:
        return ()
    if isinstance(functions, list | tuple) and all(isinstance(head, str) for head in functions):
        return tuple((head, OPEN) for head in functions)
    require_type(functions, Mapping, "functions", "a mapping, such as {'V(x)': 'tanh(x)'}")
    assert isinstance(functions, Mapping)
    return tuple(
        (str(head), OPEN if body is None else source_text(body, f"functions[{brief(head)}]"))
        for head, body in functions.items()
    )


def function_scope(definitions: Sequence[tuple[str, str]]) -> Scope:
    """The names of the functions and of their arguments, from pairs such as ("V(x)", "tanh(x)")."""
    heads = [read_head(head) for head, _ in definitions]
    distinct([name for name, _ in heads])
    arities = {name: len(arguments) for name, arguments in heads}
    return Scope(functions=arities, arguments=dict(heads))


def read_functions(definitions: Sequence[tuple[str, str]]) -> dict[str, sp.Lambda]:
    """Each function that has a formula, by its name. One may call another."""
    scope = function_scope(definitions)
    functions = {}
    for (name, arguments), (_, text) in zip(scope.arguments.items(), definitions, strict=True):
        if text == OPEN:
            continue
        # Dummies, so that an argument never captures a parameter of the same name.
        bound = {argument: sp.Dummy(argument, real=True) for argument in arguments}
        body = parse(text, f"the function {name}", replace(scope, bound=bound))
        functions[name] = sp.Lambda(tuple(bound.values()), body)
    _refuse_recursion(functions)
    return functions


def read_head(head: str) -> tuple[str, tuple[str, ...]]:
    """The name and the arguments in a text such as "f(x, y)"."""
    match = _HEAD.fullmatch(normalise(head))
    if match is None:
        raise BullwhipError(
            f"{brief(head)} does not define a function.", "Name its arguments: 'V(x)'."
        )
    name = valid_name(match["name"], "function")
    if name in BUILTINS or name in SPECIAL_FORMS:
        raise BullwhipError(f"{name} is a built-in function.", "Give yours another name.")
    arguments = [valid_name(argument, "argument") for argument in match["arguments"].split(",")]
    return name, distinct(arguments)


def _refuse_recursion(functions: Mapping[str, sp.Lambda]) -> None:
    calls = {
        name: {call.defined_as for call in body.atoms(sp.Function) if is_call(call)}
        for name, body in functions.items()
    }
    try:
        TopologicalSorter(calls).prepare()
    except CycleError as error:
        cycle = error.args[1]
        raise BullwhipError(
            f"The function {cycle[0]} is defined by itself.", "Write it out as a formula."
        ) from None


class Expander:
    """Replaces calls such as V(h) and V'(h) by their formulas, and keeps those that it derives."""

    def __init__(self, functions: Mapping[str, sp.Lambda], left_open: Sequence[str]) -> None:
        self._open = left_open
        self._functions = functions
        self._bodies: dict[type, sp.Lambda] = {}

    def expand(self, expr: sp.Basic) -> sp.Basic:
        """The expression with all but open functions written out. Each part is visited once."""
        done: dict[sp.Basic, sp.Basic] = {}

        def visit(node: sp.Basic) -> sp.Basic:
            if node not in done:
                args = tuple(map(visit, node.args))
                if is_call(node) and node.defined_as not in self._open:
                    body = self._body(node)
                    values = dict(zip(body.variables, args, strict=True))
                    done[node] = substitute(body.expr, values)
                else:
                    done[node] = node if args == node.args else rebuilt(node, args)
            return done[node]

        return visit(expr)

    def _body(self, call: sp.Function) -> sp.Lambda:
        """The formula of the function, or of the derivative, that is called."""
        if call.func not in self._bodies:
            defined = self._functions[look_up("function", call.defined_as, self._functions)]
            expr = self.expand(defined.expr)
            for variable, order in zip(defined.variables, call.orders, strict=True):
                for _ in range(order):
                    expr = derivative(expr, variable)
            self._bodies[call.func] = sp.Lambda(defined.variables, expr)
        return self._bodies[call.func]
