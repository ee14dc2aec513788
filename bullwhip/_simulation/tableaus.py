"""Explicit Runge–Kutta methods, each with a polynomial that spans its step."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from .._model.numbers import Array

ADAPTIVE = ("rk45", "dop853")


class Tableau(NamedTuple):
    """Stage s is k[s] = f(t + c[s]·h, y + h Σ a[s, j] k[j]).

    The first `stages` make the step, and row `stages` of `a` holds their weights. An adaptive
    method evaluates that row too, for its error estimates `e`. Any further stages serve only the
    polynomial y + h Σ p[n, j] θ^(n+1) k[j].
    """

    a: Array
    c: Array
    e: Array
    p: Array
    stages: int
    order: int
    adaptive: bool


@cache
def tableau(name: str) -> Tableau:
    if name == "euler":
        return _padded([[0]], [1], [0], [], [[1]], order=1)
    if name == "rk4":
        a, b = np.diag([1 / 2, 1 / 2, 1], -1), [1 / 6, 1 / 3, 1 / 3, 1 / 6]
        p = [[1, 0, 0, 0], [-3 / 2, 1, 1, -1 / 2], [2 / 3, -2 / 3, -2 / 3, 2 / 3]]
        return _padded(a, b, a.sum(axis=1), [], p, order=4)

    # The coefficients of Dormand and Prince, as SciPy's solvers hold them.
    from scipy.integrate import DOP853, RK45

    if name == "rk45":
        return _padded(RK45.A, RK45.B, RK45.C, [RK45.E], RK45.P.T, order=5)
    units, change = np.eye(16), np.pad(DOP853.B, (0, 4))
    nested = [change, units[0] - change, 2 * change - units[0] - units[12], *DOP853.D]
    p, factor = np.zeros((8, 16)), np.ones(1)
    for n, weights in enumerate(nested):  # θ (F₀ + (1 − θ)(F₁ + θ (F₂ + …)))
        factor = polynomial.polymul(factor, [1, -1] if n % 2 else [0, 1])
        p[: len(factor)] += np.outer(factor, weights)
    method = _padded(DOP853.A, DOP853.B, DOP853.C, [DOP853.E5, DOP853.E3], p[1:], order=8)
    method.a[13:], method.c[13:] = DOP853.A_EXTRA, DOP853.C_EXTRA
    return method


def _padded(a: object, b: object, c: object, e: list, p: object, order: int) -> Tableau:
    stages = np.size(b)  # type: ignore[arg-type]
    size = max(stages + 1, np.shape(p)[1])  # type: ignore[arg-type]

    def widened(rows: object, count: int) -> Array:
        given = np.atleast_2d(np.array(rows, float))
        return np.pad(given, ((0, count - len(given)), (0, size - given.shape[1])))

    matrix, nodes = widened(a, size), widened(c, 1)[0]
    matrix[stages], nodes[stages] = widened(b, 1)[0], 1
    spanning = np.ascontiguousarray(widened(p, len(p)))  # type: ignore[arg-type]
    return Tableau(matrix, nodes, widened(e, 2), spanning, int(stages), order, bool(e))
