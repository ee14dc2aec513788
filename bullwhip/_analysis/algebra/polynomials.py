"""SymPy expressions as FLINT polynomials, and back.

SymPy differentiates the model. The bulk algebra after that is on polynomials, where FLINT is
faster by orders of magnitude. Whatever is not polynomial, such as W'(N0), is one more variable.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any

import sympy as sp
from flint import fmpq, fmpq_mpoly_ctx, fmpq_poly

from bullwhip._base import limits
from bullwhip._base.errors import BullwhipError
from bullwhip._model.expressions.exact_values import rational

Poly = Any  # fmpq_mpoly


def ring(size: int) -> Any:
    return fmpq_mpoly_ctx.get(("x", size), "lex")


def times(a: Poly, b: Poly) -> Poly:
    if (
        len(a) * len(b) > 500 * limits.POLYNOMIAL_TERMS
        or len(product := a * b) > limits.POLYNOMIAL_TERMS
    ):
        raise BullwhipError(
            f"The derivation needs a polynomial of more than {limits.POLYNOMIAL_TERMS:,} terms. "
            "Write numbers in place of some symbols, or ask for a lower order."
        )
    return product


def _opens(expr: sp.Expr) -> bool:
    """Whether a power is worth multiplying out."""
    return bool(expr.is_Pow and expr.exp.is_Integer and abs(expr.exp) <= 8)


def generators(expressions: Iterable[sp.Expr]) -> list[sp.Expr]:
    """The parts in which all these expressions are rational functions."""
    found, stack = set(), list(expressions)
    while stack:
        node = stack.pop()
        if node.is_Add or node.is_Mul:
            stack.extend(node.args)
        elif _opens(node):
            stack.append(node.base)
        elif not node.is_Rational:
            found.add(node)
    return sorted(found, key=sp.default_sort_key)


def fraction(expr: sp.Expr, variables: dict[sp.Expr, Poly], one: Poly) -> tuple[Poly, Poly]:
    """The numerator and denominator of an expression."""
    if expr in variables:
        return variables[expr], one
    if expr.is_Rational:
        return one * rational(expr), one
    if expr.is_Pow:
        top, bottom = fraction(expr.base, variables, one)[:: 1 if expr.exp > 0 else -1]
        return reduce(times, [top] * abs(expr.exp)), reduce(times, [bottom] * abs(expr.exp))
    parts = [fraction(arg, variables, one) for arg in expr.args]
    if expr.is_Mul:
        return reduce(times, (p for p, _ in parts)), reduce(times, (q for _, q in parts))
    common = common_multiple([q for _, q in parts])
    return sum((times(p, common / q) for p, q in parts), 0 * one), common


def common_multiple(polys: Sequence[Poly]) -> Poly:
    if any(poly.is_zero() for poly in polys):
        raise BullwhipError("The equations divide by zero at the steady state. Correct them.")
    return reduce(lambda a, b: a if a == b else times(a, b / a.gcd(b)), polys)


def leading_minors(matrix: list[list[Poly]]) -> list[Poly]:
    """The leading principal minors, by Bareiss's elimination. The list ends at a zero one."""
    rows, minors = [list(row) for row in matrix], []
    for n, pivot_row in enumerate(rows):
        minors.append(pivot_row[n])
        if pivot_row[n].is_zero():
            break
        for row in rows[n + 1 :]:
            for column in range(n + 1, len(rows)):
                entry = times(row[column], pivot_row[n]) - times(row[n], pivot_row[column])
                row[column] = entry / minors[n - 1] if n else entry
    return minors


def collect(poly: Poly, indices: Sequence[int]) -> dict[tuple[int, ...], Poly]:
    """The coefficient of each monomial in some of the variables, in rising order."""
    groups: dict[tuple[int, ...], dict] = defaultdict(dict)
    for powers, coefficient in poly.terms():
        rest = list(powers)
        for index in indices:
            rest[index] = 0
        groups[tuple(int(powers[index]) for index in indices)][tuple(rest)] = coefficient
    return {key: poly.context().from_dict(groups[key]) for key in sorted(groups)}


def by_power(poly: Poly, index: int) -> dict[int, Poly]:
    return {power: part for (power,), part in collect(poly, [index]).items()}


def content(poly: Poly, indices: Sequence[int]) -> Poly:
    """The greatest factor that is free of these variables."""
    return reduce(lambda a, b: a.gcd(b), collect(poly, indices).values(), 0 * poly)


def divide_out(poly: Any, factor: Any) -> tuple[Any, int]:
    """The polynomial without this factor, and how often it went in."""
    count = 0
    while not poly.is_zero():
        quotient, remainder = divmod(poly, factor)
        if not remainder.is_zero():
            break
        poly, count = quotient, count + 1
    return poly, count


def univariate(poly: Poly, index: int) -> fmpq_poly:
    """A polynomial that holds only one of its ring's variables."""
    coefficients = [fmpq(0)] * (int(poly.degrees()[index]) + 1)
    for powers, coefficient in poly.terms():
        coefficients[powers[index]] = coefficient
    return fmpq_poly(coefficients)


def number(value: fmpq) -> sp.Rational:
    return sp.Rational(int(value.p), int(value.q))


def expanded(poly: Poly, names: Sequence[sp.Expr]) -> sp.Expr:
    return sp.Add(
        *(
            sp.Mul(
                number(coefficient), *(x ** int(n) for x, n in zip(names, powers, strict=True) if n)
            )
            for powers, coefficient in poly.terms()
        )
    )


def upright(poly: Poly) -> tuple[int, Poly]:
    """A sign, and the polynomial without it, such that its simplest term is positive."""
    sign = 1 if min(poly.terms(), key=lambda term: sum(term[0]))[1] > 0 else -1
    return sign, sign * poly


def factored(poly: Poly, names: Sequence[sp.Expr], *others: sp.Expr) -> sp.Expr:
    """The polynomial as a product, with any numeric factor taken into its only sum.

    The `others` join the product at once, before SymPy can multiply a lone sign into a sum.
    """
    if len(poly) <= 1 or len(poly) > 2000:
        return sp.Mul(expanded(poly, names), *others)
    constant, factors = poly.factor()
    if sum(power for factor, power in factors if len(factor) > 1) == 1:
        common = poly.term_content()
        sign, rest = upright(poly / common)
        return sp.Mul(sign, expanded(common, names), expanded(rest, names), *others)
    parts = [(upright(factor), int(power)) for factor, power in factors]
    signs = [sign**power for (sign, _), power in parts]
    sums = [expanded(factor, names) ** power for (_, factor), power in parts]
    return sp.Mul(number(constant), *signs, *sums, *others)


def monomial(names: Sequence[sp.Expr], indices: Sequence[int], powers: Sequence[int]) -> sp.Expr:
    return sp.Mul(*(names[n] ** power for n, power in zip(indices, powers, strict=True)))


def grouped(poly: Poly, names: Sequence[sp.Expr], indices: Sequence[int]) -> sp.Expr:
    """A sum over the monomials in some variables, each with its coefficient factored."""
    return sp.Add(
        *(
            factored(part, names, monomial(names, indices, powers))
            for powers, part in collect(poly, indices).items()
        )
    )
