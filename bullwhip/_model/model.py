"""`Model`: a local law with values for its parameters."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any, NoReturn

import numpy as np
import sympy as sp
from flint import acb

from .errors import BullwhipError, brief, require_type
from .exact import PRECISIONS, Evaluator, Straddles, Value, is_finite, precision, rational, to_float
from .law import Definition, Law, Pairs, law_of
from .numbers import Array, exact_number, in_site_order, real_array
from .parse import Scope, parse
from .point import Point
from .printing import display, equation, plain, source_text
from .steady import steady_state
from .symbols import OPTIONS, RESERVED, Place, function, k, look_up, match_name, valid_name, z
from .topology import Ring, Topology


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

    __slots__ = ("_arrays", "_law", "_point", "_values")
    _law: Law
    _point: Point
    _values: dict[str, sp.Expr]
    _arrays: dict[str, Array]  # the parameters that have one value for each site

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
        law = law_of(definition)
        self._set(law, _exact_values(law, {} if params is None else params))

    def _set(self, law: Law, values: Mapping[str, Any]) -> None:
        given = {name: value for name in law.parameters if (value := values.get(name)) is not None}
        arrays = {n: given.pop(n) for n in list(given) if isinstance(given[n], np.ndarray)}
        given = law.domains.admit(given)
        law.domains.admit_arrays(arrays, given)
        point = Point(law, given, arrays.keys())
        for slot, value in zip(self.__slots__, (arrays, law, point, given), strict=True):
            object.__setattr__(self, slot, value)
        for array in arrays.values():
            array.flags.writeable = False
        point.check_delays()
        if law.definition.uniform and (fault := point.unsteady()):
            raise BullwhipError(
                f"{fault} Correct the values, or leave a field out of steady= to have it solved "
                "for. If no uniform state is steady, pass uniform=False."
            )

    @property
    def fields(self) -> tuple[str, ...]:
        return self._law.fields

    @property
    def params(self) -> Mapping[str, Any]:
        """Each parameter's value: a float, an array with one for each site, or None."""
        values = {n: float(self._values[n]) if n in self._values else None for n in self.symbols}
        return MappingProxyType(values | self._arrays)

    @property
    def symbols(self) -> Mapping[str, sp.Symbol]:
        """Each parameter's symbol, as it stands in results."""
        return MappingProxyType(self._law.parameters)

    @property
    def equations(self) -> Mapping[str, sp.Expr]:
        """d/dt of each field, as written."""
        return MappingProxyType(self._law.written)

    @property
    def steady(self) -> Mapping[str, sp.Expr]:
        """Each field's steady value. One without a simple formula is a symbol, such as `v_eq`."""
        return MappingProxyType(steady_state(self._law).values)

    def with_params(self, /, **values: Any) -> Model:
        """A copy with these values. None takes a value away."""
        return _restore(self._law, self._values | self._arrays | _exact_values(self._law, values))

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
            scope = Scope((), self._law.scope.functions, {"z": z, "k": k})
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

    def _formulas(self) -> list[sp.Basic]:
        law = self._law
        return [
            *(equation(Place(name, 0, True).symbol, rate) for name, rate in law.written.items()),
            *(
                equation(function(name, (0,) * len(f.variables))(*f.variables), f.expr)
                for name, f in law.functions.items()
            ),
            *(equation(s, value) for s, value in law.inputs.items() if s.name not in law.noise),
            *([] if law.domains.identity is None else [law.domains.identity]),
        ]

    def _settings(self) -> str:
        def setting(name: str, value: Any) -> str:
            if name in self._arrays:
                return f"{name} = {value.min():.6g} to {value.max():.6g} by site"
            return f"{name} open" if value is None else f"{name} = {value:.12g}"

        return ", ".join(setting(*item) for item in self.params.items())

    def __repr__(self) -> str:
        state = ", ".join(f"{name} = {plain(value)}" for name, value in self.steady.items())
        lines = [
            *map(plain, self._formulas()),
            *(
                f"{name}: Noise({sd:g}, hold={hold:g}), at each site its own"
                for name, (sd, hold) in self._law.noise.items()
            ),
            f"{'steady state' if is_uniform(self) else 'past the ends'}: {state}",
        ]
        return "\n".join(lines + ([f"parameters: {self._settings()}"] if self.symbols else []))

    def _repr_latex_(self) -> str:
        values = [equation(self.symbols[name], value) for name, value in self._values.items()]
        return display([*self._formulas(), *([sp.Tuple(*values)] if values else [])])

    def _key(self) -> tuple[Any, ...]:
        arrays = ((name, array.tobytes()) for name, array in self._arrays.items())
        return self._law.definition, *self._values.items(), *arrays

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self._law, self._values | self._arrays)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("A Model is immutable. Make a changed copy with with_params().")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)


def as_document(model: Model) -> dict[str, Any]:
    """The model as plain data, such that `Model(**document)` is equal to it."""
    definition = model._law.definition._asdict()
    uniform = {} if definition.pop("uniform") else {"uniform": False}
    document = {key: list(v) if key == "domains" else dict(v) for key, v in definition.items()}
    values = {name: source_text(value, name) for name, value in model._values.items()}
    arrays = {name: array.tolist() for name, array in model._arrays.items()}
    return document | uniform | {"params": values | arrays}


def _why_not_uniform(model: Model) -> str | None:
    if model._arrays:
        return f"The sites differ in {', '.join(model._arrays)}, so no wave keeps its shape."
    if model._law.definition.uniform:
        return None
    if reason := model._point.unsteady(open_counts=True):
        return reason
    if not model._point.steady_at_ends(model._law.width):
        return "The ends of a chain do not keep the uniform state, as when a buffer is too small."
    return None


def is_uniform(model: Model, topology: Topology | None = None) -> bool:
    """Whether all sites are alike and have one steady state, also at the topology's ends."""
    if _why_not_uniform(model):
        return False
    return topology is None or isinstance(topology, Ring) or model._point.steady_at_ends(topology.u)


def require_uniform(model: Model) -> None:
    if reason := _why_not_uniform(model):
        sites = next(map(len, model._arrays.values()), "u")
        raise BullwhipError(
            f"{reason} The theory of the infinite chain needs like sites and a uniform steady "
            f"state. Call stability(), response() or simulate() with a finite topology, such as "
            f"Line({sites}): they find the steady state site by site."
        )


def require_model(model: object) -> None:
    require_type(model, Model, "The model", "a Model, such as supply_chain('A')")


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
            f"The values of {name} have the shape {array.shape}. Give one number, or a list with "
            "one for each site."
        )
    return array


def _restore(law: Law, values: Mapping[str, Any]) -> Model:
    model = object.__new__(Model)
    model._set(law, values)
    return model


def _texts(mapping: Mapping[str, Any] | None, what: str, example: str) -> Pairs:
    if mapping is None:
        return ()
    require_type(mapping, Mapping, what, f"a mapping, such as {example}")
    return tuple((str(key), source_text(v, f"{what}[{brief(key)}]")) for key, v in mapping.items())


def _exact_values(law: Law, values: Mapping[Any, Any]) -> dict[str, Any]:
    require_type(values, Mapping, "params", "a mapping, such as {'T': 2}")
    exact: dict[str, Any] = {}
    for key, value in values.items():
        if key in RESERVED and match_name(key, law.parameters) is None:
            valid_name(key, "parameter")
        if key in OPTIONS and key not in law.parameters and law.fields == ("N", "lam"):
            raise BullwhipError(
                f"This model has no {key}: the option enters the equations only where the chain "
                f"is defined. Give it there, as in supply_chain('A', {key}=...) or in the file."
            )
        name = look_up("parameter", key, law.parameters)
        if name in exact:
            raise BullwhipError(f"{name} is given twice, once as {key}. Remove one.")
        if isinstance(value, list | tuple | range) or bool(getattr(value, "shape", ())):
            exact[name] = _site_values(value, name)
        else:
            exact[name] = None if value is None else exact_value(value, name)
    return exact


def _complex(value: Any, name: str) -> Value:
    if isinstance(value, numbers.Complex) and not isinstance(value, numbers.Real):
        with precision(PRECISIONS[-1]):
            return acb(*(rational(exact_number(part, name)) for part in (value.real, value.imag)))
    with precision(PRECISIONS[-1]):
        return Evaluator({})(exact_value(value, name))
