"""Evaluation in floats, for all sites at once."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp

from .exact_values import PRECISIONS, Evaluator, precision, to_float


def _folding(operation: Any) -> Callable[..., Any]:
    return lambda *args: reduce(operation, args)


def _special(name: str) -> Callable[..., Any]:
    def call(x: Any) -> Any:
        from scipy import special

        return getattr(special, name)(x)

    return call


_OPERATIONS: dict[Any, Callable[..., Any]] = {
    sp.Add: _folding(np.add),
    sp.Mul: _folding(np.multiply),
    sp.Min: _folding(np.minimum),
    sp.Max: _folding(np.maximum),
    sp.And: _folding(np.logical_and),
    sp.Or: _folding(np.logical_or),
    sp.Not: np.logical_not,
    sp.ITE: np.where,
    sp.Lt: np.less,
    sp.Le: np.less_equal,
    sp.Gt: np.greater,
    sp.Ge: np.greater_equal,
    sp.Eq: np.equal,
    sp.Ne: np.not_equal,
    sp.Pow: np.power,
    sp.Abs: np.abs,
    sp.re: np.real,
    sp.im: np.imag,
    sp.Heaviside: np.heaviside,
    sp.DiracDelta: lambda x, order=0: 0 * x,  # The slope beside a jump.
    sp.sech: lambda x: 1 / np.cosh(x),
    **{getattr(sp, name): _special(name) for name in ("erf", "erfc")},
    **{
        getattr(sp, name): getattr(np, name)
        for name in (
            *("exp", "log", "sign", "sin", "cos", "tan", "asin", "acos", "atan"),
            *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
        )
    },
}


def evaluate(expressions: Iterable[sp.Basic], values: Mapping[sp.Symbol, Any]) -> list[Any]:
    """Each expression as a float or an array. What is not defined becomes NaN.

    >>> x = sp.Symbol("x")
    >>> evaluate([sp.Max(x, 1) / 2], {x: np.array([0.0, 3.0])})
    [array([0.5, 1.5])]
    """
    known: dict[sp.Basic, Any] = {**values, sp.true: True, sp.false: False}

    def value(node: sp.Basic) -> Any:
        if node not in known:
            if not node.args:
                with precision(PRECISIONS[0]):
                    known[node] = to_float(Evaluator({})(node))
            elif isinstance(node, sp.Piecewise):
                known[node] = np.nan
                for piece, when in reversed(node.args):
                    known[node] = np.where(value(when), value(piece), known[node])
            else:
                known[node] = _OPERATIONS[node.func](*map(value, node.args))
        return known[node]

    with np.errstate(all="ignore"):
        return [value(expr) for expr in expressions]
