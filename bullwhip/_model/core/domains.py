"""The values that parameters may take: bounds on each, and at most one identity among them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

import numpy as np
import sympy as sp

from bullwhip._base.errors import BullwhipError, brief
from bullwhip._base.numbers import Array, exact_number, longest, rounding_only
from bullwhip._model.expressions.float_values import evaluate
from bullwhip._model.expressions.parse import parse_condition
from bullwhip._model.expressions.printing import plain
from bullwhip._model.expressions.symbols import parameter


class Domains:
    """Read from conditions such as `T > 0`, `0 <= p <= 1` and `c0 + c1 + c2 == 1`."""

    def __init__(self, conditions: Iterable[str]) -> None:
        self.bounds: dict[str, list[sp.Rel]] = {}
        self.identity: sp.Eq | None = None
        for text in conditions:
            for part in sp.And.make_args(parse_condition(text, "a domain")):
                self._add(part, text)

    def _add(self, part: sp.Basic, text: str) -> None:
        if isinstance(part, sp.Eq) and self.identity is None:
            self.identity = part
            return
        if isinstance(part, sp.Lt | sp.Le | sp.Gt | sp.Ge):
            bound = part if part.lhs.is_Symbol else part.reversed
            if bound.lhs.is_Symbol and bound.rhs.is_number:
                self.bounds.setdefault(bound.lhs.name, []).append(bound)
                return
        raise BullwhipError(
            f"The domain {brief(text)} is not understood. Bound one name by numbers, as in "
            "'0 < T <= 5'. A model may also have one identity, such as 'c0 + c1 == 1'."
        )

    def interval(self, name: str) -> tuple[float, float]:
        bounds = self.bounds.get(name, [])
        return (
            max((float(b.rhs) for b in bounds if b.gts == b.lhs), default=-math.inf),
            min((float(b.rhs) for b in bounds if b.lts == b.lhs), default=math.inf),
        )

    def violated(self, name: str, value: sp.Expr) -> sp.Rel | None:
        return next((b for b in self.bounds.get(name, []) if not b.func(value, b.rhs)), None)

    @property
    def elimination(self) -> dict[sp.Symbol, sp.Expr]:
        """One parameter in terms of the others, which is how derivations use the identity."""
        if self.identity is None:
            return {}
        excess = self.identity.lhs - self.identity.rhs
        for symbol in sorted(excess.free_symbols, key=sp.default_sort_key):
            if (slope := excess.diff(symbol)).is_number and slope != 0:
                return {symbol: -excess.xreplace({symbol: 0}) / slope}
        raise BullwhipError(
            f"{plain(self.identity)} cannot be solved for any one parameter. "
            "Write one of them in terms of the others, as in {0: 'c0^2', 1: '1 - c0^2'}."
        )

    def admit_arrays(self, arrays: Mapping[str, Array], values: Mapping[str, sp.Expr]) -> None:
        """Check the parameters that have one value for each site."""
        if len({len(array) for array in arrays.values()}) > 1:
            counts = ", ".join(f"{name} has {len(array)}" for name, array in arrays.items())
            raise BullwhipError(f"Each list needs one value for each site, but {counts}.")
        for name, array in arrays.items():
            for site in (array.argmin(), array.argmax()):
                if (bound := self.violated(name, exact_number(array[site], name))) is not None:
                    raise BullwhipError(
                        f"{name} = {array[site]:.12g} at site {site + 1} is outside its domain. "
                        f"Choose values with {plain(bound)}."
                    )
        known = {parameter(n): float(v) for n, v in values.items()} if arrays else {}
        known |= {parameter(name): array for name, array in arrays.items()}
        if arrays and self.identity is not None and self.identity.free_symbols <= known.keys():
            total, target = np.broadcast_arrays(*evaluate(self.identity.args, known), [0])[:2]
            if (wrong := np.flatnonzero(~np.isclose(total, target, 1e-12, 1e-12))).size:
                raise BullwhipError(
                    f"The sum {plain(self.identity.lhs)} is {total[wrong[0]]:.15g} at site "
                    f"{wrong[0] + 1}, not {plain(self.identity.rhs)}. "
                    "Change these weights together."
                )

    def admit(self, values: Mapping[str, sp.Expr]) -> dict[str, sp.Expr]:
        """The values, checked, and with the rounding of floats taken out of the identity."""
        for name, value in values.items():
            if (bound := self.violated(name, value)) is not None:
                raise BullwhipError(
                    f"{name} = {float(value):.12g} is outside its domain. "
                    f"Choose a value with {plain(bound)}."
                )
        if self.identity is None:
            return dict(values)
        names = sorted(symbol.name for symbol in self.identity.free_symbols)
        if not values.keys() >= set(names):
            return dict(values)
        terms = {name: values[name] for name in names}
        point = {parameter(name): value for name, value in terms.items()}
        total, target = (side.xreplace(point) for side in self.identity.args)
        if total == target:
            return dict(values)
        if not (total.is_finite and rounding_only(total - target, [*terms.values(), target])):
            listed = ", ".join(f"{name} = {float(value):.12g}" for name, value in terms.items())
            raise BullwhipError(
                f"The sum {plain(self.identity.lhs)} is {complex(total).real:.15g}, not "
                f"{plain(self.identity.rhs)}, for {listed}. Change these weights together."
            )
        name = longest(terms)
        slope = (self.identity.lhs - self.identity.rhs).diff(parameter(name))
        linear = slope.is_number and slope != 0
        return {**values, name: values[name] - (total - target) / slope} if linear else dict(values)
