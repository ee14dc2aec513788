"""Compiled: the values of a `Noise`, equal to its own up to rounding.

SciPy's quantile function takes as long as a step of thirty suppliers does.
"""

from __future__ import annotations

from bullwhip._base.numbers import Array
from bullwhip._simulation.vector.lanes import Bits, Lanes, rarely
from bullwhip._simulation.vector.loops import LANES, WIDE, Cells, Index, across
from bullwhip._simulation.vector.polynomial_fit import Precise, fitted, mp
from bullwhip._simulation.vector.vector_math import log, sqrt

SIGNATURE = "void(f8[::1], f8[::1], f8, f8)"

# The constants of the generator SplitMix64.
_GOLDEN_GAMMA = 0x9E3779B97F4A7C15
_MIXING_ROUNDS = (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)  # shift and multiplier
_LAST_SHIFT = 31
_BITS_OF_TWO = 1 << 62  # of the float 2.0

# The quantile has one polynomial in w for the centre, and one in √w for the tails, where about
# one draw in a thousand falls. They reach to √w = 6, just past that of |x| = 1 − 2⁻⁵².
_TAILS_FROM = 6.25
_MID_CENTRE = _TAILS_FROM / 2
_MID_TAILS = 4.25  # halfway from √6.25 to 6
_HALF_TAILS = 1.75


def _ratio(w: Precise) -> Precise:
    """√2 erfinv(x)/x, at w = −log(1 − x²)."""
    x = mp.sqrt(-mp.expm1(-w))
    return mp.sqrt(2) * mp.erfinv(x) / x


_centre = fitted(lambda v: _ratio(v + _MID_CENTRE), -_MID_CENTRE, _MID_CENTRE, terms=25)
_tails = fitted(lambda v: _ratio((v + _MID_TAILS) ** 2), -_HALF_TAILS, _HALF_TAILS, terms=36)


def quantile(x: Lanes) -> Lanes:
    """√2 erfinv x, for |x| ≤ 1 − 2⁻⁵². Divided by x, it is smooth in w = −log(1 − x²).

    The variable is that of M. Giles, "Approximating the erfinv function" (GPU Computing Gems).
    """
    w = -log((1.0 - x) * (1.0 + x))
    return x * rarely(
        w > _TAILS_FROM, lambda: _tails(sqrt(w) - _MID_TAILS), _centre(w - _MID_CENTRE)
    )


def _mixed(bits: Bits) -> Bits:
    """The output of SplitMix64 for this state."""
    for shift, multiplier in _MIXING_ROUNDS:
        bits = (bits ^ (bits >> shift)) * multiplier
    bits ^= bits >> _LAST_SHIFT
    return bits


@across(WIDE)
def _draw(j: Index, values: Cells, streams: Cells, hold: Lanes, sd: Lanes) -> None:
    interval = (values[j] / hold).truncated()
    bits = _mixed(interval * _GOLDEN_GAMMA + streams[j % LANES].bits())
    between_2_and_4 = ((bits >> 12) | _BITS_OF_TWO).as_float()  # The top 52 bits are its mantissa.
    uniform = between_2_and_4 - 3.0 + 2.0**-52  # Half a spacing makes it symmetric about 0.
    values[j] = sd * quantile(uniform)


def advance(values: Array, streams: Array, hold: float, sd: float) -> None:
    """Replace each time by the noise then. There are `LANES` streams, which take turns."""
    _draw(0, len(values), values, streams, hold, sd)
