"""A steady value that has no formula, enclosed as the root of one equation."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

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
    rational,
    sign,
    to_float,
)

from .domains import Domains

_SCAN_BITS = 96  # The scan needs only signs, so half the usual precision does.
_MOST_BRACKETS = 20  # Bounds the work for a function with many roots, such as a sine.
_ROOTS_SHOWN = 5  # in a message
_MOST_BISECTIONS = 1024  # Each costs an evaluation, and gains only one bit.
_GUARD_BITS = 40  # of the working precision, which are left to the rounding in the function
# Bisection shrinks |f| by more than this factor at a simple root, but not at a pole or a jump.
_LEAST_SHRINKAGE = 10**20


def _scan_grid() -> list[fmpq]:
    """Zero and ±1e-9 to ±1e9, densest where steady values usually lie.

    The points have two digits, so that a round root is met exactly.
    """
    small = np.geomspace(1e-9, 1e-2, 14, endpoint=False)
    usual = np.geomspace(1e-2, 1e3, 100)
    large = (1e4, 1e6, 1e9)
    rounded = [float(f"{x:.2g}") for x in (*small, *usual, *large)]
    positive = [rational(exact_number(x, "x")) for x in rounded]
    negative = [-x for x in reversed(positive)]
    return [*negative, fmpq(0), *positive]


_GRID = _scan_grid()


def enclose_root(
    domains: Domains, symbol: sp.Symbol, residual: sp.Expr, known: dict[sp.Symbol, Value]
) -> Value:
    """A ball around the one steady value of a field: in its domain, or else the positive one.

    Sign changes of the residual are bracketed on a fixed grid, and bisected in ball arithmetic at
    the current precision. Two roots between neighbouring grid points are missed.
    """
    name = symbol.name.removesuffix("_eq")

    def f(x: Value) -> Value:
        return Evaluator(known | {symbol: x})(residual)

    roots = []
    for low, high in _brackets(f)[:_MOST_BRACKETS]:
        root = _bisect(f, low, high)
        if root is not None and domains.violated(name, sp.Float(to_float(root))) is None:
            roots.append(root)
    return _only_root(roots, name, is_bounded=name in domains.bounds)


def _brackets(f: Callable[[Value], Value]) -> list[tuple[fmpq, fmpq]]:
    """The grid points at which f is exactly zero, and then the intervals where it changes sign."""
    with precision(_SCAN_BITS):
        samples = [(x, f(x)) for x in _GRID]
    finite = [(x, y) for x, y in samples if is_finite(y)]
    zeros = [(x, x) for x, y in finite if _is_exactly_zero(y)]
    # A ball around zero has no sign, and is stepped over.
    signs = [(x, sign(y)) for x, y in finite if _is_exactly_zero(y) or sign(y) != 0]
    changes = [(a, b) for (a, left), (b, right) in pairwise(signs) if left * right < 0]
    return zeros + changes


def _bisect(f: Callable[[Value], Value], low: fmpq, high: fmpq) -> Value | None:
    """The root between low and high, or None if the sign changes at a pole or a jump."""
    if low == high:
        return low
    low_sign = sign(f(low))
    scale = abs(f(low)) + abs(f(high))
    for _ in range(min(ctx.prec, _MOST_BISECTIONS) - _GUARD_BITS):
        middle = (low + high) / 2
        value = f(middle)
        if not is_finite(value):
            return None
        if _is_exactly_zero(value):
            return middle
        if sign(value) == 0:  # This precision cannot tell the side.
            break
        if sign(value) == low_sign:
            low = middle
        else:
            high = middle
    ball = arb(low).union(arb(high))
    is_root = abs(f(midpoint(ball))) < scale / _LEAST_SHRINKAGE
    return ball if is_root else None


def _is_exactly_zero(value: Value) -> bool:
    return isinstance(value, fmpq) and value == 0


def _only_root(roots: list[Value], name: str, is_bounded: bool) -> Value:
    """The root that is meant. Without a domain, a single one that is not negative will do."""
    if len(roots) == 1:
        return roots[0]
    non_negative = [root for root in roots if root >= 0]
    if len(non_negative) == 1 and not is_bounded:
        warn(
            f"{name} has a negative steady value too, and the other one is taken. To settle it, "
            f"add '{name} >= 0' or '{name} < 0' to domains=."
        )
        return non_negative[0]
    if roots:
        shown = sorted(map(to_float, roots))[:_ROOTS_SHOWN]
        listed = ", ".join(f"{value:.6g}" for value in shown)
        problem = f"{name} has several steady values ({listed})"
    else:
        problem = f"{name} has no steady value"
    raise BullwhipError(
        f"At these parameter values {problem}.",
        f"Give it in steady=, or bound it in domains=, as in '0 < {name} < 10'.",
    )
