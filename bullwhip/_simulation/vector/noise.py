"""Compiled: the values of a `Noise`, equal to its own up to rounding.

SciPy's quantile function takes as long as a step of thirty suppliers does.
"""

from __future__ import annotations

from typing import Any

from bullwhip._simulation.vector.lanes import Lanes, rarely
from bullwhip._simulation.vector.loops import LANES, WIDE, across
from bullwhip._simulation.vector.polynomial_fit import fitted, mp
from bullwhip._simulation.vector.vector_math import log, sqrt

SIGNATURE = "void(f8[::1], f8[::1], f8, f8)"


def _ratio(w: Any) -> Any:
    x = mp.sqrt(-mp.expm1(-w))
    return mp.sqrt(2) * mp.erfinv(x) / x


_usual = fitted(lambda v: _ratio(v + 3.125), -3.125, 3.125, 25)
_far = fitted(lambda v: _ratio((v + 4.25) ** 2), -1.75, 1.75, 36)


def quantile(x: Lanes) -> Lanes:
    """√2 erfinv x, for |x| ≤ 1 − 2⁻⁵². Divided by x, it is smooth in w = −log(1 − x²)."""
    w = -log((1.0 - x) * (1.0 + x))
    return x * rarely(w > 6.25, lambda: _far(sqrt(w) - 4.25), _usual(w - 3.125))


@across(WIDE)
def _draw(j: Any, values: Any, streams: Any, hold: Any, sd: Any) -> None:
    bits = (values[j] / hold).truncated() * 0x9E3779B97F4A7C15 + streams[j % LANES].bits()
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> shift)) * multiplier
    between_2_and_4 = (((bits ^ (bits >> 31)) >> 12) | (1 << 62)).as_float()
    values[j] = sd * quantile(between_2_and_4 - 3.0 + 2.0**-52)


def advance(values: Any, streams: Any, hold: float, sd: float) -> None:
    """Replace each time by the noise then. There are `LANES` streams, which take turns."""
    _draw(0, len(values), values, streams, hold, sd)
