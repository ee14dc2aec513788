"""The equations linearised about the steady state, in symbols and in numbers."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache

import numpy as np
import sympy as sp
from flint import fmpq

from bullwhip._base.errors import BullwhipError
from bullwhip._base.numbers import Array
from bullwhip._model.expressions.exact_values import Value, is_finite, precision, to_float
from bullwhip._model.expressions.printing import plain
from bullwhip._model.expressions.symbols import INSIDE, KINKS, Place, calls_in, is_call, places_in

from .law import Law
from .point import Point, written_out
from .steady_state import steady_state, uniform

Slopes = dict[tuple[str, Place], sp.Expr]  # ∂(d field/dt) / ∂(place), at the steady state


def slopes(law: Law, equations: Mapping[str, sp.Expr]) -> Slopes:
    return {
        (name, place): slope
        for name, expr in equations.items()
        for place, slope in _gradient(law, expr).items()
    }


def bulk_slopes(law: Law) -> Slopes:
    """The slopes on the infinite chain, where site u+1 rests."""
    return {
        key: slope for key, slope in slopes(law, law.rates).items() if key[1].offset is not None
    }


@lru_cache(maxsize=1024)
def _gradient(law: Law, expr: sp.Expr) -> dict[Place, sp.Expr]:
    """All partial derivatives in one pass down the expression, by the chain rule.

    One `diff` per neighbour would take a time quadratic in the stencil's reach.
    """
    places = {place.symbol: place for place in places_in(expr) if place.field != INSIDE}
    state = steady_state(law).values
    terms: dict[sp.Symbol, list[sp.Expr]] = {symbol: [] for symbol in places}

    def at_rest(part: sp.Expr) -> sp.Expr:
        return uniform(law, part, state)

    def descend(node: sp.Expr, outer: sp.Expr) -> None:
        moving = [n for n, arg in enumerate(node.args) if arg.free_symbols & places.keys()]
        if node in places:
            terms[node].append(outer)
        elif node.is_Add:
            for n in moving:
                descend(node.args[n], outer)
        elif node.is_Mul:
            for n in moving:
                descend(node.args[n], outer * at_rest(sp.Mul(*node.args[:n], *node.args[n + 1 :])))
        elif is_call(node):
            for n in moving:
                descend(node.args[n], outer * at_rest(node.fdiff(n + 1)))
        else:
            for symbol in node.free_symbols & places.keys():
                terms[symbol].append(outer * at_rest(node.diff(symbol)))

    try:
        descend(expr, sp.S(1))
    except BullwhipError:  # A slope divides by zero whatever the values are.
        return dict.fromkeys(places.values(), sp.nan)
    gradient = {place: sp.Add(*terms[symbol]) for symbol, place in places.items()}
    return {place: slope for place, slope in gradient.items() if slope != 0}


def wave_matrices(point: Point, k: Array) -> Array:
    """M(k) in d/dt δ = M δ for a wave δ ∝ exp(ikj). A slope that does not exist counts as 0."""
    law, entries = point.law, bulk_slopes(point.law)
    matrices = np.zeros((len(k), len(law.fields), len(law.fields)), complex)
    values = np.nan_to_num(point.floats(list(entries.values())), posinf=0, neginf=0)
    for (name, place), value in zip(entries, values, strict=True):
        row, column = law.fields.index(name), law.fields.index(place.field)
        matrices[:, row, column] += value * np.exp(1j * k * (place.offset or 0))
    return matrices


def resting_values(point: Point, expr: sp.Expr, bits: int) -> dict[sp.Symbol, Value]:
    """The steady value of every neighbour and signal that an equation reads."""
    law = point.law
    state = dict(
        zip(law.fields, point.enclose([*steady_state(law).values.values()], bits), strict=True)
    )
    rest = {p.symbol: state[p.field] for p in places_in(expr) if p.field != INSIDE}
    return rest | dict.fromkeys(law.inputs, fmpq(0))


def require_differentiable(point: Point) -> None:
    """Refuse to linearise on a kink, a jump or a cusp. Without values there is nothing to check."""
    law, bits, step = point.law, 1024, fmpq(1, 10**60)
    for name, rate in law.rates.items():
        gradient = _gradient(law, rate)
        if point.missing([*gradient.values()]):
            continue
        values = dict(zip(gradient, point.sharp([*gradient.values()]), strict=True))
        for place, slope in values.items():
            if not is_finite(slope):
                raise _no_derivative(point, name, place, "its slope there is not finite")
        if not _has_kinks(law, rate) or point.missing([rate, *steady_state(law).values.values()]):
            continue
        rest = resting_values(point, rate, bits)
        [centre] = point.enclose([rate], bits, rest)
        for place in places_in(rate):
            with precision(bits):
                sides = [
                    (
                        point.enclose([rate], bits, rest | {place.symbol: rest[place.symbol] + h})[
                            0
                        ]
                        - centre
                    )
                    / h
                    for h in (-step, step)
                ]
                slope = values.get(place, fmpq(0))
                if all(abs(side - slope) < (1 + abs(slope)) / 10**12 for side in sides):
                    continue
            left, right = map(to_float, sides)
            reason = f"the slope is {left:.6g} on one side and {right:.6g} on the other"
            steep = not max(abs(left), abs(right)) < 1e20
            raise _no_derivative(point, name, place, "it jumps or has a cusp" if steep else reason)


@lru_cache(maxsize=1024)
def _has_kinks(law: Law, rate: sp.Expr) -> bool:
    return bool(written_out(law, rate)[0].has(*KINKS))


def _no_derivative(point: Point, name: str, place: Place, reason: str) -> BullwhipError:
    law = point.law
    suspects = sorted({call.defined_as for call in calls_in(law.rates[name])})
    culprit = f"the equation of {name}" + (
        f", which holds {', '.join(suspects)}," if suspects else ""
    )
    state = plain(steady_state(law).values[place.field])
    return BullwhipError(
        f"There is no linear theory here: {culprit} has no derivative by {place.symbol} at the "
        f"steady state {place.field} = {state}; {reason}. Move the steady state off that point, "
        "or smooth the function. simulate() still works."
    )
