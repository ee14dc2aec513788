"""The uniform steady state: given, solved in symbols, or enclosed numerically."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import sympy as sp
from flint import arb, ctx, fmpq

from bullwhip._base.errors import BullwhipError, warn
from bullwhip._base.numbers import exact_number
from bullwhip._model.expressions.exact_values import (
    Evaluator,
    Value,
    is_finite,
    midpoint,
    precision,
    sign,
    to_float,
)
from bullwhip._model.expressions.substitution import substitute
from bullwhip._model.expressions.symbols import INSIDE, KINKS, is_call, places_in

from .law import Law


class SteadyState(NamedTuple):
    """Each field's value. One that has no simple formula is a symbol such as `v_eq`."""

    values: dict[str, sp.Expr]
    implicit: dict[sp.Symbol, sp.Expr]  # each such symbol, with what vanishes there; in order


@lru_cache(maxsize=256)
def steady_state(law: Law) -> SteadyState:
    unknown = {
        name: sp.Symbol(f"{name}_eq", real=True)
        for name in law.fields
        if name not in law.given_steady
    }
    values = {name: law.given_steady.get(name, unknown.get(name)) for name in law.fields}
    implicit: dict[sp.Symbol, sp.Expr] = {}
    pending = list(unknown.values())
    while pending:
        residuals = [uniform(law, rate, values) for rate in law.rates.values()]
        residuals = [r for r in residuals if r not in implicit.values()]
        if solved := _solve_linear(residuals, pending):
            values = {name: substitute(value, solved) for name, value in values.items()}
            pending.remove(*solved)
            continue
        alone = [(s, r) for r in residuals for s in pending if r.free_symbols & {*pending} == {s}]
        if not alone:
            name = pending[0].name.removesuffix("_eq")
            raise BullwhipError(
                f"The equations do not fix the steady value of {name}. "
                f"Give it, as in steady={{{name!r}: '{name}0'}}."
            )
        implicit.update(alone[:1])
        pending.remove(alone[0][0])
    return SteadyState(values, implicit)


def _solve_linear(residuals: list[sp.Expr], pending: list[sp.Symbol]) -> dict[sp.Symbol, sp.Expr]:
    for residual in residuals:
        for symbol in pending:
            slope = residual.diff(symbol)
            kinked = residual.atoms(*KINKS)
            if slope != 0 and not slope.has(*pending) and not any(e.has(symbol) for e in kinked):
                return {symbol: sp.factor_terms(-substitute(residual, {symbol: sp.S(0)}) / slope)}
    return {}


def uniform(law: Law, expr: sp.Expr, values: Mapping[str, sp.Expr]) -> sp.Expr:
    """The expression where every site has these values and no signal acts."""
    point = {p.symbol: values[p.field] for p in places_in(expr) if p.field != INSIDE}
    expr = substitute(expr, point | dict.fromkeys(law.inputs, sp.S(0)))
    return expr.replace(is_call, lambda call: call.func(*(_collapsed(law, a) for a in call.args)))


@lru_cache(maxsize=1024)
def _collapsed(law: Law, argument: sp.Expr) -> sp.Expr:
    """An argument such as c0*N0 + (1 - c0)*N0 as N0."""
    reduced = multiplied_out(argument.xreplace(law.domains.elimination))
    return min(reduced, argument, key=sp.count_ops)


def multiplied_out(expr: sp.Expr) -> sp.Expr:
    """Products of sums as sums of products, unless that would explode."""
    return sp.expand_mul(expr) if _terms(expr) <= 2000 else expr


def _terms(expr: sp.Expr) -> int:
    """How many terms multiplying out would make, at most."""
    if expr.is_Mul:
        return int(sp.prod(_terms(factor) for factor in expr.args))
    return max(1, sum(map(_terms, expr.args)))


def enclose_root(law: Law, symbol: sp.Symbol, residual: sp.Expr, known: dict) -> Value:
    """A ball around the one steady value of a field: in its domain, or else the positive one."""
    name = symbol.name.removesuffix("_eq")

    def f(x: Value) -> Value:
        return Evaluator(known | {symbol: x})(residual)

    with precision(96):
        grid = [(x, y) for x in _GRID if is_finite(y := f(x))]
    brackets = [(x, x) for x, y in grid if isinstance(y, fmpq) and y == 0]
    signed = [(x, sign(y)) for x, y in grid if isinstance(y, fmpq) or sign(y)]
    brackets += [(a, b) for (a, left), (b, right) in pairwise(signed) if left * right < 0]
    roots = [root for a, b in brackets[:20] if (root := _bisect(f, a, b)) is not None]
    roots = [r for r in roots if law.domains.violated(name, sp.Float(to_float(r))) is None]
    if len(roots) == 1:
        return roots[0]
    positive = [root for root in roots if root >= 0]
    if len(positive) == 1 and name not in law.domains.bounds:
        warn(
            f"{name} has a negative steady value too, and the other one is taken. To settle it, "
            f"add '{name} >= 0' or '{name} < 0' to domains=."
        )
        return positive[0]
    found = ", ".join(f"{value:.6g}" for value in sorted(map(to_float, roots))[:5])
    problem = (
        f"{name} has several steady values ({found})" if roots else f"{name} has no steady value"
    )
    raise BullwhipError(
        f"At these parameter values {problem}. Give it in steady=, or bound it in domains=, "
        f"as in '0 < {name} < 10'."
    )


_POSITIVE = [
    fmpq(*map(int, exact_number(float(f"{x:.2g}"), "x").as_numer_denom()))
    for x in (
        *np.geomspace(1e-9, 1e-2, 14, endpoint=False),
        *np.geomspace(1e-2, 1e3, 100),
        1e4,
        1e6,
        1e9,
    )
]
_GRID = [*(-x for x in reversed(_POSITIVE)), fmpq(0), *_POSITIVE]


def _bisect(f: Callable[[Value], Value], a: fmpq, b: fmpq) -> Value | None:
    """The root between a and b, or None if the sign changes at a pole or a jump."""
    if a == b:
        return a
    side, scale = sign(f(a)), abs(f(a)) + abs(f(b))
    for _ in range(min(ctx.prec, 1024) - 40):
        middle = (a + b) / 2
        value = f(middle)
        if not is_finite(value):
            return None
        if isinstance(value, fmpq) and value == 0:
            return middle
        if not sign(value):
            break
        a, b = (middle, b) if sign(value) == side else (a, middle)
    ball = arb(a).union(arb(b))
    return ball if abs(f(midpoint(ball))) < scale / 10**20 else None
