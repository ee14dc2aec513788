"""A steady value that has no formula, enclosed as the root of one equation."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise

import numpy as np
import sympy as sp
from flint import arb, ctx, fmpq, fmpq_poly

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

Function = Callable[[Value], Value]
Bracket = tuple[fmpq, fmpq]
Samples = list[tuple[fmpq, Value]]  # points in rising order, each with the function's value

_SCAN_BITS = 96  # The scan needs only signs, so half the usual precision does.
_MOST_BRACKETS = 20  # Bounds the work for a function with many roots, such as a sine.
_HIGHEST_DEGREE = 32  # A rule of thumb for the polynomials that SymPy multiplies out quickly.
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

    A rational function with rational coefficients has all its roots isolated. Any other residual
    is scanned, which can miss roots where it turns more than once between two grid points.
    """
    name = symbol.name.removesuffix("_eq")

    def f(x: Value) -> Value:
        return Evaluator(known | {symbol: x})(residual)

    def slope(x: Value) -> Value:
        return Evaluator(known | {symbol: x})(residual.diff(symbol))

    coefficients = list(map(Evaluator(known), _numerator(residual, symbol)))
    if all(isinstance(c, fmpq) for c in coefficients) and any(coefficients):
        roots = [root for root in _real_roots(fmpq_poly(coefficients)) if is_finite(f(root))]
    else:
        roots = _scanned_roots(f, slope, domains.interval(name))
    allowed = [root for root in roots if domains.violated(name, sp.Float(to_float(root))) is None]
    return _only_root(allowed, name, is_bounded=name in domains.bounds)


@lru_cache(maxsize=256)
def _numerator(residual: sp.Expr, symbol: sp.Symbol) -> tuple[sp.Expr, ...]:
    """The coefficients of a rational function's numerator, from the constant up, or else none."""
    if not residual.is_rational_function(symbol) or _degree(residual, symbol) > _HIGHEST_DEGREE:
        return ()
    # Whatever is free of the symbol stays whole, so that only its powers are multiplied out.
    constants: dict[sp.Expr, sp.Dummy] = {}

    def hidden(node: sp.Expr) -> sp.Expr:
        if node.is_Atom:
            return node
        if not node.has(symbol):
            return constants.setdefault(node, sp.Dummy())
        return node.func(*map(hidden, node.args))

    numerator, _ = hidden(residual).as_numer_denom()
    restored = {dummy: constant for constant, dummy in constants.items()}
    return tuple(c.xreplace(restored) for c in reversed(sp.Poly(numerator, symbol).all_coeffs()))


def _degree(expr: sp.Expr, symbol: sp.Symbol) -> int:
    """A bound on the degree of a rational function's numerator and denominator."""
    if expr == symbol:
        return 1
    if expr.is_Pow and expr.has(symbol):
        return abs(int(expr.exp)) * _degree(expr.base, symbol)
    return sum(_degree(arg, symbol) for arg in expr.args)


def _real_roots(poly: fmpq_poly) -> list[Value]:
    """Each real root once, and exactly if it is rational."""
    roots = []
    for factor, _ in poly.factor()[1]:
        if factor.degree() == 1:
            roots.append(-factor[0] / factor[1])
        else:
            roots += [root.real for root, _ in factor.complex_roots() if root.imag.is_zero()]
    return roots


def _scanned_roots(f: Function, slope: Function, interval: tuple[float, float]) -> list[Value]:
    """The roots that show on the grid, bisected in ball arithmetic at the current precision."""
    with precision(_SCAN_BITS):
        samples = [(x, y) for x in _GRID if is_finite(y := f(x))]

    def near_interval(brackets: list[Bracket]) -> list[Bracket]:
        low, high = interval
        near = [(a, b) for a, b in brackets if to_float(b) >= low and to_float(a) <= high]
        return near[:_MOST_BRACKETS]

    # Where f turns, it may touch zero, or cross it twice between two grid points.
    roots = []
    for low, high in near_interval(_dips(samples)):
        turn = _bisect(slope, low, high) if sign(slope(low)) * sign(slope(high)) < 0 else None
        if turn is None or not is_finite(f(turn)):
            continue
        if sign(f(turn)) == 0:
            roots.append(turn)
        else:
            samples.append((midpoint(turn), f(turn)))
    samples.sort(key=lambda sample: sample[0])
    crossings = [_bisect(f, low, high) for low, high in near_interval(_brackets(samples))]
    return roots + [root for root in crossings if root is not None]


def _dips(samples: Samples) -> list[Bracket]:
    """The neighbours of each sample at which f comes closest to zero without changing sign."""
    triples = zip(samples, samples[1:], samples[2:], strict=False)
    return [
        (a, b)
        for (a, left), (_, middle), (b, right) in triples
        if sign(left) == sign(middle) == sign(right)
        and sign(abs(left) - abs(middle)) > 0
        and sign(abs(right) - abs(middle)) >= 0
    ]


def _brackets(samples: Samples) -> list[Bracket]:
    """The points at which f is exactly zero, and then the intervals where it changes sign."""
    zeros = [(x, x) for x, y in samples if _is_exactly_zero(y)]
    # A ball around zero has no sign, and is stepped over.
    signs = [(x, sign(y)) for x, y in samples if _is_exactly_zero(y) or sign(y) != 0]
    changes = [(a, b) for (a, left), (b, right) in pairwise(signs) if left * right < 0]
    return zeros + changes


def _bisect(f: Function, low: fmpq, high: fmpq) -> Value | None:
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
