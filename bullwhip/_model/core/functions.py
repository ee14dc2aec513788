"""A model's own functions, such as V(x), read from their definitions."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

import sympy as sp

from bullwhip._base.errors import BullwhipError, brief
from bullwhip._model.expressions.parse import BUILTINS, SPECIAL_FORMS, Scope, normalise, parse
from bullwhip._model.expressions.symbols import distinct, is_call, valid_name


def read_functions(definitions: Sequence[tuple[str, str]]) -> dict[str, sp.Lambda]:
    heads = []
    for head, _ in definitions:
        match = re.fullmatch(r"\s*(\w+)\s*\(([^()]+)\)\s*", normalise(head))
        if match is None:
            raise BullwhipError(
                f"{brief(head)} does not define a function. Name its arguments: 'V(x)'."
            )
        name = valid_name(match[1], "function")
        if name in BUILTINS or name in SPECIAL_FORMS:
            raise BullwhipError(f"{name} is a built-in function. Give yours another name.")
        heads.append((name, distinct([valid_name(a, "argument") for a in match[2].split(",")])))
    distinct([name for name, _ in heads])

    arities = {name: len(arguments) for name, arguments in heads}
    functions = {}
    for (name, arguments), (_, text) in zip(heads, definitions, strict=True):
        # Dummies, so that an argument never captures a parameter of the same name.
        bound = {argument: sp.Dummy(argument, real=True) for argument in arguments}
        body = parse(text, f"the function {name}", Scope((), arities, bound))
        functions[name] = sp.Lambda(tuple(bound.values()), body)
    _refuse_recursion(functions)
    return functions


def _refuse_recursion(functions: Mapping[str, sp.Lambda]) -> None:
    calls = {
        name: {call.defined_as for call in body.atoms(sp.Function) if is_call(call)}
        for name, body in functions.items()
    }
    try:
        TopologicalSorter(calls).prepare()
    except CycleError as error:
        raise BullwhipError(
            f"The function {error.args[1][0]} is defined by itself. Write it out as a formula."
        ) from None
