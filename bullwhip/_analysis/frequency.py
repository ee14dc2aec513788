"""An open chain's answer to a drive exp(iωt), in logarithms, at a cost linear in its length."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from .._model.model import Model
from .._model.numbers import Array
from .._model.signals import Target
from .branches import Branches
from .line import LinearLine
from .stability import Stability

_FLOOR = -1e9  # stands for the logarithm of 0 where differences are taken


class FrequencyResponse:
    def __init__(self, model: Model, u: int, verdict: Stability) -> None:
        self.model, self.verdict = model, verdict
        self.system, self.branches = LinearLine.of(model, u), Branches.of(model)
        self.scale = max(self.branches.scale, float(np.abs(self.system.end_jacobian).max()))

    def end_state(self, z: complex, field: int, prescribed: Collection[int]) -> Array:
        """The fields of site u+1, when one of the prescribed ones is exp(zt)."""
        free = [n for n in self.system.moving if n not in prescribed]
        state, jacobian = np.eye(self.system.fields, dtype=complex)[field], self.system.end_jacobian
        state[free] = np.linalg.solve(
            z * np.eye(len(free)) - jacobian[np.ix_(free, free)], jacobian[free, field]
        )
        return state

    def log_gain(self, omega: float, target: Target, prescribed: Collection[int]) -> Array:
        """ln |δ / drive|, by site and field. The last site is u+1."""
        system, z = self.system, 1j * omega
        field = self.model.fields.index(target.name)
        if target.site is None:
            end = self.end_state(z, field, prescribed)
            source = system.inputs @ end
        else:
            end, source = np.zeros(system.fields), np.zeros(system.size)
            source[(target.site - 1) * system.fields + field] = 1
        driven = np.flatnonzero(source)
        origin = driven.max(initial=0) // system.fields

        # Upstream of the drive, the solution is dominated by the first ratio past those that the
        # upstream end admits. Where every site reads the market, it cannot fade.
        ratio = np.append(self.branches.spatial_roots(z), np.inf)[self.branches.shift]
        span = sum(self.model._law.reach) + 2
        if origin - driven.min(initial=origin * system.fields) // system.fields > span:
            ratio = min(ratio, 1)
        ratio = float(np.clip(ratio, 10 ** (-100 / span), 10 ** (100 / span)))
        scaled = np.zeros(system.size, complex)
        scaled[driven] = source[driven] * ratio ** (origin - driven // system.fields)
        solution = system.resolvent(z, ratio)(scaled).reshape(system.u, system.fields)
        with np.errstate(divide="ignore"):
            logs = np.log(np.abs(np.vstack([solution, end])))
        logs[:-1] += np.log(ratio) * (np.arange(system.u) - origin)[:, None]
        return logs

    def grid(self) -> Array:
        """Frequencies that are closer than the narrowest resonance is wide, up to a limit."""
        damping, top = abs(self.verdict.growth_rate) or self.scale, 2.5 * self.scale
        even = np.linspace(0, top, int(np.clip(2 * top / damping, 200, 1500)))
        slowest = min(damping, self.scale) / (30 * np.sqrt(self.system.u))
        spread = np.geomspace(slowest, 100 * top, int(16 * np.log10(100 * top / slowest)))
        resonance = self.verdict.frequency + damping * np.linspace(-2, 2, 9)
        omega = np.unique(np.concatenate([even, spread, resonance[resonance > 0]]))
        return omega[np.diff(omega, prepend=-np.inf) > 1e-6 * omega]

    def peaks(self, target: Target, output: int) -> tuple[Array, Array]:
        """Each site's largest ln gain, and its frequency."""
        prescribed = [self.model.fields.index(target.name)]

        def sample(frequencies: Array) -> Array:
            rows = [self.log_gain(omega, target, prescribed)[:-1, output] for omega in frequencies]
            return np.maximum(rows, _FLOOR)

        omega = self.grid()
        logs = sample(omega)
        # Halve the gaps around every local maximum that could be a site's highest, until it is flat.
        for _ in range(40):
            middle = logs[1:-1]
            rows, sites = np.nonzero(
                (middle >= logs[:-2]) & (middle >= logs[2:]) & (middle > _FLOOR)
            )
            drop = middle[rows, sites] - np.minimum(logs[rows, sites], logs[rows + 2, sites])
            rows = np.unique(
                rows[(drop > 1e-5) & (middle[rows, sites] + drop >= logs.max(axis=0)[sites])]
            )
            if not rows.size:
                break
            gaps = np.union1d(rows, rows + 1)
            added = (omega[gaps] + omega[gaps + 1]) / 2
            omega, logs = (
                np.insert(omega, gaps + 1, added),
                np.insert(logs, gaps + 1, sample(added), axis=0),
            )
        return _vertices(omega, logs)


def _vertices(omega: Array, logs: Array) -> tuple[Array, Array]:
    """The top of the parabola through each column's highest point and its two neighbours."""
    sites = np.arange(logs.shape[1])
    # A gain that only falls from ω = 0 must not get a peak from rounding.
    best = np.where(logs.max(axis=0) - logs[0] > 1e-11, logs.argmax(axis=0), 0)
    n = np.clip(best, 1, len(omega) - 2)
    left, right = (
        (logs[n + s, sites] - logs[n, sites]) / (omega[n + s] - omega[n]) for s in (-1, 1)
    )
    curvature = (right - left) / (omega[n + 1] - omega[n - 1])
    slope = left + curvature * (omega[n] - omega[n - 1])
    step = np.divide(
        -slope, 2 * curvature, out=np.zeros_like(slope), where=(n == best) & (curvature < 0)
    )
    top = logs[best, sites] + slope * step / 2
    return np.where(top > _FLOOR, top, -np.inf), omega[best] + step
