"""The wave ansatz δ ∝ exp(ikj + zt), put into the linearised equations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import sympy as sp
from flint import fmpq

from .._model.errors import BullwhipError
from .._model.exact import Value, is_finite, midpoint, sign
from .._model.jacobian import bulk_slopes, require_differentiable
from .._model.law import Law
from .._model.model import Model, require_model
from .._model.printing import plain
from .._model.symbols import is_call, k, z
from .polynomials import (
    Poly,
    by_power,
    common_multiple,
    content,
    fraction,
    generators,
    leading_minors,
    ring,
    times,
)

Z, W = 0, 1  # the positions of z and of w = exp(ik) among a polynomial's variables
FIRST = 2  # where the generators start


@dataclass(frozen=True, eq=False)
class Characteristic:
    """det(z − M(k)) with its denominators cleared: `poly` / w^`shift`.

    `poly` is a polynomial in z, w = exp(ik) and the `generators`, which are the parameters and
    such terms as W'(N0).
    """

    poly: Poly
    shift: int
    generators: tuple[sp.Expr, ...]

    @property
    def names(self) -> tuple[sp.Expr, ...]:
        return z, sp.exp(sp.I * k), *self.generators

    @property
    def calls(self) -> list[int]:
        """The positions of the generators that are users' functions, such as W'(N0)."""
        return [n for n, name in enumerate(self.names) if is_call(name)]

    @cached_property
    def conserved(self) -> int:
        """How many branches have z = 0 at k = 0, whatever the parameters are."""
        return min(by_power(self.poly.subs({W: 1}), Z))

    def fixing(self, values: Mapping[int, fmpq]) -> Poly:
        """The polynomial with some generators, counted from 0, set to numbers."""
        poly = self.poly.subs({FIRST + n: value for n, value in values.items()})
        if poly.degrees()[Z] < self.poly.degrees()[Z]:
            raise BullwhipError(
                "The equations divide by zero at these parameter values. Change them."
            )
        return poly

    def near(self, values: Sequence[Value]) -> Poly:
        """The polynomial in z and w alone, with each irrational value rounded to a rational.

        Rounding the generators, not the coefficients, keeps identities such as conservation.
        """
        return self.fixing({n: rounded(value) for n, value in enumerate(values)})


def rounded(value: Value) -> fmpq:
    return midpoint(value) if sign(value) else fmpq(0)


@lru_cache(maxsize=256)
def characteristic(law: Law, eliminate: bool = True) -> Characteristic:
    """With `eliminate`, an identity such as c0 + c1 + c2 = 1 has replaced one parameter."""
    elimination = law.domains.elimination if eliminate else {}
    slopes = {key: slope.xreplace(elimination) for key, slope in bulk_slopes(law).items()}
    parts = generators(slopes.values())
    context = ring(FIRST + len(parts))
    rate, wave, *rest = context.gens()
    variables, one = dict(zip(parts, rest, strict=True)), context.constant(1)

    matrix, shift = [], 0
    for name in law.fields:
        row = {p: fraction(slope, variables, one) for (f, p), slope in slopes.items() if f == name}
        denominator = common_multiple([one, *(bottom for _, bottom in row.values())])
        lowest = min([0, *(place.offset or 0 for place in row)])
        entries = dict.fromkeys(law.fields, 0 * one) | {name: denominator * rate * wave**-lowest}
        for place, (top, bottom) in row.items():
            entry = times(top, denominator / bottom) * wave ** ((place.offset or 0) - lowest)
            entries[place.field] = entries[place.field] - entry
        matrix.append(list(entries.values()))
        shift -= lowest

    poly = leading_minors(matrix)[-1]
    spare = min(by_power(poly, W))
    poly = poly / (content(poly, [Z, W]) * wave**spare)
    leading = by_power(poly, Z)[len(law.fields)].leading_coefficient()
    return Characteristic(poly / leading, shift - spare, tuple(parts))


def linearised(model: Model) -> Characteristic:
    """The characteristic polynomial, if the model has a linear theory at its values."""
    require_model(model)
    require_differentiable(model._point)
    return characteristic(model._law)


def generator_values(model: Model, form: Characteristic, bits: int | None = None) -> list[Value]:
    point = model._point
    values = point.sharp(form.generators) if bits is None else point.enclose(form.generators, bits)
    for generator, value in zip(form.generators, values, strict=True):
        if not is_finite(value) and bits is None:
            raise BullwhipError(
                f"{plain(generator)} has no finite value here. Check the parameters."
            )
    return values
