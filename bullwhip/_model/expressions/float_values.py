"""Evaluation in floats, for all sites at once."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import sympy as sp

from .builtin_functions import BUILTINS, ArrayFunction, folded
from .exact_values import PRECISIONS, Evaluator, precision, to_float
from .real_root import PositiveRoot, RealRoot

_OPERATIONS: dict[object, ArrayFunction] = {
    sp.Add: folded(np.add),
    sp.Mul: folded(np.multiply),
    sp.And: folded(np.logical_and),
    sp.Or: folded(np.logical_or),
    sp.Not: np.logical_not,
    sp.ITE: np.where,
    sp.Lt: np.less,
    sp.Le: np.less_equal,
    sp.Gt: np.greater,
    sp.Ge: np.greater_equal,
    sp.Eq: np.equal,
    sp.Ne: np.not_equal,
    sp.Pow: np.power,
    sp.re: np.real,
    sp.im: np.imag,
    RealRoot: RealRoot._imp_,
    PositiveRoot: PositiveRoot._imp_,
    sp.DiracDelta: lambda x, order=0: 0 * x,  # The slope beside a jump.
    **{row.symbolic: row.in_floats for row in BUILTINS.values() if row.in_floats},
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
            known[node] = compute(node)
        return known[node]

    def compute(node: sp.Basic) -> Any:
        if not node.args or (isinstance(node, RealRoot) and node.is_number):
            with precision(PRECISIONS[0]):
                return to_float(Evaluator({})(node))
        if isinstance(node, sp.Piecewise):
            # From the last piece to the first, so that the first one that applies wins.
            chosen: Any = np.nan
            for piece, condition in reversed(node.args):
                chosen = np.where(value(condition), value(piece), chosen)
            return chosen
        return _OPERATIONS[node.func](*map(value, node.args))

    with np.errstate(all="ignore"):
        return [value(expr) for expr in expressions]
