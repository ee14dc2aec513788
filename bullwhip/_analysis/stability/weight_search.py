"""The numerical search for the weights that allow the longest adaptation time.

It maximises T over x = (weights, log T) by sequential quadratic programming (SLSQP), keeping the
Routh–Hurwitz minors positive on a grid of k. Waves that the grid missed are added to it, and the
search is repeated: the exchange method for a problem with infinitely many constraints.
"""

from __future__ import annotations

import operator
from collections.abc import Iterator

import numpy as np
import sympy as sp
from scipy.optimize import minimize

from bullwhip._analysis.waves.characteristic_polynomial import (
    FIRST_GENERATOR,
    W,
    Z,
    characteristic_of,
    linearised,
    rounded,
)
from bullwhip._analysis.waves.routh_hurwitz import hermite_matrix
from bullwhip._base.numbers import Array, exact_number
from bullwhip._model.core.point import Point
from bullwhip._model.expressions.exact_values import to_float
from bullwhip._model.expressions.symbols import z

# How far inside the stable region the search stays. The best limit itself is marginal.
_SLACK = 2e-4
_MINOR_SIZE = 4  # Over T, a minor is of about this size. _SLACK is a share of it.
# The constraints are divided by 1 − cos k, so the grid starts just above 0.
_SMALLEST_K = 0.01
# The grid: a base, and more for each site of reach. A finer one needs fewer, slower rounds.
_BASE_WAVES, _WAVES_PER_SITE = 48, 24
# The fine grid, which is only evaluated once a round: a base, and more for each term.
_FINE_WAVES, _FINE_WAVES_PER_TERM = 4000, 40
_MAX_ROUNDS = 30  # Ends a search whose exact limit never comes to agree with the grid.
_LIMIT_AGREES = 1e-3  # the share by which the exact limit on T may fall short of the grid's
# log T, in the model's unit of time. The bounds keep exp finite, and a short T is likely stable.
_LOG_T_BOUNDS = (-12, 12)
_LOG_T_START = -2.0
# The problem is not convex. It starts from weights that fall off at these ratios, and random ones.
_START_RATIOS = (0.05, 0.5, 0.9)
_RANDOM_STARTS = 5
_START_CENTRE = 0.1  # Just downstream of the supplier, so that l gets more weight than −l.
_SLSQP_OPTIONS = {"maxiter": 200, "ftol": 1e-10}  # far finer than _SLACK
# Weights are rounded to this many decimals, and their sum may miss 1 by as much before that.
_DECIMALS = 6
_SUM_TOLERANCE = 1e-6
_SLOWEST_RATE = 1e-100  # Keeps the unit of time finite where W' vanishes.
# exp(−s) ≈ P(s)/P(−s), the (3, 3) Padé approximant. These are the coefficients of P.
_PADE = (1, -1 / 2, 1 / 10, -1 / 120)


class _Constraints:
    """Numbers that are positive where waves decay, from the terms of the dispersion relation."""

    def __init__(self, point: Point, weight_names: list[str]) -> None:
        unknowns = [point.law.parameters[name] for name in [*weight_names, "T"]]
        # Any weights serve to refuse a chain that has no linear theory.
        any_weights = dict.fromkeys(weight_names, 0) | {weight_names[0]: 1}
        linearised(point.with_values(any_weights))

        form = characteristic_of(point, eliminate=False)
        known = {n: g for n, g in enumerate(form.generators) if g not in unknowns}
        values = point.accurate([sp.S(1) if g.has(z) else g for g in known.values()])
        fixed = {
            n: rounded(v)
            for n, v in zip(known, values, strict=True)
            if FIRST_GENERATOR + n not in form.lags
        }
        terms = list(form.with_values(fixed).terms())
        powers = np.array([[int(p) for p in exponents] for exponents, _ in terms])

        # A term is coefficient · Π unknown^power · z^z_power · exp(ik·offset) · exp(−z·lag).
        self.coefficients = np.array([to_float(value) for _, value in terms])
        self.powers = np.zeros((len(terms), len(unknowns)), int)
        for n, symbol in enumerate(unknowns):
            if symbol in form.generators:
                self.powers[:, n] = powers[:, FIRST_GENERATOR + form.generators.index(symbol)]
        self.z_powers = powers[:, Z]
        self.offsets = powers[:, W] - form.shift
        self.lags = powers[:, form.lags] @ point.floats(form.delays)
        # The model's own unit of time is 1/|W'|, which is the size of the terms without z.
        rate = np.abs(self.coefficients[self.z_powers == 0]).max(initial=0)
        self.time_unit = 1 / max(rate, _SLOWEST_RATE)

    def phases(self, k: Array) -> Array:
        """exp(ik·offset), with a row for each wave and a column for each term."""
        return np.exp(1j * np.outer(k, self.offsets))

    def at(self, x: Array, k: Array, phases: Array) -> Array:
        """Each constraint at each wave, in units that make it of order one."""
        T = np.exp(x[-1])
        unknowns = np.append(x[:-1], T * self.time_unit)
        terms = self.coefficients * np.prod(unknowns**self.powers, axis=1)
        terms = terms * self.time_unit ** (1.0 - self.z_powers)
        if self.lags.any():
            return self._decay_rates(terms, phases) / (1 - np.cos(k))
        *first, last = (minor / (_MINOR_SIZE * T) for minor in self._minors(terms, phases))
        return np.concatenate([*first, last / (1 - np.cos(k))])

    def _minors(self, terms: Array, phases: Array) -> list[Array]:
        """The leading minors of the Hermite matrix of the polynomial in z, for each wave."""
        degree = self.z_powers.max()
        coefficients = [
            phases[:, self.z_powers == j] @ terms[self.z_powers == j] for j in range(degree + 1)
        ]
        conjugates = [coefficient.conj() for coefficient in coefficients]
        entries = np.array(hermite_matrix(coefficients, conjugates, operator.mul))
        matrices = np.moveaxis(entries, -1, 0)
        return [np.linalg.det(matrices[:, :n, :n]).real for n in range(1, degree + 1)]

    def _decay_rates(self, terms: Array, phases: Array) -> Array:
        """−Re z of each wave, with the delay in Padé's form, which only steers the search."""
        delay = self.lags.max() / self.time_unit
        numerator = delay ** np.arange(len(_PADE)) * _PADE
        degree = self.z_powers.max() + len(_PADE) - 1
        coefficients = np.zeros((len(phases), degree + 1), complex)
        for n, factor in enumerate(numerator):
            # The terms without a delay take the denominator, whose coefficients are positive.
            parts = phases * terms * np.where(self.lags > 0, factor, abs(factor))
            np.add.at(coefficients.T, self.z_powers + n, parts.T)
        companion = np.tile(np.eye(degree, k=-1, dtype=complex), (len(phases), 1, 1))
        companion[:, :, -1] = -coefficients[:, :-1] / coefficients[:, -1:]
        return -np.linalg.eigvals(companion).real.max(axis=1)


class WeightSearch:
    """Proposes weights for a chain that has them as open parameters.

    `names` maps each offset to its parameter, and `box` has a row (low, high) for each.
    """

    def __init__(self, point: Point, names: dict[int, str], box: Array) -> None:
        self.offsets = list(names)
        self.box = box
        self.constraints = _Constraints(point, list(names.values()))
        count = _WAVES_PER_SITE * np.ptp(self.constraints.offsets) + _BASE_WAVES
        self.k = np.linspace(_SMALLEST_K, np.pi, count)
        self.best = np.zeros(0)

    def candidates(self) -> Iterator[dict[int, sp.Expr]]:
        """The best of several starts, and then its corrections after each `add_wave`."""
        starts = self._starts()
        for _ in range(_MAX_ROUNDS):
            maxima = [x for x in map(self._maximise, starts) if x is not None]
            if not maxima:
                return
            self.best = max(maxima, key=lambda x: x[-1])
            yield self._rounded(self.best[:-1])
            starts = [self.best]
            self._add_dips()

    def agrees_with(self, limit: float) -> bool:
        """Whether the exact limit on T of the last candidate bears the grid out."""
        on_grid = np.exp(self.best[-1]) * self.constraints.time_unit
        return bool(limit >= on_grid * (1 - _LIMIT_AGREES))

    def add_wave(self, k: float) -> None:
        if k > _SMALLEST_K:
            self.k = np.union1d(self.k, [k])

    def _starts(self) -> list[Array]:
        distance = np.abs(np.array(self.offsets) - _START_CENTRE)
        shapes = [ratio ** (distance - distance.min()) for ratio in _START_RATIOS]
        shapes += list(np.random.default_rng(0).dirichlet(np.ones(len(distance)), _RANDOM_STARTS))
        return [np.append(self._clipped(shape / shape.sum()), _LOG_T_START) for shape in shapes]

    def _clipped(self, weights: Array) -> Array:
        return np.clip(weights, self.box[:, 0], self.box[:, 1])

    def _maximise(self, start: Array) -> Array | None:
        """A local maximum of T, or None if the optimiser ends outside the constraints."""
        phases = self.constraints.phases(self.k)

        def margins(x: Array) -> Array:
            return self.constraints.at(x, self.k, phases)

        def excess_weight(x: Array) -> float:
            return x[:-1].sum() - 1

        found = minimize(
            lambda x: -x[-1],
            start,
            jac=lambda x: -np.eye(len(x))[-1],
            method="SLSQP",
            bounds=[*self.box, _LOG_T_BOUNDS],
            constraints=[
                {"type": "eq", "fun": excess_weight},
                {"type": "ineq", "fun": lambda x: margins(x) - _SLACK},
            ],
            options=_SLSQP_OPTIONS,
        ).x
        feasible = margins(found).min() > 0 and abs(excess_weight(found)) < _SUM_TOLERANCE
        return found if feasible else None

    def _add_dips(self) -> None:
        """Add the waves between the grid's at which the best weights break a constraint most."""
        count = _FINE_WAVES_PER_TERM * len(self.constraints.offsets) + _FINE_WAVES
        fine = np.linspace(_SMALLEST_K, np.pi, count)
        margins = self.constraints.at(self.best, fine, self.constraints.phases(fine))
        lowest = margins.reshape(-1, count).min(axis=0)
        is_minimum = lowest[1:-1] <= np.minimum(lowest[:-2], lowest[2:])
        self.k = np.union1d(self.k, fine[1:-1][is_minimum & (lowest[1:-1] < _SLACK)])

    def _rounded(self, weights: Array) -> dict[int, sp.Expr]:
        """Short decimals that sum to one exactly. The weight with most room takes up the rest."""
        short = self._clipped(weights.round(_DECIMALS))
        exact = [exact_number(weight, "A weight") for weight in short.tolist()]
        room = np.minimum(weights - self.box[:, 0], self.box[:, 1] - weights)
        exact[int(np.argmax(room))] += 1 - sum(exact)
        return dict(zip(self.offsets, exact, strict=True))
