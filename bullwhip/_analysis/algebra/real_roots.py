"""Real roots of polynomials with rational coefficients, isolated with proof."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise

from flint import arb, fmpq, fmpq_poly

from bullwhip._model.expressions.exact_values import midpoint, precision


def real_roots(poly: fmpq_poly, bits: int = 64) -> list[arb]:
    """Disjoint balls in rising order, each around one distinct real root."""
    if poly.degree() < 1:
        return []
    squarefree = poly // poly.gcd(poly.derivative())
    with precision(bits):
        # FLINT proves which roots are real, and gives those an imaginary part of exactly zero.
        balls = [root.real for root, _ in squarefree.numer().complex_roots() if root.imag.is_zero()]
    return sorted(balls, key=midpoint)


def cosine_roots(poly: fmpq_poly, bits: int = 64) -> list[arb]:
    """The roots strictly between −1 and 1, with −1 before them and 1 after."""
    if not _may_have_cosine_root(poly):
        return [arb(-1), arb(1)]
    balls = real_roots(poly * fmpq_poly([-1, 0, 1]), bits)
    first, last = (next(n for n, ball in enumerate(balls) if _holds(ball, end)) for end in (-1, 1))
    return [arb(-1), *balls[first + 1 : last], arb(1)]


def _may_have_cosine_root(poly: fmpq_poly) -> bool:
    """Descartes's rule of signs, after the map c = 2/(1 + x) − 1 from x > 0 onto −1 < c < 1."""
    mapped = fmpq_poly(poly(fmpq_poly([-1, 2])).coeffs()[::-1])(fmpq_poly([1, 1]))
    return len({value > 0 for value in mapped.numer().coeffs() if value}) > 1


def _holds(ball: arb, value: int) -> bool:
    return abs(midpoint(ball) - value) <= midpoint(ball.rad())


def between(balls: Iterable[arb]) -> list[fmpq]:
    """A rational in each gap between disjoint balls."""
    return [
        simple_between(midpoint(a) + midpoint(a.rad()), midpoint(b) - midpoint(b.rad()))
        for a, b in pairwise(balls)
    ]


def simple_between(low: fmpq, high: fmpq) -> fmpq:
    """A number near the middle with few digits, since exact arithmetic pays for each."""
    gap = high - low
    grid = fmpq(2) ** (int(gap.p).bit_length() - int(gap.q).bit_length() - 4)
    return ((low + high) / (2 * grid)).floor() * grid
