"""The growth rate of a block that is too large to factorise, by following a disturbance in time.

A random state holds every mode, so its decay bounds them all, however far from normal the system
is. Its growth shows nothing, since a wave may grow on its way and then leave. Only a mode that
persists does, or growth at the very place where a disturbance began.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import permutations

import numpy as np
from scipy import sparse

from bullwhip._base.numbers import Array

from .characteristic_matrix import TINY, CharacteristicMatrix
from .growth import NO_ROOT, Growth
from .mode_decomposition import modes

_ADAMS_BASHFORTH = np.array([55, -59, 37, -9]) / 24  # the weights of fourth order, newest first
_STEP = 0.2  # times 1/scale. On the negative axis, the method is stable up to 0.3.
_STRIDE = 10  # steps between snapshots, in which no mode's phase changes by as much as π
_CHANNELS = 150  # Random sums of the unknowns make a snapshot. More tell more modes apart.
_NORMS = 1e-50, 1e50  # Outside these, the state is scaled back, long before its square overflows.

# Limits on time and memory.
_MAX_WORK = 6e9  # entries times steps
_MAX_STEPS = 60_000
_MAX_HISTORY = 1e8  # stored values of the past
# In longest delays: how long a run must be able to last, and when the abrupt start has faded.
_DELAYS_PER_RUN = 10
_DELAYS_TO_SETTLE = 4

# Snapshots in a fit. A longer one separates closer modes, at a cost that grows as its square.
_WINDOW = 60
_LONGEST_WINDOW = 4 * _WINDOW
_EARLY_SNAPSHOTS = 16 * _WINDOW  # After these, the fits no longer overlap.
_FIT_NOISE = 1e-12  # what rounding leaves in the snapshots
_SMALLEST_PART = 1e-7  # A mode with less is too close to that noise to be fitted well.

# Relative to the scale of the rates:
_ZERO_RATE = 1e-9  # A slower mode is taken for that of a conserved total.
_SETTLED = 1e-9  # A mode persists if two fits agree this well,
_RADIUS = 1e-8  # and its rate is then given ten times that error.
_BOUND_MARGIN = 1e-4  # allows for the error of the steps where no mode could be fitted

# Multiples of the steps' error in a rate, which is of the order |z|·|z·step|⁴:
_ERROR_IN_BOUND = 4  # The decay of the norm is not corrected for it.
_ERROR_OF_CUBIC = 0.1  # A fitted rate is, except for the interpolation of delayed values.

_UNLUCKY = 1e-6  # A mode's part in the random state is smaller than this about as often.
_LOG_ROUNDING = -25  # Below this ln |state|, only the rounding of a conserved total is left.
_LOG_BLOW_UP = 100  # Past this ln |state|, it is not worth waiting for a decay.
_GROWTH_IN_PLACE = 1e9  # far more than a passing transient is expected to reach where it began

_BOUND_ROUNDS = 20  # Each round gives a valid bound, so more of them only tighten it.
_LEAST_RATIO = 1e-3  # keeps the unit of an empty row from falling to 0


class TimeMarching:
    """Adams–Bashforth steps for a batch's first system, with cubics through the delayed values."""

    def __init__(self, characteristic: CharacteristicMatrix) -> None:
        self.size = characteristic.size
        self.conserved = characteristic.conserved
        self.is_delayed = bool(characteristic.longest[0])
        rows = characteristic.rows[0]
        columns = characteristic.columns[0]
        values = characteristic.values[0]
        moduli = sparse.csr_array((np.abs(values), (rows, columns)), (self.size, self.size))
        self.scale = spectral_bound(moduli)
        self.step = _STEP / self.scale

        # `matrix` takes the values at the places `reads` of the history to step · d/dt.
        lags, weights = _cubic_weights(characteristic.delays[0] / self.step)
        entry, node = np.nonzero(weights * values[:, None])
        reads = lags[entry, node].astype(np.int64) * self.size + columns[entry]
        self.reads, read = np.unique(reads, return_inverse=True)
        self.depth = int(self.reads[-1]) // self.size + 1
        self.matrix = sparse.csr_array(
            (self.step * values[entry] * weights[entry, node], (rows[entry], read)),
            (self.size, len(self.reads)),
        )
        work_per_step = self.matrix.nnz + len(_ADAMS_BASHFORTH) * self.size
        self.steps = min(_MAX_WORK / work_per_step, _MAX_STEPS)

    def _states(self, start: Array) -> Iterator[tuple[float, Array, float]]:
        """The time, the state with the norm 1, and the logarithm of its true norm."""
        # Both are ring buffers that fill backwards, so a value from m steps ago is m rows on.
        past = np.zeros((self.depth, self.size))
        slopes = np.zeros((len(_ADAMS_BASHFORTH), self.size))
        past[0] = start
        log_unit = 0.0
        for n in range(int(self.steps)):
            row = -n % self.depth
            now = past[row]
            if n % _STRIDE == 0:
                norm = max(float(np.linalg.norm(now)), TINY)
                yield n * self.step, now / norm, log_unit + math.log(norm)
                if not _NORMS[0] < norm < _NORMS[1]:
                    past /= norm
                    slopes /= norm
                    log_unit += math.log(norm)
            if self.is_delayed:
                read = past.take(self.reads + row * self.size, mode="wrap")
            else:
                read = now[self.reads]
            slopes[-n % len(slopes)] = self.matrix @ read
            past[(row - 1) % self.depth] = now + np.roll(_ADAMS_BASHFORTH, -n) @ slopes

    def _leading_rate(self, snapshots: list[Array], log_norms: list[float]) -> complex:
        """The rightmost rate among the modes that matter in a window, with Im z ≥ 0."""
        sizes = np.exp(np.subtract(log_norms, max(log_norms)))
        factors, parts = modes(np.array(snapshots) * sizes[:, None], _FIT_NOISE)
        factors = factors[(parts > _SMALLEST_PART) & (factors.imag >= 0)] ** (1 / _STRIDE)
        # The method's own characteristic equation, solved for z, undoes the error of the steps.
        rates = (factors - 1) / (self.step * np.polyval(_ADAMS_BASHFORTH[::-1], 1 / factors))
        if self.conserved:
            rates = rates[np.abs(rates) > _ZERO_RATE * self.scale]
        return complex(rates[np.argsort(-rates.real)[0]]) if rates.size else NO_ROOT

    def _window(self, count: int) -> int:
        """How many of the last of `count` snapshots to fit now. 0 if no fit is due."""
        if count % _WINDOW or count * _STRIDE < _DELAYS_TO_SETTLE * self.depth:
            return 0
        # The last quarter of the run, so that modes that are ever closer can be told apart.
        window = min(max(_WINDOW, count // 4), _LONGEST_WINDOW)
        if count > _EARLY_SNAPSHOTS and count % window:
            return 0
        return window

    def _trend(self, log_norms: list[float]) -> float:
        """The slope of ln |state| over the second half of the run."""
        recent = np.arange(len(log_norms) // 2, len(log_norms))
        return np.polyfit(recent * _STRIDE * self.step, log_norms[recent[0] :], 1)[0]

    def growth(self, sign_only: bool) -> Growth:
        """The largest Re z. With `sign_only`, the run ends once it is known to be negative."""
        if self.depth * self.size > _MAX_HISTORY or self.depth > self.steps / _DELAYS_PER_RUN:
            return Growth()
        random = np.random.default_rng(0)
        channels = random.integers(_CHANNELS, size=self.size)
        weights = random.normal(size=self.size)
        start = random.normal(size=self.size)
        unlucky = _UNLUCKY
        if self.conserved:  # A rate of change holds no conserved mode, and little of a slow one.
            start = self.matrix @ start[self.reads % self.size]
            unlucky = _UNLUCKY**2

        snapshots = []
        log_norms = []
        previous = guess = NO_ROOT
        high = math.inf
        for time, state, log_norm in self._states(start):
            snapshots.append(np.bincount(channels, weights * state, _CHANNELS))
            log_norms.append(log_norm)
            window = self._window(len(snapshots))
            if not window:
                continue
            root = self._leading_rate(snapshots[-window:], log_norms[-window:])
            error = np.abs(root) * (self.step * np.abs(root)) ** 4
            has_settled = np.abs(root - previous) < _SETTLED * self.scale
            # A faster decay may belong to one of the multistep method's parasitic roots.
            if has_settled and root.real > -self.scale / 2:
                radius = _RADIUS * self.scale + (_ERROR_OF_CUBIC * error if self.is_delayed else 0)
                return Growth(root.real - radius, root.real + radius, root, is_sharp=True)
            previous = root

            if not self.conserved:
                guess = complex(self._trend(log_norms), root.imag)
            elif log_norm > _LOG_ROUNDING:
                guess = root
            # No mode outgrows the whole state: unlucky · exp(Re z · t) ≤ |state|.
            bound = (max(log_norms[-_WINDOW // 4 :]) - math.log(unlucky)) / time
            bound = bound + _ERROR_IN_BOUND * np.nan_to_num(error) + _BOUND_MARGIN * self.scale
            high = min(high, bound)
            only_rounding_is_left = self.conserved and log_norm < _LOG_ROUNDING
            if high < 0 and (sign_only or only_rounding_is_left):
                break
            if sign_only and log_norm > _LOG_BLOW_UP:
                break
        grows = guess.real > 0 and self._grows_in_place(int(np.abs(state).argmax()))
        return Growth(guess.real / 2 if grows else -math.inf, high, guess)

    def _grows_in_place(self, unknown: int) -> bool:
        """Whether a disturbance of this one unknown grows in that same unknown."""
        start = np.eye(1, self.size, unknown)[0]
        return any(
            log_norm + math.log(abs(state[unknown]) + TINY) > math.log(_GROWTH_IN_PLACE)
            for _, state, log_norm in self._states(start)
        )


def _cubic_weights(steps_ago: Array) -> tuple[Array, Array]:
    """The four whole steps around each of these delays, and Lagrange's weights for them."""
    lags = np.maximum(np.floor(steps_ago) - 1, 0)[:, None] + np.arange(4)
    weights = np.ones(lags.shape)
    for n, m in permutations(range(4), 2):
        weights[:, n] *= (steps_ago - lags[:, m]) / (n - m)
    return lags, weights


def spectral_bound(matrix: sparse.csr_array) -> float:
    """An upper bound on the spectral radius of a matrix A without negative entries.

    It is Collatz and Wielandt's max (Ax)ᵢ/xᵢ, with an x > 0 that a damped power iteration improves.
    """
    units = np.ones(matrix.shape[0])
    bound = math.inf
    for _ in range(_BOUND_ROUNDS):
        ratios = matrix @ units / units
        largest = float(ratios.max())
        bound = min(bound, largest)
        if largest == 0:
            break
        units *= np.sqrt(np.maximum(ratios / largest, _LEAST_RATIO))
    return bound
