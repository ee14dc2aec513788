"""The values that users give to parameters, read exactly."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import sympy as sp

from bullwhip._base.errors import BullwhipError, brief, require_type
from bullwhip._base.numbers import Array, exact_number, in_site_order, real_array
from bullwhip._model.expressions.parse import parse
from bullwhip._model.expressions.printing import source_text
from bullwhip._model.expressions.sums import family_of
from bullwhip._model.expressions.symbols import RESERVED, look_up, match_name, parameter, valid_name

from .law import Law
from .open_values import open_value_name


def exact_value(value: object, name: str) -> sp.Expr:
    """A parameter's value, from a number or from a formula such as '1/3' or 'sqrt(2)'."""
    what = f"The value of {name}"
    if not isinstance(value, str | sp.Basic) or isinstance(value, sp.Rational):
        return exact_number(value, what)
    expr = parse(source_text(value, what), f"the value of {name}")
    if not expr.is_number:
        raise BullwhipError(f"{what} must be a number, not {brief(value)}.")
    return expr


def _site_values(values: object, name: str) -> Array:
    array = real_array(in_site_order(values, name), f"The values of {name}")
    if array.ndim != 1 or not array.size:
        raise BullwhipError(
            f"The values of {name} have the shape {array.shape}.",
            "Give one number, or a list with one for each site.",
        )
    return array


def _require_own_at_each_site(law: Law, name: str) -> None:
    """A site that reads a neighbour's formula has only its own functions, inputs and delays."""
    if family_of(name) in law.definition.notation.alike:
        raise BullwhipError(
            f"{name} cannot differ from site to site: it stands in a sum whose limits were left "
            "open, in a formula that one site reads of another.",
            "Write the sum's limits as numbers.",
        )
    for shared in law.definition.notation.alike:
        formula = law.inputs.get(parameter(shared), parameter(shared))
        if shared in law.functions:
            formula = law.expand(law.functions[shared].expr)
        if parameter(name) in formula.free_symbols:
            holder = "a delay" if shared == name else shared
            raise BullwhipError(
                f"{name} cannot differ from site to site: it stands in {holder}, in a formula "
                "that one site reads of another.",
                f"Give {name} one value. Or, in a function, make it an argument.",
            )


def as_mapping(params: Any) -> Mapping[Any, Any]:
    """The argument `params`, which may also be a pandas Series with the names as its index."""
    if hasattr(params, "to_dict") and getattr(params, "ndim", None) == 1:
        if not params.index.is_unique:
            raise BullwhipError("A name stands twice in params.", "Remove one.")
        params = params.to_dict()
    require_type(params, Mapping, "params", "a mapping, such as {'T': 2}")
    return params


def exact_values(law: Law, values: Mapping[Any, Any]) -> dict[str, Any]:
    """Users' values by the law's own names: each exact, an array by site, or None."""
    exact: dict[str, Any] = {}
    for key, value in as_mapping(values).items():
        if key in RESERVED and match_name(key, law.parameters) is None:
            valid_name(key, "parameter")  # Raises, and says what the name is reserved for.
        slope = open_value_name(law, key)
        # Which of c0, c1, … there are shows once the limits of their sum have values.
        is_member = family_of(str(key)) in law.families
        name = slope or (str(key) if is_member else look_up("parameter", key, law.parameters))
        if name in exact:
            raise BullwhipError(f"{name} is given twice, once as {key}.", "Remove one.")
        if value is None:
            exact[name] = None
        elif is_sequence(value) and not slope:
            _require_own_at_each_site(law, name)
            exact[name] = _site_values(value, name)
        else:
            exact[name] = exact_value(value, name)
    return exact


def is_sequence(value: object) -> bool:
    """Whether it is a list or the like, or an array with at least one axis."""
    return isinstance(value, list | tuple | range) or bool(getattr(value, "shape", ()))
