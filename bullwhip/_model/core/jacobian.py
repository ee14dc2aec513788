"""The equations linearised about the steady state, in symbols and in numbers."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache

import numpy as np
import sympy as sp
from flint import fmpq

from bullwhip._base.errors import BullwhipError
from bullwhip._base.numbers import Array
from bullwhip._model.expressions.derivative import derivative
from bullwhip._model.expressions.exact_values import Value, is_finite, precision, to_float
from bullwhip._model.expressions.printing import plain
from bullwhip._model.expressions.symbols import INSIDE, KINKS, Place, calls_in, is_call, places_in

from .law import Law
from .open_stencil import with_phases, without_shifts
from .open_values import with_short_slopes
from .point import Point, written_out
from .steady_state import at_uniform_state, steady_state

Slopes = dict[tuple[str, Place], sp.Expr]  # ∂(d field/dt) / ∂(place), at the steady state

# A kink shows in one-sided difference quotients. Ball arithmetic allows so small a step that a
# smooth function's quotients equal its slope to far better than the tolerance.
_QUOTIENT_STEP = fmpq(1, 10**60)
_QUOTIENT_BITS = 1024  # The difference cancels 200 of them.
_SLOPE_TOLERANCE = fmpq(1, 10**12)  # relative to 1 + |slope|
_STEEPEST_KINK = 1e20  # At that step, a jump gives about 1e60 and a square root 1e30.


def slopes(law: Law, equations: Mapping[str, sp.Expr]) -> Slopes:
    """The slopes of these equations that do not vanish identically."""
    return {
        (name, place): slope
        for name, expr in equations.items()
        for place, slope in _gradient(law, expr).items()
    }


def bulk_slopes(law: Law) -> Slopes:
    """The slopes on the infinite chain, where site u+1 rests."""
    return {
        (name, place): slope
        for (name, place), slope in slopes(law, law.rates).items()
        if place.offset is not None
    }


@lru_cache(maxsize=1024)
def _gradient(law: Law, expr: sp.Expr) -> dict[Place, sp.Expr]:
    """All partial derivatives in one pass down the expression, by the chain rule.

    This is reverse-mode differentiation. One `diff` per neighbour would take a time quadratic in
    the stencil's reach. A read at an open offset s counts as one at 0, with the factor exp(iks).
    """
    state = steady_state(law).values
    expr = without_shifts(expr, state) if law.sizes else expr
    places = {place.symbol: place for place in places_in(expr) if place.field != INSIDE}
    terms: dict[sp.Symbol, list[sp.Expr]] = {symbol: [] for symbol in places}

    def at_rest(part: sp.Expr) -> sp.Expr:
        return at_uniform_state(law, part, state)

    def descend(node: sp.Expr, outer: sp.Expr) -> None:
        """`outer` is ∂expr/∂node at the steady state."""
        moving = [n for n, arg in enumerate(node.args) if arg.free_symbols & places.keys()]
        if node in places:
            terms[node].append(outer)
        elif node.is_Add:
            for n in moving:
                descend(node.args[n], outer)
        elif node.is_Mul:
            for n in moving:
                other_factors = sp.Mul(*node.args[:n], *node.args[n + 1 :])
                descend(node.args[n], outer * at_rest(other_factors))
        elif is_call(node):
            for n in moving:
                descend(node.args[n], outer * at_rest(node.fdiff(n + 1)))
        else:
            for symbol in node.free_symbols & places.keys():
                terms[symbol].append(outer * at_rest(derivative(node, symbol, law.expand)))

    try:
        descend(expr, sp.S(1))
    except BullwhipError:  # A slope divides by zero whatever the values are.
        return dict.fromkeys(places.values(), sp.nan)
    gradient = {place: sp.Add(*terms[symbol]) for symbol, place in places.items()}
    slopes = {
        place: with_short_slopes(law, slope) for place, slope in gradient.items() if slope != 0
    }
    return {place: with_phases(slope) for place, slope in slopes.items()} if law.sizes else slopes


def wave_matrices(point: Point, k: Array, z: complex = 0) -> Array:
    """M(k) in d/dt δ = M δ for a wave δ ∝ exp(ikj), by wave number, row and column.

    M(k) = Σ_l J_l·exp(ikl), where J_l has the slopes by the fields at offset l. Delays are
    ignored, and a slope that does not exist counts as 0. Whole periods count, at the rate z.
    """
    fields = point.law.fields
    entries = bulk_slopes(point.law)
    values = np.nan_to_num(point.floats(list(entries.values())), posinf=0, neginf=0)
    matrices = np.zeros((len(k), len(fields), len(fields)), complex)
    for (name, place), value in zip(entries, values, strict=True):
        row, column = fields.index(name), fields.index(place.field)
        lag = point.law.time.lag(place)
        matrices[:, row, column] += value * np.exp(1j * k * (place.offset or 0) - z * lag)
    return matrices


def require_differentiable(point: Point) -> None:
    """Refuse to linearise on a kink, a jump or a cusp. Without values there is nothing to check."""
    law = point.law
    state = list(steady_state(law).values.values())
    for name, rate in law.rates.items():
        gradient = _gradient(law, rate)
        formulas = list(gradient.values())
        if point.missing(formulas):
            continue
        values = dict(zip(gradient, point.accurate(formulas), strict=True))
        for place, slope in values.items():
            if not is_finite(slope):
                raise _no_derivative(point, name, place, "its slope there is not finite")
        if _has_kinks(law, rate) and not point.missing([rate, *state]):
            _require_no_kink(point, name, values)


def _require_no_kink(point: Point, name: str, gradient: Mapping[Place, Value]) -> None:
    """Compare each slope of a field's equation with the difference quotients on both sides."""
    rate = point.law.rates[name]
    rest = _resting_values(point, rate)
    [centre] = point.enclose([rate], _QUOTIENT_BITS, rest)

    def quotient(symbol: sp.Symbol, step: fmpq) -> Value:
        [value] = point.enclose([rate], _QUOTIENT_BITS, rest | {symbol: rest[symbol] + step})
        return (value - centre) / step

    for place in places_in(rate):
        slope = gradient.get(place, fmpq(0))
        with precision(_QUOTIENT_BITS):
            sides = [quotient(place.symbol, step) for step in (-_QUOTIENT_STEP, _QUOTIENT_STEP)]
            tolerance = _SLOPE_TOLERANCE * (1 + abs(slope))
            if all(abs(side - slope) < tolerance for side in sides):
                continue
        left, right = map(to_float, sides)
        if max(abs(left), abs(right)) < _STEEPEST_KINK:
            reason = f"the slope is {left:.6g} on one side and {right:.6g} on the other"
        else:
            reason = "it jumps or has a cusp"
        raise _no_derivative(point, name, place, reason)


def _resting_values(point: Point, expr: sp.Expr) -> dict[sp.Symbol, Value]:
    """The steady value of every neighbour and signal that an equation reads."""
    law = point.law
    values = point.enclose(list(steady_state(law).values.values()), _QUOTIENT_BITS)
    state = dict(zip(law.fields, values, strict=True))
    rest = {p.symbol: state[p.field] for p in places_in(expr) if p.field != INSIDE}
    return rest | dict.fromkeys(law.inputs, fmpq(0))


@lru_cache(maxsize=1024)
def _has_kinks(law: Law, rate: sp.Expr) -> bool:
    return bool(written_out(law, rate).expr.has(*KINKS))


def _no_derivative(point: Point, name: str, place: Place, reason: str) -> BullwhipError:
    law = point.law
    subject = f"the equation of {name}"
    functions = sorted({call.defined_as for call in calls_in(law.rates[name])})
    if functions:
        subject += f", which holds {', '.join(functions)},"
    state = plain(steady_state(law).values[place.field])
    return BullwhipError(
        f"There is no linear theory here: {subject} has no derivative by {place.symbol} at the "
        f"steady state {place.field} = {state}; {reason}.",
        "Move the steady state off that point, or smooth the function. simulate() still works.",
    )
