"""Explicit Runge–Kutta methods, each with a polynomial that spans its step."""

from __future__ import annotations

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from bullwhip._base.numbers import Array

from .arrays import DEGREE, Scheme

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
        cubic = [[1, 0, 0, 0], [-3 / 2, 1, 1, -1 / 2], [2 / 3, -2 / 3, -2 / 3, 2 / 3]]
        return _padded(a, b, a.sum(axis=1), [], cubic, order=4)

    # The coefficients of Dormand and Prince, as SciPy's solvers hold them.
    from scipy.integrate import DOP853, RK45

    if name == "rk45":
        return _padded(RK45.A, RK45.B, RK45.C, [RK45.E], RK45.P.T, order=5)
    units, change = np.eye(16), np.pad(DOP853.B, (0, 4))
    nested = [change, units[0] - change, 2 * change - units[0] - units[12], *DOP853.D]
    p = np.zeros((8, 16))
    factor: Array = np.ones(1)
    for n, weights in enumerate(nested):  # θ (F₀ + (1 − θ)(F₁ + θ (F₂ + …)))
        factor = polynomial.polymul(factor, [1, -1] if n % 2 else [0, 1])
        p[: len(factor)] += np.outer(factor, weights)
    method = _padded(DOP853.A, DOP853.B, DOP853.C, [DOP853.E5, DOP853.E3], p[1:], order=8)
    method.a[13:], method.c[13:] = DOP853.A_EXTRA, DOP853.C_EXTRA
    return method


def _padded(a: Any, b: Any, c: Any, e: Any, p: Any, order: int) -> Tableau:
    stages = len(b)
    size = max(stages + 1, len(p[0]))

    def widened(rows: Any, count: int) -> Array:
        given = np.atleast_2d(np.array(rows, float))
        return np.pad(given, ((0, count - len(given)), (0, size - given.shape[1])))

    matrix, nodes = widened(a, size), widened(c, 1)[0]
    matrix[stages], nodes[stages] = widened(b, 1)[0], 1
    return Tableau(matrix, nodes, widened(e, 2), widened(p, len(p)), stages, order, bool(e))


@cache
def scheme(name: str, nodes: tuple[float, ...]) -> Scheme:
    """The method as the time loop reads it. A history keeps each step's rows at the `nodes`.

    A point of the step's polynomial is one more sum of the slopes, so each node is a stage too.
    """
    method = tableau(name)
    keeps = {method.stages: len(nodes) - 1} | ({} if method.adaptive else {0: 0})
    # An adaptive method may take its first slope from the step before, without any evaluation.
    further = [n for n in range(len(nodes)) if n not in keeps.values()]
    keeps |= dict(enumerate(further, len(method.c)))
    parts = np.array([nodes[n] for n in further])
    on_curve = parts[:, None] ** np.arange(1, len(method.p) + 1) @ method.p

    curve = np.pad(method.p, ((0, DEGREE + 1 - len(method.p)), (0, 0)))
    sums = np.vstack([method.a, on_curve, method.e, curve])
    used = sums != 0
    used[-len(curve) :] = method.p.any(axis=0)
    slots = np.argsort(~used, axis=1, kind="stable").astype(np.int64)
    times = np.append(method.c, parts)
    return Scheme(
        weights=np.take_along_axis(sums, slots, axis=1),
        slots=slots,
        terms=used.sum(axis=1).astype(np.int64),
        times=times,
        nodes=np.array([keeps.get(s, -1) if nodes else -1 for s in range(len(times))], np.int64),
        slopes=len(method.c) if method.adaptive else method.stages,
        new=method.stages,
        order=method.order,
        adaptive=method.adaptive,
    )
