"""The polynomials and constants behind `vector_math`, worked out when a kernel first needs them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from mpmath import MPContext  # type: ignore[import-untyped]

from .lanes import Lanes

mp = MPContext()  # Our own, since the precision of mpmath's is the user's to set.
mp.prec = 200


def fitted(
    function: Callable[[Any], Any], low: float, high: float, terms: int
) -> Callable[[Lanes], Lanes]:
    """The polynomial that meets the function at the Chebyshev points between `low` and `high`."""

    @cache
    def coefficients() -> list[float]:
        return [float(c) for c in reversed(mp.chebyfit(cache(function), [low, high], terms))]

    return lambda x: _polynomial(coefficients(), x.rounded())


def _polynomial(coefficients: Sequence[float], x: Lanes) -> Lanes:
    """Horner's rule. A long one is split into even and odd terms, which run side by side."""
    first, *rest = coefficients
    if len(rest) < 6:
        return first + x * _horner(rest, x)
    square = (x * x).rounded()
    return first + x * (_horner(rest[::2], square) + x * _horner(rest[1::2], square))


def _horner(coefficients: Sequence[float], x: Lanes) -> Any:
    first, *rest = coefficients
    return first + x * _horner(rest, x) if rest else first


def pieces(number: Any, count: int) -> list[float]:
    """Floats that sum to the number. All but the last have 32 bits, for exact multiples."""
    if count == 1:
        return [float(number)]
    head = mp.fadd(number, 0, prec=32)
    return [float(head), *pieces(number - head, count - 1)]
