"""The conserved branch as a series, z = z₁(ik) + z₂(ik)² + …, solved order by order."""

from __future__ import annotations

from functools import lru_cache, reduce
from math import factorial

import sympy as sp

from bullwhip._analysis.algebra.polynomials import (
    Poly,
    by_power,
    expanded,
    factored,
    grouped,
    ring,
    times,
    upright,
)

from .characteristic_polynomial import Characteristic, W

Moments = dict[tuple[int, int], Poly]


def moments(form: Characteristic, order: int) -> Moments:
    """m[j, n] in the relation Σ m[j, n] z^j (ik)^n = 0, from e^(ikl) = Σ (ikl)^n / n!."""
    found = {}
    for j in range(order + 1):
        terms = by_power(form.taylor(j), W)
        for n in range(order + 1 - j):
            parts = (part * (power - form.shift) ** n for power, part in terms.items())
            if not (moment := sum(parts, 0 * form.poly)).is_zero():
                found[j, n] = moment / factorial(n)
    return found


def solve(m: Moments, order: int) -> list[tuple[Poly, Poly]]:
    """The numerator and denominator of z₁, z₂, ….

    With d = m[1, 0], the substitution z = d·y, ik = d²·x leaves y with the coefficient 1, so that
    each order follows from the earlier ones without a division.
    """
    d = m[1, 0]
    zero, one = 0 * d, d**0
    scaled = {
        (j, n): reduce(times, [d] * (j + 2 * n - 2), moment)
        for (j, n), moment in m.items()
        if (j, n) != (1, 0)
    }
    # powers[j][n] is the coefficient of x^n in y^j.
    powers = [[one] + [zero] * order] + [[zero] * (order + 1) for _ in range(max(j for j, _ in m))]
    y, coefficients = powers[1], []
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
    names = list(form.names)
    split: dict[tuple[int, int], tuple[Poly, int | None]] = {}
    for key, moment in moments(form, order).items():
        monomial = moment.term_content()
        sign, rest = upright(moment / monomial)
        if rest.is_constant():
            split[key] = moment, None
            continue
        if (name := expanded(rest, form.names)) not in names:
            names.append(name)
        split[key] = sign * monomial, names.index(name)

    wider = ring(len(names))
    m = {
        key: factor.project_to_context(wider) * (1 if position is None else wider.gen(position))
        for key, (factor, position) in split.items()
    }
    coefficients = []
    for top, bottom in solve(m, order):
        terms, below = sp.Add.make_args(grouped(top, names, form.calls)), factored(bottom, names)
        short = not below.has(sp.Add)
        coefficients.append(
            sp.Add(*(t / below for t in terms)) if short else sp.Add(*terms) / below
        )
    return tuple(coefficients)
