"""The Routh–Hurwitz conditions of the dispersion polynomial, as polynomials in cos k.

All roots of p(z) = Σ a_j z^j lie left of the imaginary axis exactly when Hermite's matrix h,

    p(x) p̄(y) − p̄(−x) p(−y) = (x + y) Σ h[i, j] x^i y^j,

is positive definite. Its leading minors are real and even in k, hence polynomials in cos k.

In periods, exp(z) = (1 + s)/(1 − s) turns the inside of the unit circle into the left half plane.
A root exp(z) = −1 lowers the degree in s. The matrix keeps its size, and is then singular, as it
is for any other root on the circle.

See Gantmacher, The Theory of Matrices, vol. 2, on the problem of Routh and Hurwitz.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache

from flint import fmpz_poly

from bullwhip._analysis.algebra.polynomials import (
    Poly,
    Product,
    Ring,
    by_power,
    divide_out,
    leading_minors,
    ring,
    times,
)
from bullwhip._base import limits
from bullwhip._base.errors import BullwhipError
from bullwhip._base.numbers import Array
from bullwhip._model.core.time_base import CONTINUOUS, TimeBase

from .characteristic_polynomial import W, Z, at_rest

COS = W  # In a minor, cos k takes the place of exp(ik).

Entry = Poly | Array


def hermite_matrix(
    a: Sequence[Entry],
    conjugates: Sequence[Entry],
    product: Callable[[Entry, Entry], Entry] = times,
) -> list[list[Entry]]:
    """h for the coefficients a_j, with the highest powers first.

    With b(i, j) the coefficient of x^i y^j on the left side above, the division by x + y gives
    h[i, j] = Σ_m (−1)^m b(i + 1 + m, j − m).
    """
    n = len(a) - 1

    def b(i: int, j: int) -> Entry:
        return product(a[i], conjugates[j]) - (-1) ** (i + j) * product(conjugates[i], a[j])

    def h(i: int, j: int) -> Entry:
        last = min(j, n - 1 - i)
        return sum((-1) ** m * b(i + 1 + m, j - m) for m in range(last + 1))

    return [[h(i, j) for j in reversed(range(n))] for i in reversed(range(n))]


def minors(poly: Poly, time: TimeBase = CONTINUOUS, product: Product = times) -> list[Poly]:
    """The leading minors of h. The list ends early at one that vanishes for all k."""
    return _minors(poly, half_plane_coefficients(poly, time), product)


def shifted_minors(poly: Poly, time: TimeBase) -> list[Poly]:
    """The minors of p(z + ε), which test Re z < ε. In them, ε stands where z stood."""
    context = poly.context()
    wider = ring(context.nvars() + 1)
    z, *others, epsilon = wider.gens()
    shifted = poly.compose(z + epsilon * time.slope(z), *others, ctx=wider)
    # The coefficients of the powers of z are free of z, which leaves its place to ε.
    renaming = [context.constant(0), *context.gens()[1:], context.gen(Z)]
    parts = [
        part.compose(*renaming, ctx=context) for part in half_plane_coefficients(shifted, time)
    ]
    return _minors(poly, parts)


def half_plane_coefficients(poly: Poly, time: TimeBase) -> list[Poly]:
    """Those of each power of s, where Re s < 0 means decay. The highest ones may be 0."""
    parts = by_power(poly, Z)
    degree = max(parts)
    if degree > limits.EXACT_DEGREE:
        raise BullwhipError(
            f"The lags give the relation the degree {degree}, and the limit for exact conditions "
            f"is {limits.EXACT_DEGREE}.",
            "Give a topology such as Line(1), to stability() or stable_range().",
        )
    top, bottom = time.from_half_plane(fmpz_poly([0, 1]))
    found = [0 * poly] * (degree + 1)
    for j, part in parts.items():
        for power, factor in enumerate((top**j * bottom ** (degree - j)).coeffs()):
            found[power] += factor * part
    return found


def without_conserved(poly: Poly, conserved: int, time: TimeBase) -> Poly:
    """The relation at k = 0, without the roots z = 0 of the conserved quantities."""
    return poly.subs({W: 1}) / at_rest(poly, time) ** conserved


def reduced_minors(
    poly: Poly, conserved: int, time: TimeBase, product: Product = times
) -> list[Poly]:
    """The minors without the factors (1 − cos k) that conserved quantities put into them."""
    found = minors(poly, time, product)
    one_less_cosine = 1 - poly.context().gen(COS)
    if conserved == 0:
        return found
    if conserved == 1:
        return [*found[:-1], found[-1] / one_less_cosine]
    return [divide_out(minor, one_less_cosine)[0] for minor in found]


def _minors(poly: Poly, a: list[Poly], product: Product = times) -> list[Poly]:
    """The minors for the coefficients a_j, which have at most poly's degree in w."""
    degree = int(poly.degrees()[W])
    conjugates = [_conjugate(part, degree) for part in a]
    found = leading_minors(hermite_matrix(a, conjugates, product), product)
    # Each entry carries the conjugates' factor w^degree, so the n-th minor carries it n times.
    return [_in_cosine(minor, n * degree) for n, minor in enumerate(found, 1)]


def _conjugate(poly: Poly, degree: int) -> Poly:
    """poly(1/w) · w^degree."""
    flipped = {(p[Z], degree - p[W], *p[W + 1 :]): value for p, value in poly.terms()}
    return poly.context().from_dict(flipped)


def _in_cosine(poly: Poly, centre: int) -> Poly:
    """poly / w^centre, which is even in k, by w^n + w^−n = 2 cos nk = 2 T_n(cos k)."""
    total = 0 * poly
    for power, part in by_power(poly, W).items():
        if power == centre:
            total += part
        elif power > centre:
            total += 2 * part * _chebyshev(poly.context(), power - centre)
    return total


@lru_cache(maxsize=4096)
def _chebyshev(context: Ring, n: int) -> Poly:
    """Chebyshev's polynomial T_n(cos k)."""
    others = (0,) * (context.nvars() - 2)
    coefficients = enumerate(fmpz_poly.chebyshev_t(n))
    return context.from_dict({(0, power, *others): c for power, c in coefficients if c})
