"""A law with values: the one place where symbols become numbers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq

from bullwhip._base.errors import BullwhipError
from bullwhip._base.numbers import Array
from bullwhip._model.expressions.exact_values import (
    PRECISIONS,
    Evaluator,
    Value,
    is_finite,
    is_sharp,
    precision,
    sign,
    to_float,
)
from bullwhip._model.expressions.printing import plain

from .law import Law
from .steady_state import enclose_root, steady_state, uniform
from .topology import inside_flags, sites_near_ends
from .values import exact_values


@lru_cache(maxsize=8192)
def written_out(law: Law, expr: sp.Basic) -> tuple[sp.Basic, frozenset[sp.Symbol]]:
    """The expression without the model's functions, and all symbols that its value needs."""
    expanded = law.expand(expr)
    needed = set(expanded.free_symbols)
    for symbol, residual in reversed(steady_state(law).implicit.items()):
        if symbol in needed:
            needed |= law.expand(residual).free_symbols
    return expanded, frozenset(needed)


class Point:
    """A law with values, at which expressions in its symbols are evaluated.

    `values` are exact, and `site_values` has the parameters with one value for each site. A
    parameter in neither is open. The constructor checks nothing: `with_values` does.
    """

    def __init__(
        self,
        law: Law,
        values: Mapping[str, sp.Expr],
        site_values: Mapping[str, Array] | None = None,
    ) -> None:
        self.law = law
        self.values = dict(values)
        self.site_values = dict(site_values or {})
        for array in self.site_values.values():
            array.flags.writeable = False
        self._by_symbol = {law.parameters[name]: value for name, value in values.items()}
        self._implicit: dict[tuple[sp.Symbol, int], Value] = {}

    def with_values(self, changes: Mapping[str, object]) -> Point:
        """A copy with these values, checked against the law. None takes a value away."""
        law = self.law
        merged = self.values | self.site_values | exact_values(law, changes)
        given = {name: merged[name] for name in law.parameters if merged.get(name) is not None}
        site_values = {name: v for name, v in given.items() if isinstance(v, np.ndarray)}
        values = law.domains.admit({n: v for n, v in given.items() if n not in site_values})
        law.domains.admit_arrays(site_values, values)
        point = Point(law, values, site_values)
        point.check_delays()
        if law.definition.uniform and (fault := point.unsteady()):
            raise BullwhipError(
                fault,
                "Correct the values, or leave a field out of steady= to have it solved for. "
                "If no uniform state is steady, pass uniform=False.",
            )
        return point

    @property
    def params(self) -> dict[str, Any]:
        """Each parameter's value: a float, an array with one for each site, or None."""
        floats = {name: float(value) for name, value in self.values.items()}
        return dict.fromkeys(self.law.parameters) | floats | self.site_values

    @property
    def site_count(self) -> int | None:
        """The number of sites that the values are for, or None if all sites are alike."""
        return next((len(array) for array in self.site_values.values()), None)

    def settings(self) -> str:
        """The values as text: 'T = 2, tau open'."""

        def setting(name: str, value: Any) -> str:
            if name in self.site_values:
                return f"{name} = {value.min():.6g} to {value.max():.6g} by site"
            return f"{name} open" if value is None else f"{name} = {value:.12g}"

        return ", ".join(setting(name, value) for name, value in self.params.items())

    def _key(self) -> tuple[object, ...]:
        arrays = ((name, array.tobytes()) for name, array in self.site_values.items())
        return self.law.definition, *self.values.items(), *arrays

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Point) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __reduce__(self) -> tuple[type[Point], tuple[object, ...]]:
        return Point, (self.law, self.values, self.site_values)

    def missing(self, expressions: Sequence[sp.Basic]) -> list[str]:
        """The parameters that these expressions need, and that have no value."""
        needed = frozenset().union(*(written_out(self.law, e)[1] for e in expressions))
        return [n for n, s in self.law.parameters.items() if s in needed and n not in self.values]

    def enclose(
        self,
        expressions: Sequence[sp.Basic],
        bits: int,
        extra: Mapping[sp.Symbol, Value] | None = None,
        strict: bool = False,
    ) -> list[Value]:
        """Each value as a rational or a ball. `extra` gives values to further symbols."""
        pairs = [written_out(self.law, expr) for expr in expressions]
        needed = frozenset().union(*(symbols for _, symbols in pairs)).difference(extra or {})
        implicit = steady_state(self.law).implicit
        if lacking := sorted(s.name for s in needed - self._by_symbol.keys() - implicit.keys()):
            if differing := [name for name in lacking if name in self.site_values]:
                raise BullwhipError(
                    f"{differing[0]} differs from site to site, so this has no single value. "
                    f"Give it one, as in with_params({differing[0]}=1)."
                )
            hint = " For Euler's number, write exp(1)." if "e" in lacking else ""
            raise BullwhipError(
                f"No value for {', '.join(lacking)}. Give one, as in with_params({lacking[0]}=0.5),"
                f" or --set {lacking[0]}=0.5 on the command line.{hint}"
            )
        with precision(bits):
            constant = Evaluator({})
            known = {s: constant(v) for s, v in self._by_symbol.items() if s in needed}
            for symbol, residual in implicit.items():
                if symbol in needed:
                    if (symbol, bits) not in self._implicit:
                        expanded = written_out(self.law, residual)[0]
                        root = enclose_root(self.law, symbol, expanded, known)
                        self._implicit[symbol, bits] = root
                    known[symbol] = self._implicit[symbol, bits]
            evaluate = Evaluator(known | dict(extra or {}), strict)
            return [evaluate(expanded) for expanded, _ in pairs]

    def sharp(
        self, expressions: Sequence[sp.Basic], extra: Mapping[sp.Symbol, Value] | None = None
    ) -> list[Value]:
        """Like `enclose`, at a precision that leaves a float's digits despite cancellation."""
        values = self.enclose(expressions, PRECISIONS[0], extra)
        for bits in PRECISIONS[1:]:
            if blurred := [n for n, value in enumerate(values) if not is_sharp(value)]:
                again = self.enclose([expressions[n] for n in blurred], bits, extra)
                for n, value in zip(blurred, again, strict=True):
                    values[n] = value
        return values

    def floats(
        self, expressions: Sequence[sp.Basic], extra: Mapping[sp.Symbol, Value] | None = None
    ) -> Array:
        return np.array([to_float(value) for value in self.sharp(expressions, extra)])

    def steady(self) -> Array:
        """Each field's steady value."""
        return self.floats(list(steady_state(self.law).values.values()))

    def finite_steady(self) -> Array:
        values = self.steady()
        if not np.isfinite(values).all():
            raise BullwhipError("The steady state is no finite number. Check the parameter values.")
        return values

    def check_delays(self) -> None:
        for delay in self.law.delays:
            if not self.missing([delay]) and not (value := self.floats([delay])[0]) >= 0:
                raise BullwhipError(
                    f"The delay {plain(delay)} is {value:g} here, but only the past can be read. "
                    "Make it 0 or more."
                )

    def unsteady(self, open_counts: bool = False) -> str | None:
        """Why the steady state is none, as far as the values so far can tell."""
        for name, residual in _residuals(self.law).items():
            if self.missing([residual]):
                if open_counts and self.missing([core := sp.fraction(residual)[0]]):
                    return self._unsteady(name, f"{plain(core)}, which need not vanish")
                if not open_counts:
                    continue
                residual = core
            if outcome := self._excess(residual):
                return self._unsteady(name, outcome)
        return None

    def steady_at_ends(self, u: int) -> bool:
        """Whether the rules for the ends of a line keep the uniform state, as far as is known."""
        law, (near, beyond) = self.law, _end_residuals(self.law)
        sites = [(near, inside_flags(law, site, u)) for site in sites_near_ends(law, u)]
        return not any(
            self._excess(residual, flags)
            for residuals, flags in [(beyond, {}), *sites]
            for residual in residuals
            if not self.missing([residual])
        )

    def _excess(self, residual: sp.Expr, flags: dict | None = None) -> str | None:
        terms = sp.Add.make_args(residual) if residual.is_Add else _spread(residual)
        total, *parts = self.enclose([residual, *terms], PRECISIONS[0], flags)
        if not is_finite(total):
            return "no real number"
        # A steady value that was typed as a float misses by its rounding.
        if not sign(total) or abs(total) < sum(map(abs, parts), fmpq(0)) / 10**13:
            return None
        return f"{to_float(total):.6g}, not 0"

    def _unsteady(self, name: str, outcome: str) -> str:
        state = ", ".join(f"{f} = {plain(v)}" for f, v in steady_state(self.law).values.items())
        return (
            f"{state} is not a steady state at these parameter values: there, d{name}/dt is "
            f"{outcome}."
        )


@lru_cache(maxsize=256)
def _residuals(law: Law) -> dict[str, sp.Expr]:
    state = steady_state(law)
    residuals = {name: uniform(law, rate, state.values) for name, rate in law.rates.items()}
    return {n: r for n, r in residuals.items() if r != 0 and r not in state.implicit.values()}


@lru_cache(maxsize=256)
def _end_residuals(law: Law) -> tuple[list[sp.Expr], list[sp.Expr]]:
    near = [rate for name, rate in law.near_ends.items() if rate != law.rates[name]]
    values = steady_state(law).values
    return [uniform(law, r, values) for r in near], [
        uniform(law, r, values) for r in law.at_end.values()
    ]


def _spread(product: sp.Expr) -> tuple[sp.Expr, ...]:
    """The terms of a product's longest sum, each times the other factors."""
    longest = max(sp.Mul.make_args(product), key=lambda factor: len(sp.Add.make_args(factor)))
    return tuple(product / longest * term for term in sp.Add.make_args(longest))
