"""Resultants and discriminants, each with its size estimated before it is tried.

FLINT cannot be interrupted, so no step may be given to it that would take long.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from .polynomials import Poly, times

# Measured on stencils of a growing reach, this much work takes one core about four seconds.
_MOST_WORK = 7e10
_WORD_BITS = 64
# Longer polynomials are unreadable, and SymPy would take long over them.
_MOST_TERMS = 2000


class TooLarge(ArithmeticError):
    """A formula would be too large to derive. The message says why, as a clause."""


def small_product(a: Poly, b: Poly) -> Poly:
    """a · b, if that is short enough to end up in a formula."""
    if max(len(a), len(b)) <= _MOST_TERMS:
        product = times(a, b)
        if len(product) <= _MOST_TERMS:
            return product
    raise TooLarge(f"the conditions have more than {_MOST_TERMS:,} terms")


def eliminated(
    variable: int, polys: Sequence[Poly], pairs: Sequence[tuple[Poly, Poly]] = ()
) -> list[Poly]:
    """What vanishes where one of `polys` has a double root, or a pair has a common root."""
    curved = [poly for poly in polys if poly.degrees()[variable] > 1]
    with_slopes = [(poly, poly.derivative(variable)) for poly in curved]
    estimates = [_estimate(a, b, variable) for a, b in [*with_slopes, *pairs]]
    if sum(work for work, _ in estimates) > _MOST_WORK:
        _, degree = max(estimates)
        raise TooLarge(f"eliminating k would take long, with polynomials of degree up to {degree}")
    discriminants = [poly.discriminant(variable) for poly in curved]
    return discriminants + [a.resultant(b, variable) for a, b in pairs]


def _estimate(a: Poly, b: Poly, variable: int) -> tuple[float, int]:
    """The work for a resultant, and its degree.

    Sylvester's determinant has n rows of a and m rows of b, which bounds its degrees and digits.
    It takes about m·n products of polynomials of that size.
    """
    m, n = int(a.degrees()[variable]), int(b.degrees()[variable])
    degrees = [int(n * p + m * q) for p, q in zip(a.degrees(), b.degrees(), strict=True)]
    del degrees[variable]
    terms = math.prod(degree + 1 for degree in degrees)
    words = 1 + (n * _bits(a) + m * _bits(b)) / _WORD_BITS
    return m * n * (terms * words) ** 2, max(degrees)


def _bits(poly: Poly) -> int:
    return max(coefficient.height_bits() for coefficient in poly.coeffs())
