"""The growth rate of a block that is too large to factorise, by following a disturbance in time.

A random state holds every mode, so its decay bounds them all, however far from normal the system
is. Its growth shows nothing, since a wave may grow on its way and then leave. Only a mode that
persists does, or growth at the very place where a disturbance began.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from bullwhip._base.numbers import Array

from .characteristic_matrix import Pencil
from .mode_decomposition import modes
from .rightmost_roots import NO_ROOT, Growth

_ADAMS = np.array([55, -59, 37, -9]) / 24  # and Bashforth's weights, of fourth order
_STRIDE = 10  # steps between snapshots, in which no mode turns by as much as π
_WINDOW = 60  # snapshots
_CHANNELS = 150  # random sums of the unknowns that make a snapshot
_UNLUCKY = 1e-6  # A mode's part in the random state is smaller than this about as often.
_WORK = 6e9  # entries times steps


class March:
    """Fixed steps for one member. A delayed value is a cubic through four steps."""

    def __init__(self, pencil: Pencil) -> None:
        self.size, self.conserved = pencil.size, pencil.conserved
        rows, columns, values = pencil.rows[0], pencil.columns[0], pencil.values[0]
        self.scale = spectral_bound(
            sparse.csr_array((np.abs(values), (rows, columns)), (self.size,) * 2)
        )
        self.step, self.delayed = 0.2 / self.scale, bool(pencil.longest[0])
        ago = pencil.delays[0] / self.step
        lags = np.maximum(np.floor(ago) - 1, 0)[:, None] + np.arange(4)
        weights = np.ones(lags.shape)
        for n in range(4):
            for m in {0, 1, 2, 3} - {n}:
                weights[:, n] *= (ago - lags[:, m]) / (n - m)
        entry, node = np.nonzero(weights * values[:, None])
        reads = lags[entry, node].astype(np.int64) * self.size + columns[entry]
        self.reads, read = np.unique(reads, return_inverse=True)
        self.depth = int(self.reads[-1]) // self.size + 1
        self.matrix = sparse.csr_array(
            (self.step * values[entry] * weights[entry, node], (rows[entry], read)),
            (self.size, len(self.reads)),
        )
        self.steps = min(_WORK / (self.matrix.nnz + 4 * self.size), 60_000)

    def _states(self, start: Array) -> Iterator[tuple[float, Array, float]]:
        """The time, the state with the norm 1, and the logarithm of its true norm."""
        past, slopes = np.zeros((self.depth, self.size)), np.zeros((4, self.size))
        past[0], level = start, 0.0
        for n in range(int(self.steps)):
            now = past[-n % self.depth]
            if not n % _STRIDE:
                norm = max(float(np.linalg.norm(now)), 1e-300)
                yield n * self.step, now / norm, level + math.log(norm)
                if not 1e-50 < norm < 1e50:
                    past /= norm
                    slopes /= norm
                    level += math.log(norm)
            offset = -n % self.depth * self.size
            read = past.take(self.reads + offset, mode="wrap") if self.delayed else now[self.reads]
            slopes[-n % 4] = self.matrix @ read
            past[-(n + 1) % self.depth] = now + np.roll(_ADAMS, -n) @ slopes

    def _rates(self, snapshots: list[Array], levels: list[float]) -> Array:
        """The rates of the modes that matter in a window, from the right, with Im z ≥ 0."""
        sizes = np.exp(np.subtract(levels, max(levels)))
        factors, parts = modes(np.array(snapshots) * sizes[:, None], 1e-12)
        factors = factors[(parts > 1e-7) & (factors.imag >= 0)] ** (1 / _STRIDE)
        # This undoes the error of the steps.
        rates = (factors - 1) / (self.step * np.polyval(_ADAMS[::-1], 1 / factors))
        if self.conserved:
            rates = rates[np.abs(rates) > 1e-9 * self.scale]
        return rates[np.argsort(-rates.real)]

    def growth(self, sign_only: bool) -> Growth:
        """Unless it is sharp, its `root` is an estimate."""
        if self.depth * self.size > 1e8 or self.depth > self.steps / 10:
            return Growth()
        random = np.random.default_rng(0)
        channels, signs = random.integers(_CHANNELS, size=self.size), random.normal(size=self.size)
        snapshots, levels, earlier, guess, high = [], [], NO_ROOT, NO_ROOT, math.inf
        start, unlucky = random.normal(size=self.size), _UNLUCKY
        if self.conserved:  # A rate of change holds no conserved mode, and little of a slow one.
            start, unlucky = self.matrix @ start[self.reads % self.size], _UNLUCKY**2
        for time, state, level in self._states(start):
            snapshots.append(np.bincount(channels, signs * state, _CHANNELS))
            levels.append(level)
            if len(levels) % _WINDOW or len(levels) * _STRIDE < 4 * self.depth:
                continue
            # The last quarter of the run, so that modes that are ever closer can be told apart.
            span = min(max(_WINDOW, len(levels) // 4), 4 * _WINDOW)
            if len(levels) > 16 * _WINDOW and len(levels) % span:
                continue
            root = complex(next(iter(self._rates(snapshots[-span:], levels[-span:])), NO_ROOT))
            error = np.abs(root) * (self.step * np.abs(root)) ** 4
            recent = np.arange(len(levels) // 2, len(levels))
            trend = np.polyfit(recent * _STRIDE * self.step, levels[recent[0] :], 1)[0]
            if not self.conserved or level > -25:  # Below that, the rounding of a total is left.
                guess = complex(root.real if self.conserved else trend, root.imag)
            bound = (max(levels[-_WINDOW // 4 :]) - math.log(unlucky)) / time
            high = min(high, bound + 4 * np.nan_to_num(error) + 1e-4 * self.scale)
            if np.abs(root - earlier) < 1e-9 * self.scale and root.real > -self.scale / 2:
                radius = 1e-8 * self.scale + 0.1 * error * self.delayed
                return Growth(root.real - radius, root.real + radius, root, True)
            earlier = root
            spent = self.conserved and level < -25
            if (high < 0 and (sign_only or spent)) or (sign_only and level > 100):
                break
        grows = guess.real > 0 and self._grows_in_place(int(np.abs(state).argmax()))
        return Growth(guess.real / 2 if grows else -math.inf, high, guess)

    def _grows_in_place(self, unknown: int) -> bool:
        return any(
            level + math.log(abs(state[unknown]) + 1e-300) > math.log(1e9)
            for _, state, level in self._states(np.eye(1, self.size, unknown)[0])
        )


def spectral_bound(matrix: sparse.csr_array) -> float:
    """Collatz and Wielandt's, for a matrix without negative entries."""
    units, bound = np.ones(matrix.shape[0]), math.inf
    for _ in range(20):
        ratios = matrix @ units / units
        bound = min(bound, float(ratios.max()))
        units *= np.sqrt(np.maximum(ratios / (ratios.max() or 1), 1e-3))
    return bound
