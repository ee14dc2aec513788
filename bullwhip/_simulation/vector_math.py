"""What generated kernels import: their compiler options, and functions that keep a loop vectorised."""

from __future__ import annotations

import math
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic

# Never "nnan" or "ninf": a run that diverges must show it. Never "reassoc": tanh rounds by adding.
# Kernels allocate nothing, and without numba's runtime (_nrt) no step pays for counting references.
OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract", "arcp", "nsz"},
    "_nrt": False,
}
inline = njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)

_HALF_LOG_2 = math.log(2) / 2
# Adding this rounds to a whole number n, and leaves n + 1023 in the lowest bits.
_ROUNDER = 1.5 * 2**52 + 1023


@intrinsic
def _lowest_bits_as_exponent(context: Any, x: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(args[0], ir.IntType(64))
        return builder.bitcast(builder.shl(bits, ir.IntType(64)(52)), ir.DoubleType())

    return types.float64(types.float64), generate


@intrinsic
def prefer_wide_vectors(context: Any) -> Any:
    """Let LLVM use 512-bit vectors in the calling function. On Intel it would stop at 256."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # llvmlite's own add() admits only attributes without a value.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return types.none(), generate


@inline
def tanh(x: float) -> float:
    """tanh without a branch or a call, within 4 ulp.

    With 2x = n ln 2 + 2r and the (6, 6) Padé form exp 2r = (even + odd)/(even − odd),
    (exp 2x − 1)/(exp 2x + 1) takes one division, and does not cancel near 0.
    """
    # Written as comparisons, so that NaN passes through.
    x = 20.0 if x > 20.0 else x
    x = -20.0 if x < -20.0 else x
    rounded = x * (1 / _HALF_LOG_2) + _ROUNDER
    r = x - (rounded - _ROUNDER) * _HALF_LOG_2
    power = _lowest_bits_as_exponent(rounded)  # type: ignore[call-arg]
    square = r * r
    even = 1.0 + square * (5 / 11 + square * (2 / 99 + square * (1 / 10395)))
    odd = r * (1.0 + square * (4 / 33 + square * (1 / 495)))
    less, more = power - 1.0, power + 1.0
    return (less * even + more * odd) / (more * even + less * odd)
