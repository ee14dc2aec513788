"""The wave ansatz δ ∝ exp(ikj + zt), put into the linearised equations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import count
from math import factorial

import sympy as sp
from flint import fmpq

from bullwhip._analysis.algebra.polynomials import (
    Poly,
    by_power,
    collect,
    common_multiple,
    content,
    fraction,
    generators,
    leading_minors,
    ring,
    times,
)
from bullwhip._base.errors import BullwhipError
from bullwhip._model.core.jacobian import bulk_slopes, require_differentiable
from bullwhip._model.core.law import Law
from bullwhip._model.core.point import Point
from bullwhip._model.core.steady_state import steady_state, uniform
from bullwhip._model.core.uniformity import require_uniform
from bullwhip._model.expressions.exact_values import Value, is_finite, midpoint, sign
from bullwhip._model.expressions.parse import delay_of
from bullwhip._model.expressions.printing import plain
from bullwhip._model.expressions.symbols import is_call, k, z

Z, W = 0, 1  # the positions of z and of w = exp(ik) among a polynomial's variables
FIRST = 2  # where the generators start
Pinned = tuple[tuple[sp.Symbol, sp.Expr], ...]


@dataclass(frozen=True, eq=False)
class Characteristic:
    """det(z − M(k)) with its denominators cleared: `poly` / w^`shift`.

    `poly` is a polynomial in z, w = exp(ik) and the `generators`, which are the parameters and
    such terms as W'(N0). The last ones are exp(−z d) for each of the `delays` d.
    """

    poly: Poly
    shift: int
    generators: tuple[sp.Expr, ...]
    delays: tuple[sp.Expr, ...] = ()

    @property
    def lags(self) -> range:
        """The positions of the generators exp(−z d)."""
        return range(len(self.names) - len(self.delays), len(self.names))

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
        return next(j for j in count() if not self.taylor(j).subs({W: 1}).is_zero())

    @cached_property
    def idle(self) -> int:
        """How many branches have z = 0 at every k, as a field has that nothing reads."""
        return min(by_power(self.poly, Z))

    @cached_property
    def active(self) -> Characteristic:
        """The relation of the other branches."""
        if not self.idle:
            return self
        return replace(self, poly=self.poly / self.poly.context().gen(Z) ** self.idle)

    def taylor(self, j: int) -> Poly:
        """The coefficient of z^j, with each exp(−z d) expanded in powers of z."""
        context = self.poly.context()
        variables, one = dict(zip(self.names, context.gens(), strict=True)), context.constant(1)
        delays, total = [fraction(delay, variables, one)[0] for delay in self.delays], 0 * one
        for (p, *orders), part in collect(self.poly, [Z, *self.lags]).items():
            if p <= j:
                lag = sum((n * delay for n, delay in zip(orders, delays, strict=True)), 0 * one)
                total += part * (-lag) ** (j - p) / factorial(j - p)
        return total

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
def characteristic(law: Law, eliminate: bool = True, pinned: Pinned = ()) -> Characteristic:
    """With `eliminate`, an identity such as c0 + c1 + c2 = 1 has replaced one parameter."""
    elimination = (law.domains.elimination if eliminate else {}) | dict(pinned)
    slopes = {key: slope.xreplace(elimination) for key, slope in bulk_slopes(law).items()}
    delays = {p: delay_of(p).xreplace(elimination) for _, p in slopes if p.delay}
    distinct = tuple(dict.fromkeys(delays.values()))
    # The long-wave series needs each delay as a polynomial, so one such as 1/r stays whole.
    whole = [d for d in distinct if any(power.exp.is_negative for power in d.atoms(sp.Pow))]
    parts = generators([*slopes.values(), *(d for d in distinct if d not in whole)])
    parts += [d for d in whole if d not in parts]
    parts += [sp.exp(-z * d, evaluate=False) for d in distinct]
    context = ring(FIRST + len(parts))
    rate, wave, *rest = context.gens()
    variables, one = dict(zip(parts, rest, strict=True)), context.constant(1)
    lags = dict(zip(distinct, rest[len(rest) - len(distinct) :], strict=True))

    matrix, shift = [], 0
    for name in law.fields:
        row = {p: fraction(slope, variables, one) for (f, p), slope in slopes.items() if f == name}
        denominator = common_multiple([one, *(bottom for _, bottom in row.values())])
        lowest = min([0, *(place.offset or 0 for place in row)])
        entries = dict.fromkeys(law.fields, 0 * one) | {name: denominator * rate * wave**-lowest}
        for place, (top, bottom) in row.items():
            entry = times(top, denominator / bottom) * wave ** ((place.offset or 0) - lowest)
            entry *= lags[delays[place]] if place.delay else 1
            entries[place.field] = entries[place.field] - entry
        matrix.append(list(entries.values()))
        shift -= lowest

    poly = leading_minors(matrix)[-1]
    spare = min(by_power(poly, W))
    poly = poly / (content(poly, [Z, W]) * wave**spare)
    leading = by_power(poly, Z)[len(law.fields)].leading_coefficient()
    return Characteristic(poly / leading, shift - spare, tuple(parts), distinct)


def pinned(point: Point) -> Pinned:
    """The parameters at the one value that allows a uniform state, such as a loss of 0.

    They count as numbers, so that a chain that loses nothing conserves its goods.
    """
    law = point.law
    if law.definition.uniform:
        return ()
    residuals = [uniform(law, rate, steady_state(point.law).values) for rate in law.rates.values()]
    values = [(law.parameters[name], value) for name, value in point.values.items()]
    found: dict[sp.Symbol, sp.Expr] = {}
    for residual in residuals:
        special = {s: v for s, v in values if v in (0, 1) and residual.has(s)}
        if special and residual.xreplace(special) == 0:
            for symbol in list(special):  # Keep only those that it needs.
                if residual.xreplace({s: v for s, v in special.items() if s != symbol}) == 0:
                    del special[symbol]
            found |= special
    return tuple(found.items())


def form_of(point: Point, eliminate: bool = True) -> Characteristic:
    return characteristic(point.law, eliminate, pinned(point))


def linearised(point: Point, eliminate: bool = True) -> Characteristic:
    """The characteristic polynomial, if the model has a linear theory at its values."""
    require_uniform(point)
    require_differentiable(point)
    return form_of(point, eliminate)


def is_delayed(point: Point) -> bool:
    """Whether the dispersion relation holds a delay whose value is not 0."""
    return bool(point.law.delays) and any(map(sign, point.sharp(form_of(point).delays)))


def require_no_delay(point: Point, what: str) -> None:
    if is_delayed(point):
        raise BullwhipError(
            f"{what} needs a dispersion relation that is a polynomial in z, but a delay puts "
            "exp(-z*d) into it. stability() and stable_range() decide numerically, and "
            "long_wave() gives the exact condition for long waves."
        )


def generator_values(point: Point, form: Characteristic, bits: int | None = None) -> list[Value]:
    require_no_delay(point, "This calculation")
    names = form.generators[: form.lags.start - FIRST]
    values = point.sharp(names) if bits is None else point.enclose(names, bits)
    values += [fmpq(1)] * len(form.delays)
    for generator, value in zip(form.generators, values, strict=True):
        if not is_finite(value) and bits is None:
            raise BullwhipError(
                f"{plain(generator)} has no finite value here. Check the parameters."
            )
    return values
