"""The conserved branch as a series, z = z₁(ik) + z₂(ik)² + …, solved order by order."""

from __future__ import annotations

from functools import lru_cache, reduce
from math import factorial

import sympy as sp

from bullwhip._analysis.algebra.polynomials import (
    Poly,
    by_power,
    divided,
    expanded,
    factored,
    grouped,
    ring,
    split_number,
    times,
)

from .characteristic_polynomial import Characteristic, W

Moments = dict[tuple[int, int], Poly]  # by the powers of z and of ik


def moments(form: Characteristic, order: int) -> Moments:
    """m[j, n] in the relation Σ m[j, n] z^j (ik)^n = 0, from e^(ikl) = Σ (ikl)^n / n!."""
    found = {}
    for j in range(order + 1):
        terms = by_power(form.taylor(j), W)
        for n in range(order + 1 - j):
            parts = (part * (power - form.shift) ** n for power, part in terms.items())
            moment = sum(parts, 0 * form.poly)
            if not moment.is_zero():
                found[j, n] = moment / factorial(n)
    return found


def solve(m: Moments, order: int) -> list[tuple[Poly, Poly]]:
    """The numerator and denominator of z₁, z₂, ….

    With d = m[1, 0], the substitution z = d·y, ik = d²·x leaves y with the coefficient 1, so that
    each order follows from the earlier ones without a division.
    """
    d = m[1, 0]
    zero = 0 * d
    one = d**0
    scaled = {
        (j, n): reduce(times, [d] * (j + 2 * n - 2), moment)
        for (j, n), moment in m.items()
        if (j, n) != (1, 0)
    }
    # powers[j][n] is the coefficient of x^n in y^j.
    degree = max(j for j, _ in m)
    powers = [[zero] * (order + 1) for _ in range(degree + 1)]
    powers[0][0] = one
    y = powers[1]
    coefficients = []
    for n in range(1, order + 1):
        for j in range(2, len(powers)):
            powers[j][n] = sum((times(y[a], powers[j - 1][n - a]) for a in range(1, n)), zero)
        y[n] = -sum((times(c, powers[j][n - a]) for (j, a), c in scaled.items() if a <= n), zero)
        denominator = reduce(times, [d] * (2 * n - 1))
        common = y[n].gcd(denominator)
        coefficients.append((y[n] / common, denominator / common))
    return coefficients


@lru_cache(maxsize=256)
def series(form: Characteristic, order: int) -> tuple[sp.Expr, ...]:
    """z₁, z₂, … with each moment of the stencil, such as 1/2 + Σ l·c_l, kept as one factor.

    Multiplying the moments out would be unreadable, and slow for many weights.
    """
    m, names = _with_sums_as_variables(moments(form, order), form)
    coefficients = []
    for top, bottom in solve(m, order):
        terms = sp.Add.make_args(grouped(top, names, form.calls))
        denominator = factored(bottom, names)
        coefficients.append(divided(terms, denominator))
    return tuple(coefficients)


def _with_sums_as_variables(m: Moments, form: Characteristic) -> tuple[Moments, list[sp.Expr]]:
    """The moments as single terms in a wider ring, and what its variables stand for."""
    names = list(form.names)
    monomials = dict(m)
    positions = {}
    for key, moment in m.items():
        common = moment.term_content()
        size, rest = split_number(moment / common)
        if rest.is_constant():
            continue
        name = expanded(rest, form.names)
        if name not in names:
            names.append(name)
        monomials[key] = size * common
        positions[key] = names.index(name)

    wider = ring(len(names))
    widened = {key: term.project_to_context(wider) for key, term in monomials.items()}
    for key, position in positions.items():
        widened[key] = widened[key] * wider.gen(position)
    return widened, names
