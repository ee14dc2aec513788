"""The Routh–Hurwitz conditions of the dispersion polynomial, as polynomials in cos k.

All roots of p(z) = Σ a_j z^j lie left of the imaginary axis exactly when Hermite's matrix h,

    p(x) p̄(y) − p̄(−x) p(−y) = (x + y) Σ h[i, j] x^i y^j,

is positive definite. Its leading minors are real and even in k, hence polynomials in cos k.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from flint import fmpz_poly

from bullwhip._analysis.algebra.polynomials import (
    Poly,
    by_power,
    divide_out,
    leading_minors,
    ring,
    times,
)

from .characteristic_polynomial import W, Z

COS = W  # In a minor, cos k takes the place of exp(ik).


def hermite_matrix(
    a: Sequence[Any], conjugates: Sequence[Any], product: Any = times
) -> list[list[Any]]:
    """h, with the highest powers first. The entries may be polynomials or arrays."""
    n = len(a) - 1

    def b(i: int, j: int) -> Any:
        return product(a[i], conjugates[j]) - (-1) ** (i + j) * product(conjugates[i], a[j])

    return [
        [
            sum((-1) ** m * b(i + 1 + m, j - m) for m in range(min(j, n - 1 - i) + 1))
            for j in reversed(range(n))
        ]
        for i in reversed(range(n))
    ]


def minors(poly: Poly, shifted: bool = False) -> list[Poly]:
    """The leading minors. The list ends early at one that vanishes for all k.

    With `shifted`, they test Re z < ε in place of Re z < 0, and ε stands where z stood.
    """
    context = poly.context()
    if shifted:
        wider = ring(context.nvars() + 1)
        *old, epsilon = wider.gens()
        moved = poly.compose(old[Z] + epsilon, *old[1:], ctx=wider)
        back = [context.constant(0), *context.gens()[1:], context.gen(Z)]
        parts = {j: part.compose(*back, ctx=context) for j, part in by_power(moved, Z).items()}
    else:
        parts = by_power(poly, Z)
    a = [parts.get(j, 0 * poly) for j in range(max(parts) + 1)]
    degree = int(poly.degrees()[W])
    found = leading_minors(hermite_matrix(a, [_conjugate(part, degree) for part in a]))
    return [_in_cosine(minor, n * degree) for n, minor in enumerate(found, 1)]


def reduced_minors(poly: Poly, conserved: int) -> list[Poly]:
    """The minors without the factors (1 − cos k) that conserved quantities put into them."""
    found, difference = minors(poly), 1 - poly.context().gen(COS)
    if conserved > 1:
        return [divide_out(minor, difference)[0] for minor in found]
    return [*found[:-1], found[-1] / difference] if conserved else found


def _conjugate(poly: Poly, degree: int) -> Poly:
    """poly(1/w) · w^degree."""
    flipped = {(p[Z], degree - p[W], *p[W + 1 :]): value for p, value in poly.terms()}
    return poly.context().from_dict(flipped)


def _in_cosine(poly: Poly, centre: int) -> Poly:
    """poly / w^centre, by w^n + w^−n = 2 cos nk = 2 T_n(cos k)."""
    total = 0 * poly
    for power, part in by_power(poly, W).items():
        if power >= centre:
            total += part * _chebyshev(poly.context(), power - centre) * (1 + (power > centre))
    return total


@lru_cache(maxsize=4096)
def _chebyshev(context: Any, n: int) -> Poly:
    rest = (0,) * (context.nvars() - 2)
    return context.from_dict(
        {(0, p, *rest): c for p, c in enumerate(fmpz_poly.chebyshev_t(n)) if c}
    )
