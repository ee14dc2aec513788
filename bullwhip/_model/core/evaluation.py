"""A user's formula, written out or at a model's values: `Model.explicit` and `Model.evaluate`."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from flint import acb

from bullwhip._base.errors import BullwhipError, warn
from bullwhip._base.numbers import Array, exact_number, real_array
from bullwhip._base.results import Printed
from bullwhip._model.expressions import float_values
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
from bullwhip._model.expressions.parse import parse_formula
from bullwhip._model.expressions.printing import plain, source_text
from bullwhip._model.expressions.symbols import k, match_name, parameter, z

from .law import Law
from .point import Point, written_out
from .sizes import split_off_sizes
from .values import exact_value, exact_values, is_sequence

# Where a comparison's sides differ by less than this part of their terms, floats do not decide it.
_TIE = 1e-9
_WAVE = {"z": z, "k": k}


def explicit(law: Law, expr: Any) -> Any:
    """A formula, or each of several, without the model's functions."""
    if isinstance(expr, tuple | list):
        return tuple(explicit(law, item) for item in expr)
    if isinstance(expr, sp.MatrixBase):
        return expr.applyfunc(lambda entry: explicit(law, entry))
    written = written_out(law, _read(law, expr)).expr
    return written.xreplace(dict.fromkeys(written.atoms(sp.DiracDelta), 0))  # beside a jump


def evaluate(point: Point, expr: Any, values: Mapping[str, Any]) -> Any:
    """A formula, or each of several, with these values in place of the point's own."""
    if isinstance(expr, tuple | list):
        return tuple(evaluate(point, item, values) for item in expr)
    if isinstance(expr, sp.MatrixBase):
        entries = np.stack(evaluate(point, expr.flat(), values), axis=-1)
        return entries.reshape(*entries.shape[:-1], *expr.shape)
    formula = _read(point.law, expr)
    if any(map(is_sequence, values.values())):
        return _on_arrays(_Grid(point, values), formula)
    setting = _Setting(point, values)
    _warn_of_broken_assumptions(formula, lambda claim: setting.value(claim) is False)
    value = setting.value(formula)
    if value is None:
        raise BullwhipError(f"{plain(formula)} has no finite value here.", "Check the parameters.")
    return value


def _read(law: Law, expr: Any) -> sp.Basic:
    """A formula in SymPy, also if it is given as text or as a number."""
    if isinstance(expr, sp.Basic):
        return expr
    if isinstance(expr, bool):
        return sp.true if expr else sp.false
    if isinstance(expr, Printed):
        raise BullwhipError(
            f"A {type(expr).__name__} is not one formula.",
            "Pass one of its formulas, such as long_wave(model).condition.",
        )
    scope = replace(law.scope, fields=(), bound=_WAVE)
    return parse_formula(source_text(expr, "The expression"), "the expression", scope)


class _Setting:
    """A point with single numbers for some of its values, and for z and k."""

    def __init__(self, point: Point, values: Mapping[str, Any]) -> None:
        changes = {key: value for key, value in values.items() if key not in _WAVE}
        self.wave = {_WAVE[key]: _wave_value(values[key], key) for key in _WAVE if key in values}
        self._sizes, _ = split_off_sizes(point.law, changes)
        self.point = point.with_values(changes) if changes else point

    def own(self, expr: sp.Basic) -> sp.Basic:
        """Users' symbols mean the model's of the same name, whatever SymPy assumes of them."""
        meanings = _WAVE | {name: sp.Integer(size) for name, size in self._sizes.items()}
        return expr.xreplace(
            {s: meanings.get(s.name, parameter(s.name)) for s in expr.free_symbols}
        )

    def value(self, expr: sp.Basic) -> complex | bool | None:
        """The expression as a Python value, or None if it has no finite one."""
        expr = self.own(expr)
        for symbol in (k, z):
            if symbol in expr.free_symbols and symbol not in self.wave:
                raise BullwhipError(
                    f"No value for {symbol.name}.", f"Pass it: evaluate(expr, {symbol.name}=1)."
                )
        try:
            [value] = self.point.accurate([expr], self.wave)
        except Straddles:  # A condition compares something that is no real number.
            return None
        return _as_python(value) if is_finite(value) else None


def _on_arrays(grid: _Grid, expr: sp.Basic) -> Array:
    _warn_of_broken_assumptions(expr, lambda claim: bool((grid.values(claim) == 0).any()))
    found = grid.values(expr)
    if isinstance(expr, sp.Expr):
        return found
    if undefined := np.isnan(found).sum():
        warn(
            f"At {undefined:,} of these {found.size:,} points the condition compares something "
            "that is no finite real number. It counts as False there."
        )
    return found == 1


class _Grid:
    """A point with arrays for some of its values, all broadcast to one shape."""

    def __init__(self, point: Point, values: Mapping[str, Any]) -> None:
        arrays = {key: _array(value, key) for key, value in values.items() if is_sequence(value)}
        try:
            self._shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
        except ValueError:
            shapes = ", ".join(f"{key} has {array.shape}" for key, array in arrays.items())
            raise BullwhipError(
                f"The shapes of the arrays do not fit together: {shapes}.",
                "For a grid, give each its own axis, as in T[:, None] and tau[None, :].",
            ) from None
        self._arrays = {key: np.broadcast_to(a, self._shape).ravel() for key, a in arrays.items()}
        self._size = math.prod(self._shape)
        self._given = point
        self._numbers = {key: value for key, value in values.items() if key not in arrays}
        if self._size:
            self._first = self._at(0)
            self._check()

    def _at(self, entry: int) -> _Setting:
        picked = {key: array[entry].item() for key, array in self._arrays.items()}
        return _Setting(self._given, self._numbers | picked)

    def _check(self) -> None:
        """Refuse as for single numbers, at the extremes of each array and of the identity."""
        measures = [array.real for array in self._arrays.values()]
        identity = self._first.point.law.domains.identity
        if identity is not None and identity.free_symbols <= self._floats.keys():
            measures += float_values.evaluate([identity.lhs - identity.rhs], self._floats)
        for entry in {pick(measure) for measure in measures for pick in (np.argmin, np.argmax)}:
            self._at(int(entry))

    @cached_property
    def _floats(self) -> dict[sp.Symbol, Any]:
        """Each symbol that has a value, with its float or its flat array."""
        if any(match_name(key, self._given.law.sizes) for key in self._arrays):
            return {}  # With an array of offsets or reaches, each entry has a law of its own.
        point = self._first.point
        found: dict[sp.Basic, Any] = {parameter(n): float(v) for n, v in point.values.items()}
        found |= {symbol: _as_python(value) for symbol, value in self._first.wave.items()}
        for key, array in self._arrays.items():
            [name] = [key] if key in _WAVE else exact_values(point.law, {key: None})
            found[_WAVE.get(name, parameter(name))] = array
        return found | {sp.I: 1j}

    def values(self, expr: sp.Basic) -> Array:
        """The value at each entry, and NaN where it has none. A condition's is 1 or 0."""
        if not self._size:
            return np.zeros(self._shape)
        self._first.value(expr)  # This refuses what lacks a value, or cannot be evaluated.
        written = written_out(self._first.point.law, self._first.own(expr)).expr
        if self._floats and written.free_symbols <= self._floats.keys():
            [rough] = float_values.evaluate([written], self._floats)
            found = np.zeros(self._size) + rough
            doubtful = np.isinf(found) | self._ties(written)
        else:  # Floats cannot give a steady value that has no formula, for example.
            found = np.zeros(self._size)
            doubtful = np.ones(self._size, bool)
        entries = np.flatnonzero(doubtful)
        exact = np.array([self._exact(expr, int(entry)) for entry in entries])
        found = found.astype(np.result_type(found, exact))
        found[entries] = exact
        return found.reshape(self._shape)

    def _ties(self, expr: sp.Basic) -> Array:
        """Where floats cannot be trusted to decide some comparison in the expression."""
        ties = np.zeros(self._size, bool)
        for comparison in expr.atoms(sp.Rel):
            terms = [term for side in comparison.args for term in sp.Add.make_args(side)]
            left, right, *sizes = float_values.evaluate([*comparison.args, *terms], self._floats)
            with np.errstate(invalid="ignore"):
                is_clear = np.abs(left - right) > _TIE * sum(map(np.abs, sizes))
                ties |= ~is_clear | (np.imag(left - right) != 0)
        return ties

    def _exact(self, expr: sp.Basic, entry: int) -> complex | bool:
        value = self._at(entry).value(expr)
        return math.nan if value is None else value


def _array(values: Any, name: str) -> Array:
    what = f"The values of {name}"
    if name in _WAVE and any(isinstance(x, complex) for x in np.array(values, object).flat):
        return real_array(np.real(values), what) + 1j * real_array(np.imag(values), what)
    return real_array(values, what)


def _wave_value(value: object, name: str) -> Value:
    """The value of z or k, at the highest precision at which it may be needed."""
    with precision(PRECISIONS[-1]):
        if isinstance(value, numbers.Complex) and not isinstance(value, numbers.Real):
            real = rational(exact_number(value.real, name))
            imaginary = rational(exact_number(value.imag, name))
            return acb(real, imaginary)
        return Evaluator({})(exact_value(value, name))


def _warn_of_broken_assumptions(expr: sp.Basic, fails: Callable[[sp.Basic], bool]) -> None:
    """Assumptions about what has no value here, or belongs to another model, are passed over."""
    broken = []
    for assumption in assumptions_in(expr):
        with suppress(BullwhipError):
            if fails(assumption):
                broken.append(plain(assumption))
    if broken:
        warn(
            f"This condition was derived for {' and '.join(broken)}, which does not hold at these "
            "values, so its answer may be wrong. Derive it again from the model with these "
            "values, which with_params() gives."
        )


def _as_python(value: Value) -> complex | bool:
    if isinstance(value, bool):
        return value
    if isinstance(value, acb):
        return complex(to_float(value.real), to_float(value.imag))
    return to_float(value)
