"""`verify`: the compiled simulation against the derived dispersion relation."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bullwhip._analysis.numeric.growth import NO_ROOT
from bullwhip._analysis.numeric.mode_decomposition import modes
from bullwhip._analysis.waves.dispersion import dispersion
from bullwhip._base.errors import DivergedError
from bullwhip._base.numbers import Array
from bullwhip._base.results import Tabular
from bullwhip._model.core.model import Model, point_of
from bullwhip._model.core.point import Point
from bullwhip._model.core.topology import Ring
from bullwhip._model.sites.signals import Noise
from bullwhip._simulation.runs.simulate import simulate
from bullwhip._simulation.runs.step_size import saturation_step

_TOLERANCE = 1e-5  # of |z|. The measurement itself is good to about 1e-8 for a smooth model.
# Rates below this share of the model's quickest count as that share, since a run is finite.
_SLOWEST_SHARE = 1e-3
_LARGEST_RATE_RATIO = 1 / _SLOWEST_SHARE
# Where two branches are that close, the measured pair splits by the square root of the error.
_LOOSENING_AT_DOUBLE_ROOT = 100

_RING_UNIT = 48  # The ring is a multiple of this, and at least twice as long as the stencil.
_WAVES = (4, 7, 11, 15, 19, 24)  # per `_RING_UNIT` sites: spread evenly, up to the shortest

# A seed must stay linear, and yet stand out from rounding. These are tried in turn.
_RELATIVE_SEEDS = (1e-6, 1e-4, 1e-8)  # of the steady value
_ABSOLUTE_SEED = 1e-3  # An equation may bend over a range that is unrelated to the steady value.
_NEGLIGIBLE_STEADY = 1e-9  # of the largest steady value. A smaller one is no unit for its field.

# Rules of thumb, which trade time for the accuracy of the measurement.
_DURATION = 2  # in units of 1/|z|: a clear change, and a phase below π, which a logarithm recovers
_STEPS_PER_TIME_SCALE = 2  # at least, for the quickest rate
_FEWEST_STEPS = 100
_FEWEST_STEPS_WITH_DELAY = 400
# A delay brings endless further modes. Most die within a few delays, and the rest are fitted.
_DELAYS_PER_RUN = 12
_FRAMES_WITH_DELAY = 120
_FIT_NOISE = 1e-8  # the accuracy of a run, relative to its largest mode
_SMALLEST_MODE = 1e-3  # of the signal at the end. A smaller mode is fitted too poorly.
_EQUAL_GROWTH = 1e-4  # Modes whose growth over a run differs by less grow equally fast.


@dataclass(frozen=True, eq=False, repr=False)
class Verification(Tabular):
    """The leading complex rate z of single waves on a ring, as predicted and as simulated.

    The real part is the growth rate, and the imaginary part the angular frequency.

    Attributes
    ----------
    model : Model
        The model that was checked.
    topology : Ring
        The ring on which it ran.
    wavenumbers : numpy.ndarray
        The k of each wave, in radians per site, in rising order.
    predicted : numpy.ndarray
        Each wave's z by the dispersion relation, per unit of time.
    simulated : numpy.ndarray
        Each wave's z as measured. It is NaN where the run diverged or showed no mode.
    tolerance : numpy.ndarray
        The largest distance between the two that counts as agreement, for each wave.

    Examples
    --------
    >>> import bullwhip as bw
    >>> result = bw.verify(bw.supply_chain("A"))
    >>> bool(abs(result.simulated - result.predicted).max() < 1e-6)
    True
    """

    model: Model
    topology: Ring
    wavenumbers: Array
    predicted: Array
    simulated: Array
    tolerance: Array

    @property
    def agrees(self) -> bool:
        """Whether every simulated rate lies within the tolerance of the predicted one."""
        return bool((np.abs(self.simulated - self.predicted) <= self.tolerance).all())

    def _layout(self) -> tuple[str, Sequence[str], Iterable[Sequence[object]]]:
        gap = np.max(np.abs(self.simulated - self.predicted))
        outcome = "agree" if self.agrees else "DISAGREE"
        headers = ["k", "growth predicted", "simulated", "frequency predicted", "simulated"]
        rates = (self.predicted.real, self.simulated.real, self.predicted.imag, self.simulated.imag)
        return (
            f"Theory and simulation {outcome} on {self.topology}: "
            f"they differ by at most {gap:.1e}.",
            headers,
            zip(self.wavenumbers.tolist(), *(column.tolist() for column in rates), strict=True),
        )


def verify(model: Model) -> Verification:
    """Seed single waves on a ring, and compare their growth and frequency with the relation.

    The waves range from the ring's longest to its shortest, and include the fastest-growing.
    Both sides stem from the same equations, so this checks the derivation and the kernel. It
    cannot tell whether the equations are the ones that were meant.

    Parameters
    ----------
    model : Model
        A model whose sites are alike, with a value for each parameter.

    Returns
    -------
    Verification
        `.agrees` is the outcome. It prints as a table of both sets of rates.

    Raises
    ------
    BullwhipError
        If the model has no uniform steady state, or no slope there.
        Also if a parameter has no value.

    Examples
    --------
    >>> import bullwhip as bw
    >>> bw.verify(bw.supply_chain("B")).agrees
    True
    """
    point = point_of(model)
    relation = dispersion(model)
    ring = Ring(_RING_UNIT * math.ceil(2 * point.law.width / _RING_UNIT))
    k = 2 * np.pi * np.arange(ring.u // 2 + 1) / ring.u
    roots = relation.roots(k)
    fastest = 1 + int(np.argmax(roots[1:, 0].real))
    waves = sorted({1, 2, fastest, *(ring.u * count // _RING_UNIT for count in _WAVES)})

    quickest = relation._branches.scale if point.law.delays else float(np.abs(roots).max())
    if quickest == 0:
        quickest = 1.0
    predicted = roots[waves, 0]
    tolerance = _tolerance(roots[waves], quickest)
    simulated = [
        _Experiment(model, ring, k[j], expected, quickest).rate(allowed)
        for j, expected, allowed in zip(waves, predicted, tolerance, strict=True)
    ]
    return Verification(model, ring, k[waves], predicted, np.array(simulated), tolerance)


def _tolerance(roots: Array, quickest: float) -> Array:
    """How far the measured rate may lie from the first root of each row."""
    leading = roots[:, 0]
    slowest = _SLOWEST_SHARE * quickest
    gaps = np.abs(roots[:, 1:] - leading[:, None]).min(axis=1, initial=np.inf)
    loosening = np.where(gaps < slowest, _LOOSENING_AT_DOUBLE_ROOT, 1)
    return loosening * _TOLERANCE * (np.abs(leading) + slowest)


def _seeds(point: Point) -> list[Array]:
    """The amplitudes to try, each with one entry for each field."""
    steady = np.abs(point.steady())
    largest = steady.max()
    fallback = 1 if largest == 0 else largest
    units = np.where(steady > _NEGLIGIBLE_STEADY * largest, steady, fallback)
    return [*(size * units for size in _RELATIVE_SEEDS), np.full(len(units), _ABSOLUTE_SEED)]


class _Experiment:
    """Seeds one wave in each field in turn, and finds the modes in what becomes of it.

    The `expected` rate sets how long to wait, picks among branches that grow equally fast, and
    tells whether to try another amplitude. It does not enter the measured value.
    """

    def __init__(
        self, model: Model, ring: Ring, k: float, expected: complex, quickest: float
    ) -> None:
        self.model = model
        self.point = point_of(model)
        self.ring = ring
        self.expected = expected
        self.wave = np.exp(1j * k * np.arange(ring.u))

        delay = float(self.point.floats(self.point.law.delays).max(initial=0))
        self.has_delay = bool(delay)
        self.frames = _FRAMES_WITH_DELAY if delay else 1
        slowest = quickest / _LARGEST_RATE_RATIO
        self.duration = max(_DURATION / max(abs(expected), slowest), _DELAYS_PER_RUN * delay)
        steps_per_time = _STEPS_PER_TIME_SCALE * max(quickest, 1 / saturation_step(self.point))
        fewest = _FEWEST_STEPS_WITH_DELAY if delay else _FEWEST_STEPS
        steps_per_frame = math.ceil(max(fewest, self.duration * steps_per_time) / self.frames)
        self.steps = self.frames * steps_per_frame

    def rate(self, tolerance: float) -> complex:
        """The rate from the first amplitude that agrees, or else from the first of all."""
        measured = []
        for sizes in _seeds(self.point):
            rate = self._measure(sizes)
            if np.abs(rate - self.expected) <= tolerance:
                return rate
            measured.append(rate)
        return measured[0]

    def _measure(self, sizes: Array) -> complex:
        """The leading z = ln(factor)/Δt, where a mode changes by that factor in each frame."""
        try:
            responses = [self._response(field, size) for field, size in enumerate(sizes)]
        except DivergedError:
            return NO_ROOT
        if self.has_delay:
            factors = self._fitted_factors(responses, sizes)
        else:  # The last frames make the matrix exp(M t).
            factors = np.linalg.eigvals(np.column_stack([each[:, -1] for each in responses]))
        if not factors.size:
            return NO_ROOT
        is_leading = np.abs(factors) >= np.abs(factors).max() * (1 - _EQUAL_GROWTH / self.frames)
        rates = np.log(factors[is_leading]) * self.frames / self.duration
        return complex(rates[np.argmin(np.abs(rates - self.expected))])

    def _response(self, field: int, size: float) -> Array:
        """The wave's complex amplitude by field and frame, for a unit seed in one field."""
        # The difference of two opposite runs is free of the quadratic terms.
        difference = self._run(field, size) - self._run(field, -size)
        return difference @ self.wave.conj() / (2 * size * (self.wave.real @ self.wave.real))

    def _run(self, field: int, amplitude: float) -> Array:
        """The state by field, frame and site."""
        start = self.point.steady()[field] + amplitude * self.wave.real
        run = simulate(
            self.model,
            self.ring,
            self.duration,
            dt=self.duration / self.steps,
            initial={self.model.fields[field]: start},
            drive=dict.fromkeys(self.point.law.noise, Noise(0)),
            save_every=self.duration / self.frames,
            progress=False,
        )
        return run._frames[:, :, :-1]

    def _fitted_factors(self, responses: list[Array], sizes: Array) -> Array:
        """By dynamic mode decomposition of sliding windows, after the first third of the run."""
        third = self.frames // 3
        in_seed_units = np.array(responses) / sizes[:, None] * sizes[:, None, None]
        series = np.concatenate(in_seed_units)[:, third:]
        windows = sliding_window_view(series, third, axis=1).swapaxes(0, 1)
        factors, parts = modes(windows.reshape(len(windows), -1), _FIT_NOISE)
        return factors[parts > _SMALLEST_MODE]
