"""The polynomials and constants behind `vector_math`, worked out when a kernel first needs them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeAlias

from mpmath import MPContext  # type: ignore[import-untyped]

from .lanes import Lanes, Number

mp = MPContext()  # Our own, since the precision of mpmath's is the user's to set.
mp.prec = 200  # bits: the fitted functions cancel near 0, and `pieces` of π hold about 150

Precise: TypeAlias = Any  # a number of `mp`

_SPLIT_DEGREE = 6  # A rule of thumb: the split costs a product, and halves the chain of latencies.
_HEAD_BITS = 32  # Times a whole number below 2²¹, such a head still fits the 53 bits of a float.


def fitted(
    function: Callable[[Precise], Precise], low: float, high: float, terms: int
) -> Callable[[Lanes], Lanes]:
    """The polynomial that meets the function at the Chebyshev points between `low` and `high`."""

    @cache
    def coefficients() -> list[float]:
        highest_first = mp.chebyfit(cache(function), [low, high], terms)
        return [float(c) for c in reversed(highest_first)]

    return lambda x: _polynomial(coefficients(), x.rounded())


def _polynomial(coefficients: Sequence[float], x: Lanes) -> Lanes:
    """Horner's rule. A long one is split into even and odd terms, which run side by side."""
    first, *rest = coefficients
    if len(rest) < _SPLIT_DEGREE:
        return first + x * _horner(rest, x)
    square = (x * x).rounded()
    return first + x * (_horner(rest[::2], square) + x * _horner(rest[1::2], square))


def _horner(coefficients: Sequence[float], x: Lanes) -> Number:
    first, *rest = coefficients
    if not rest:
        return first
    return first + x * _horner(rest, x)


def pieces(number: Precise, count: int) -> list[float]:
    """Floats that sum to the number. All but the last have 32 bits, for exact multiples."""
    if count == 1:
        return [float(number)]
    head = mp.fadd(number, 0, prec=_HEAD_BITS)
    return [float(head), *pieces(number - head, count - 1)]
