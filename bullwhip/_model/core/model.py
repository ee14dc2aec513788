"""`Model`: a local law with values for its parameters."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from types import MappingProxyType
from typing import Any, NoReturn

import sympy as sp

from bullwhip._base.errors import BullwhipError, brief, require_type
from bullwhip._model.expressions.printing import equation, plain, source_text
from bullwhip._model.expressions.symbols import parameter
from bullwhip._model.expressions.typeset import Row, Typeset
from bullwhip._model.notation.reading import point_in, read_again
from bullwhip._model.notation.typesetting import further_rows, lines_latex
from bullwhip._model.notation.writing import law_text, model_text

from .definition import Definition, Pairs
from .evaluation import evaluate, explicit
from .functions import function_texts
from .law import law_of
from .meaning import meaning
from .notation_record import Notation
from .point import Point
from .redefining import with_functions
from .steady_state import steady_state
from .uniformity import is_uniform

# Names that a user may expect a model to have, each with the cause and the remedy of its absence.
Refusals = Mapping[str, tuple[str, str]]


class Model(Typeset):
    """A local law: how each field at site i changes, in terms of the fields at nearby sites.

    Models are immutable, hashable and picklable. A formula is text, a number or a SymPy
    expression. Any name in it that is no field, function or input is a parameter.
    docs/defining.md describes the notation. `Model(str(model)) == model` for every model.

    Parameters
    ----------
    equations : str, or mapping of str to formula
        The model as a text of lines, in continuous time or in periods, which the other
        arguments add to and override. Or d/dt of each field. `x[i+1]` is the field x at the next
        site downstream.
    steady : mapping of str to formula, optional
        Each field's steady value, which is checked. A field that is left out is solved for.
        A conserved field must be given.
    functions : mapping of str to formula or None, or list of str, optional
        Named functions, as in `{"V(x)": "tanh(x)"}`. They stay names in results. None leaves one
        open, and so does a list such as `["V(h)", "f(s, dv, v)"]`.
    params : mapping of str to number, text or sequence, optional
        Values of parameters. A sequence gives one for each site. The others stay open.
    domains : list of str, optional
        Bounds by numbers, such as `"0 <= p <= 1"`, and at most one identity, such as
        `"c0 + c1 == 1"`. A bound on a field picks among several steady values, and one such
        as `"V' > 0"` or `"f_v < 0"` gives the sign of a slope.
    inputs : mapping of str to formula, optional
        Outside quantities that any site may read, each with its value when no signal drives it.
        The text `"Noise(sd, hold)"` gives each site a noise of its own.
    ends : mapping of str to formula, optional
        Rules for an open chain. The key `"x[end]"` gives d/dt of x at site u+1, and the key `"x"`
        gives it at the sites whose stencil leaves the chain.
    uniform : bool, default True
        False if no uniform state is steady. `steady` then holds past the ends, and the sites' own
        steady state is solved for.

    Raises
    ------
    BullwhipError
        If a formula cannot be read, a value lies outside its domain, or the steady state is none.

    Examples
    --------
    The optimal velocity model of traffic, with the headway h and the velocity v:

    >>> traffic = Model('''
    ...     d2x[n]/dt2 = a*(V(h[n]) - v[n])
    ...     h[n] = x[n+1] - x[n]
    ...     v[n] = dx[n]/dt
    ...     V(h) = tanh(h - 2) + tanh(2)
    ...     steady state: h = b
    ...     parameters: a = 1, b = 2
    ... ''')
    >>> traffic.steady["v"]
    V(b)
    >>> traffic == Model(
    ...     equations={"h": "v[i+1] - v[i]", "v": "a*(V(h[i]) - v[i])"},
    ...     functions={"V(x)": "tanh(x - 2) + tanh(2)"},
    ...     steady={"h": "b"},
    ...     params={"a": 1, "b": 2},
    ... )
    True
    """

    __slots__ = ("_point", "_refusals")
    _point: Point
    _refusals: Refusals

    def __init__(
        self,
        equations: str | Mapping[str, Any],
        steady: Mapping[str, Any] | None = None,
        functions: Mapping[str, Any] | Sequence[str] | None = None,
        params: Mapping[str, Any] | None = None,
        *,
        domains: Iterable[Any] | None = None,
        inputs: Mapping[str, Any] | None = None,
        ends: Mapping[str, Any] | None = None,
        uniform: bool = True,
    ) -> None:
        require_type(uniform, bool, "uniform", "True or False")
        definition = Definition(
            equations=(),
            steady=_texts(steady, "steady", "{'h': 'b'}"),
            functions=function_texts(functions),
            inputs=_texts(inputs, "inputs", "{'market': 'N[end]'}"),
            ends=_texts(ends, "ends", "{'v[end]': '-v[end]'}"),
            domains=domain_texts(domains),
            uniform=uniform,
        )
        values = {} if params is None else params
        if isinstance(equations, str):
            point = point_in(equations, definition, values)
        else:
            pairs = _texts(equations, "equations", "{'h': 'v[i+1] - v[i]'}, or a text of lines")
            point = Point(law_of(definition._replace(equations=pairs)), {}).with_values(values)
        self._set(point, refusals={})

    def _set(self, point: Point, refusals: Refusals) -> None:
        object.__setattr__(self, "_point", point)
        object.__setattr__(self, "_refusals", refusals)

    @property
    def fields(self) -> tuple[str, ...]:
        """The names of the fields, in the order of their equations."""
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
        """d/dt of each field, as written. For a model in periods, its value in the period t."""
        return MappingProxyType(self._point.law.written)

    @property
    def steady(self) -> Mapping[str, sp.Expr]:
        """Each field's steady value. One without a simple formula is a symbol, such as `v_eq`."""
        return MappingProxyType(steady_state(self._point.law).values)

    def with_params(self, /, **values: Any) -> Model:
        """A copy with other values of its parameters.

        Parameters
        ----------
        **values : number, text, sequence or None
            The new values by name. Text such as `"1/3"` is exact, a sequence gives one value for
            each site, and None leaves the parameter open.

        Returns
        -------
        Model
            The same law, with these values and the other ones as they were.

        Raises
        ------
        BullwhipError
            If a name is unknown, a value lies outside its domain, or the steady state is none.

        Examples
        --------
        >>> decay = Model({"x": "b - a*x[i]"}, params={"a": 1, "b": 2})
        >>> dict(decay.with_params(a="1/4", b=None).params)
        {'a': 0.25, 'b': None}
        """
        self._refuse(values)
        point = self._point.with_values(values)
        if point.law is not self._point.law:
            point = read_again(point)
        return model_at(point, self._refusals)

    def _refuse(self, names: Iterable[str]) -> None:
        for name in names:
            if name in self._refusals:
                cause, remedy = self._refusals[name]
                raise BullwhipError(cause, remedy)

    def with_functions(self, functions: Mapping[str, Any]) -> Model:
        """A copy with functions defined or replaced.

        Parameters
        ----------
        functions : mapping of str to formula or None
            As for `Model`. None leaves a function open.

        Returns
        -------
        Model
            The same equations, and the values of those parameters that remain. New ones are open.

        Raises
        ------
        BullwhipError
            If nothing calls a function, its slope breaks a domain, or the steady state is none.

        Examples
        --------
        >>> decay = Model({"x": "-f(x[i])"}, {"x": 0}, ["f(x)"])
        >>> decay.with_functions({"f(x)": "sin(2*x)"}).evaluate("f'(0)")
        2.0
        """
        return model_at(with_functions(self._point, function_texts(functions)), self._refusals)

    def explicit(self, expr: Any, /) -> Any:
        """A result in plain SymPy, with the model's functions and their derivatives written out.

        Parameters
        ----------
        expr : str, SymPy expression or matrix, or list or tuple of them
            A formula or a condition, as for `evaluate`.

        Returns
        -------
        SymPy expression, matrix or tuple
            Fit for `sympy.lambdify`. Parameters stay symbols, and an open slope becomes one.

        Examples
        --------
        >>> Model({"x": "-f(a)*x[i]"}, {"x": 0}, {"f(y)": "y^3"}).explicit("f'(a)")
        3*a**2
        """
        return explicit(self._point.law, expr)

    def evaluate(self, expr: Any, /, **values: Any) -> Any:
        """A symbolic result as a Python number or bool, or as an array of them.

        A number is worked out in rationals and rigorous intervals, and rounded at the end. Arrays
        are worked out in floats, except where a comparison is too close for those.

        Parameters
        ----------
        expr : str, SymPy expression or matrix, or list or tuple of them
            A formula or a condition in the model's parameters and functions, and in z and k.
        **values : number, text or array_like
            Values in place of the model's own, and those of `z` and `k`, which may be complex.
            Arrays broadcast as in NumPy.

        Returns
        -------
        float, complex, bool, numpy.ndarray or tuple
            The value, or a tuple with one for each expression. An array has NaN where it has none.

        Raises
        ------
        BullwhipError
            If a value is missing or outside its domain, or a single result is not finite.

        Warns
        -----
        BullwhipWarning
            If a derived condition is evaluated at values that break one of its assumptions.

        Examples
        --------
        >>> model = Model({"x": "-f(a)*x[i]"}, {"x": 0}, {"f(y)": "y^2"}, {"a": 3})
        >>> model.evaluate("f(a) + 1"), model.evaluate(model.symbols["a"] > 2, a=1)
        (10.0, False)
        """
        self._refuse(values)
        return evaluate(self._point, expr, values)

    def __str__(self) -> str:
        return model_text(self._point)

    def __repr__(self) -> str:
        point = self._point
        if point.law.definition.notation.lines:
            return law_text(point.law, point.settings())
        state = ", ".join(f"{name} = {plain(value)}" for name, value in self.steady.items())
        lines = [plain(formula) for formula in point.law.formulas()]
        for name, (sd, hold) in point.law.noise.items():
            lines.append(f"{name}: Noise({sd:g}, hold={hold:g}), at each site its own")
        heading = "steady state" if is_uniform(point) else "past the ends"
        lines.append(f"{heading}: {state}")
        if self.symbols:
            lines.append(f"parameters: {point.settings()}")
        return "\n".join(lines)

    def _rows(self) -> list[Row]:
        values = [equation(parameter(name), value) for name, value in self._point.values.items()]
        law = self._point.law
        if law.definition.notation.lines:
            return [*lines_latex(law), *further_rows(law), tuple(values)]
        return [*law.formulas(), tuple(values)]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and meaning(self._point) == meaning(other._point)

    def __hash__(self) -> int:
        return hash(meaning(self._point))

    def __reduce__(self) -> tuple[Callable[..., Model], tuple[Point, Refusals]]:
        return model_at, (self._point, self._refusals)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("A Model is immutable. Make a changed copy with with_params().")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)


def as_document(model: Model, first_order: bool = False) -> dict[str, Any]:
    """The model as plain data, such that `Model(**document)` is equal to it.

    With `first_order`, a model that was typed as lines gives the equations of its fields instead.
    """
    point = model._point
    definition = point.law.definition
    document: dict[str, Any] = {
        "equations": dict(definition.equations),
        "steady": dict(definition.steady),
        "functions": dict(definition.functions),
        "inputs": dict(definition.inputs),
        "ends": dict(definition.ends),
        "domains": list(definition.domains),
    }
    if not definition.uniform:
        document["uniform"] = False
    if definition.in_periods or (definition.notation.lines and not first_order):
        document = {"equations": law_text(point.law, ", ".join(point.law.parameters))}
    values = {name: source_text(value, name) for name, value in point.values.items()}
    arrays = {name: array.tolist() for name, array in point.site_values.items()}
    document["params"] = values | arrays
    return document


def fields_alone(model: Model) -> Model:
    """The model without its start, and without the positions and quantities that a run adds."""
    point = model._point
    definition = point.law.definition
    notation = Notation(parameters=definition.notation.parameters)
    law = law_of(definition._replace(notation=notation))
    return model_at(Point(law, point.values, point.site_values))


def require_model(model: object) -> None:
    """Refuse anything but a `Model`."""
    require_type(model, Model, "The model", "a Model, such as supply_chain('A')")


def point_of(model: Model) -> Point:
    """The law and the values of a model, which is what the inner layers work on."""
    require_model(model)
    return model._point


def model_at(point: Point, refusals: Refusals | None = None) -> Model:
    """The model with this law and these values."""
    model = object.__new__(Model)
    model._set(point, {} if refusals is None else refusals)
    return model


def _texts(mapping: Mapping[str, Any] | None, what: str, example: str) -> Pairs:
    """The argument `what` of `Model`, with its keys and formulas as text."""
    if mapping is None:
        return ()
    require_type(mapping, Mapping, what, f"a mapping, such as {example}")
    return tuple((str(key), source_text(v, f"{what}[{brief(key)}]")) for key, v in mapping.items())


def domain_texts(domains: Iterable[Any] | None) -> tuple[str, ...]:
    """The argument `domains` as text."""
    return tuple(source_text(condition, "A domain") for condition in _conditions(domains))


def _conditions(domains: Iterable[Any] | None) -> Iterable[Any]:
    """The argument `domains` as a list, also if it is a single condition."""
    if isinstance(domains, str | sp.Rel | sp.And):
        return [domains]
    if domains is None or (isinstance(domains, Sized) and not len(domains)):
        return []
    require_type(domains, (list, tuple), "domains", "a list of conditions, such as ['T > 0']")
    return domains
