"""`Model`: a local law with values for its parameters."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any, NoReturn

import sympy as sp
from flint import acb

from bullwhip._base.errors import BullwhipError, brief, require_type
from bullwhip._base.numbers import exact_number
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
from bullwhip._model.expressions.parse import Scope, parse
from bullwhip._model.expressions.printing import display, equation, plain, source_text
from bullwhip._model.expressions.symbols import k, z

from .law import Definition, Pairs, law_of
from .point import Point
from .steady_state import steady_state
from .uniformity import is_uniform
from .values import exact_value

# Names that a user may expect a model to have, each with the cause and the remedy of its absence.
Refusals = Mapping[str, tuple[str, str]]


class Model:
    """A local law: d/dt of each field at site i, in terms of the fields at nearby sites.

    Models are immutable, hashable and picklable. docs/defining.md describes the arguments.

    >>> traffic = Model(
    ...     equations={"h": "v[i+1] - v[i]", "v": "a*(V(h[i]) - v[i])"},
    ...     functions={"V(x)": "tanh(x - 2) + tanh(2)"},
    ...     steady={"h": "b"},
    ...     params={"a": 1, "b": 2},
    ... )
    >>> traffic.steady["v"]
    V(b)
    """

    __slots__ = ("_point", "_refusals")
    _point: Point
    _refusals: Refusals

    def __init__(
        self,
        equations: Mapping[str, Any],
        steady: Mapping[str, Any] | None = None,
        functions: Mapping[str, Any] | None = None,
        params: Mapping[str, Any] | None = None,
        *,
        domains: Iterable[Any] | None = None,
        inputs: Mapping[str, Any] | None = None,
        ends: Mapping[str, Any] | None = None,
        uniform: bool = True,
    ) -> None:
        require_type(uniform, bool, "uniform", "True or False")
        domains = [domains] if isinstance(domains, str) else domains or []
        require_type(domains, (list, tuple), "domains", "a list of conditions, such as ['T > 0']")
        definition = Definition(
            equations=_texts(equations, "equations", "{'h': 'v[i+1] - v[i]'}"),
            steady=_texts(steady, "steady", "{'h': 'b'}"),
            functions=_texts(functions, "functions", "{'V(x)': 'tanh(x)'}"),
            inputs=_texts(inputs, "inputs", "{'market': 'N[end]'}"),
            ends=_texts(ends, "ends", "{'v[end]': '-v[end]'}"),
            domains=tuple(source_text(condition, "A domain") for condition in domains),
            uniform=uniform,
        )
        without_values = Point(law_of(definition), {})
        self._set(without_values.with_values({} if params is None else params), {})

    def _set(self, point: Point, refusals: Refusals) -> None:
        object.__setattr__(self, "_point", point)
        object.__setattr__(self, "_refusals", refusals)

    @property
    def fields(self) -> tuple[str, ...]:
        return self._point.law.fields

    @property
    def params(self) -> Mapping[str, Any]:
        """Each parameter's value: a float, an array with one for each site, or None."""
        return MappingProxyType(self._point.params)

    @property
    def symbols(self) -> Mapping[str, sp.Symbol]:
        """Each parameter's symbol, as it stands in results."""
        return MappingProxyType(self._point.law.parameters)

    @property
    def equations(self) -> Mapping[str, sp.Expr]:
        """d/dt of each field, as written."""
        return MappingProxyType(self._point.law.written)

    @property
    def steady(self) -> Mapping[str, sp.Expr]:
        """Each field's steady value. One without a simple formula is a symbol, such as `v_eq`."""
        return MappingProxyType(steady_state(self._point.law).values)

    def with_params(self, /, **values: Any) -> Model:
        """A copy with these values. None takes a value away."""
        for name in values:
            if name in self._refusals:
                raise BullwhipError(*self._refusals[name])
        return model_at(self._point.with_values(values), self._refusals)

    def evaluate(self, expr: Any, /, **values: Any) -> Any:
        """A symbolic result as a Python number or bool. `values` may also set `z` and `k`.

        >>> model = Model({"x": "-f(a)*x[i]"}, {"x": 0}, {"f(y)": "y^2"}, {"a": 3})
        >>> model.evaluate("f(a) + 1"), model.evaluate(model.symbols["a"] > 2, a=1)
        (10.0, False)
        """
        if isinstance(expr, tuple | list):
            return tuple(self.evaluate(item, **values) for item in expr)
        if isinstance(expr, bool):
            return expr
        if not isinstance(expr, sp.Basic):
            scope = Scope((), self._point.law.scope.functions, {"z": z, "k": k})
            expr = parse(source_text(expr, "The expression"), "the expression", scope)
        wave = {s: _complex(values.pop(s.name), s.name) for s in (z, k) if s.name in values}
        model = self.with_params(**values) if values else self
        # Users' own symbols of the same name mean the same, whatever SymPy assumes of them.
        ours = {"z": z, "k": k, **self.symbols}
        expr = expr.xreplace({s: ours[s.name] for s in expr.free_symbols if s.name in ours})
        if lacking := sorted(s.name for s in expr.free_symbols & {z, k} - wave.keys()):
            raise BullwhipError(
                f"No value for {lacking[0]}. Pass it: evaluate(expr, {lacking[0]}=1)."
            )
        try:
            [value] = model._point.sharp([expr], wave)
        except Straddles:
            value = acb("nan")
        if not is_finite(value):
            raise BullwhipError(f"{plain(expr)} has no finite value here. Check the parameters.")
        if isinstance(value, acb):
            return complex(to_float(value.real), to_float(value.imag))
        return value if isinstance(value, bool) else to_float(value)

    def __repr__(self) -> str:
        state = ", ".join(f"{name} = {plain(value)}" for name, value in self.steady.items())
        lines = [
            *map(plain, self._point.law.formulas()),
            *(
                f"{name}: Noise({sd:g}, hold={hold:g}), at each site its own"
                for name, (sd, hold) in self._point.law.noise.items()
            ),
            f"{'steady state' if is_uniform(self._point) else 'past the ends'}: {state}",
        ]
        return "\n".join(
            lines + ([f"parameters: {self._point.settings()}"] if self.symbols else [])
        )

    def _repr_latex_(self) -> str:
        values = [equation(self.symbols[name], value) for name, value in self._point.values.items()]
        return display([*self._point.law.formulas(), *([sp.Tuple(*values)] if values else [])])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._point == other._point

    def __hash__(self) -> int:
        return hash(self._point)

    def __reduce__(self) -> tuple[Any, ...]:
        return model_at, (self._point, self._refusals)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("A Model is immutable. Make a changed copy with with_params().")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)


def as_document(model: Model) -> dict[str, Any]:
    """The model as plain data, such that `Model(**document)` is equal to it."""
    definition = model._point.law.definition._asdict()
    uniform = {} if definition.pop("uniform") else {"uniform": False}
    document = {key: list(v) if key == "domains" else dict(v) for key, v in definition.items()}
    values = {name: source_text(value, name) for name, value in model._point.values.items()}
    arrays = {name: array.tolist() for name, array in model._point.site_values.items()}
    return document | uniform | {"params": values | arrays}


def require_model(model: object) -> None:
    require_type(model, Model, "The model", "a Model, such as supply_chain('A')")


def point_of(model: Model) -> Point:
    """The law and the values of a model, which is what the inner layers work on."""
    require_model(model)
    return model._point


def model_at(point: Point, refusals: Refusals | None = None) -> Model:
    """The model with this law and these values."""
    model = object.__new__(Model)
    model._set(point, refusals or {})
    return model


def _texts(mapping: Mapping[str, Any] | None, what: str, example: str) -> Pairs:
    if mapping is None:
        return ()
    require_type(mapping, Mapping, what, f"a mapping, such as {example}")
    return tuple((str(key), source_text(v, f"{what}[{brief(key)}]")) for key, v in mapping.items())


def _complex(value: Any, name: str) -> Value:
    if isinstance(value, numbers.Complex) and not isinstance(value, numbers.Real):
        with precision(PRECISIONS[-1]):
            return acb(*(rational(exact_number(part, name)) for part in (value.real, value.imag)))
    with precision(PRECISIONS[-1]):
        return Evaluator({})(exact_value(value, name))
