"""The functions that a formula may call, in one table for the parser and both evaluators.

A new smooth function is one more row. To be simulated, it must also be known to the kernels'
printer and have a vector form, both in `_simulation`.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from bullwhip._base.numbers import Array

ArrayFunction = Callable[..., Any]  # takes and gives floats or arrays

# n arguments make n(n − 1)/2 pairs, and 14 is the most that stays within limits.PAIRS.
_MOST_COMPARED = 14


class Builtin(NamedTuple):
    """A function of the grammar."""

    symbolic: Callable[..., sp.Expr]
    in_floats: ArrayFunction | None = None  # None if another row or an operator evaluates it
    ball_method: str | None = None  # of FLINT's arb and acb; a function with a kink has none
    least_arguments: int = 1
    most_arguments: int = 1


def folded(operation: ArrayFunction) -> ArrayFunction:
    """An operation on two arguments, extended to any number from the left."""
    return lambda *args: reduce(operation, args)


def _from_scipy(name: str) -> ArrayFunction:
    """A function of scipy.special, which is slow to import and seldom needed."""

    def call(x: Array) -> Array:
        from scipy import special

        return getattr(special, name)(x)

    return call


_MIN = Builtin(sp.Min, folded(np.minimum), least_arguments=2, most_arguments=_MOST_COMPARED)
_MAX = Builtin(sp.Max, folded(np.maximum), least_arguments=2, most_arguments=_MOST_COMPARED)

BUILTINS = {
    "exp": Builtin(sp.exp, np.exp, "exp"),
    "log": Builtin(sp.log, np.log, "log"),
    "sqrt": Builtin(sp.sqrt),  # SymPy writes it as a power.
    "sin": Builtin(sp.sin, np.sin, "sin"),
    "cos": Builtin(sp.cos, np.cos, "cos"),
    "tan": Builtin(sp.tan, np.tan, "tan"),
    "asin": Builtin(sp.asin, np.asin, "asin"),
    "acos": Builtin(sp.acos, np.acos, "acos"),
    "atan": Builtin(sp.atan, np.atan, "atan"),
    "erf": Builtin(sp.erf, _from_scipy("erf"), "erf"),
    "erfc": Builtin(sp.erfc, _from_scipy("erfc"), "erfc"),
    "sinh": Builtin(sp.sinh, np.sinh, "sinh"),
    "cosh": Builtin(sp.cosh, np.cosh, "cosh"),
    "tanh": Builtin(sp.tanh, np.tanh, "tanh"),
    "sech": Builtin(sp.sech, lambda x: 1 / np.cosh(x), "sech"),
    "asinh": Builtin(sp.asinh, np.asinh, "asinh"),
    "acosh": Builtin(sp.acosh, np.acosh, "acosh"),
    "atanh": Builtin(sp.atanh, np.atanh, "atanh"),
    "Abs": Builtin(sp.Abs, np.abs),
    "sign": Builtin(sp.sign, np.sign),
    "ln": Builtin(sp.log),
    "abs": Builtin(sp.Abs),
    "Heaviside": Builtin(sp.Heaviside, np.heaviside, most_arguments=2),
    "Min": _MIN,
    "min": _MIN,
    "Max": _MAX,
    "max": _MAX,
}
