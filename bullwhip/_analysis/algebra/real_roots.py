"""Real roots of polynomials with rational coefficients, isolated with proof."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise

from flint import arb, fmpq, fmpq_poly

from bullwhip._model.expressions.exact_values import midpoint, precision

_BITS = 64  # a little more than a float holds. The roots are isolated at any precision.
_GRID_BITS = 4  # A gap then holds at least 8 grid steps, so rounding its middle stays inside.


def real_roots(poly: fmpq_poly, bits: int = _BITS) -> list[arb]:
    """Disjoint balls in rising order, each around one distinct real root."""
    if poly.degree() < 1:
        return []
    squarefree = poly // poly.gcd(poly.derivative())
    with precision(bits):
        # FLINT proves which roots are real, and gives those an imaginary part of exactly zero.
        balls = [root.real for root, _ in squarefree.numer().complex_roots() if root.imag.is_zero()]
    return sorted(balls, key=midpoint)


def cosine_roots(poly: fmpq_poly, bits: int = _BITS) -> list[arb]:
    """The roots strictly between −1 and 1, with −1 before them and 1 after."""
    if not _may_have_cosine_root(poly):
        return [arb(-1), arb(1)]
    # With ±1 among the roots, their isolation tells on which side of ±1 each other one lies.
    balls = real_roots(poly * fmpq_poly([-1, 0, 1]), bits)
    first = _position_of(-1, balls)
    last = _position_of(1, balls)
    return [arb(-1), *balls[first + 1 : last], arb(1)]


def _may_have_cosine_root(poly: fmpq_poly) -> bool:
    """Descartes's rule of signs, after the map c = 2/(1 + x) − 1 from x > 0 onto −1 < c < 1."""
    on_unit_interval = poly(fmpq_poly([-1, 2]))  # c = 2t − 1
    inverted = fmpq_poly(on_unit_interval.coeffs()[::-1])  # t = 1/s
    mapped = inverted(fmpq_poly([1, 1]))  # s = 1 + x
    coefficients = mapped.numer().coeffs()
    return any(c > 0 for c in coefficients) and any(c < 0 for c in coefficients)


def _lower_end(ball: arb) -> fmpq:
    return midpoint(ball) - midpoint(ball.rad())


def _upper_end(ball: arb) -> fmpq:
    return midpoint(ball) + midpoint(ball.rad())


def _position_of(root: int, balls: list[arb]) -> int:
    return next(n for n, ball in enumerate(balls) if _lower_end(ball) <= root <= _upper_end(ball))


def between(balls: Iterable[arb]) -> list[fmpq]:
    """A rational in each gap between disjoint balls."""
    return [simple_between(_upper_end(a), _lower_end(b)) for a, b in pairwise(balls)]


def simple_between(low: fmpq, high: fmpq) -> fmpq:
    """A number near the middle with few digits, since exact arithmetic pays for each."""
    gap = high - low
    grid = fmpq(2) ** (int(gap.p).bit_length() - int(gap.q).bit_length() - _GRID_BITS)
    return ((low + high) / (2 * grid)).floor() * grid


def is_positive_on_cosines(poly: fmpq_poly) -> bool:
    """Whether it is positive from −1 to 1. Halving the interval is quicker than finding roots."""
    if not (poly(-1) > 0 and poly(1) > 0):
        return False
    halves = [poly // poly.gcd(poly.derivative())]
    while halves:
        part = halves.pop()
        if part(0) * part(1) <= 0:
            return False
        if _may_have_cosine_root(part):
            halves += [part(fmpq_poly([side, 1], 2)) for side in (-1, 1)]
    return True
