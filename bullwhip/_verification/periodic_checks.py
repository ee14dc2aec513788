"""Measurements on a model in periods, whose runs are exact but for rounding."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bullwhip._analysis.finite.spectrum import spectrum
from bullwhip._analysis.numeric.mode_decomposition import modes
from bullwhip._analysis.waves.characteristic_polynomial import whole_relation
from bullwhip._analysis.waves.transfer_function import transfer_function
from bullwhip._base.numbers import Array
from bullwhip._model.core.model import Model, fields_alone, point_of
from bullwhip._model.core.topology import Line, Ring
from bullwhip._model.sites.signals import Noise, Series, Signal
from bullwhip._simulation.runs.simulate import simulate

from .single_wave import Scales, SingleWave, typical_sizes

_FIT_NOISE = 1e-9  # the accuracy of a run, relative to its largest mode
_SMALLEST_MODE = 1e-5  # of the signal at the end. A smaller mode is fitted too poorly.
_SPARE_PERIODS = 4  # beyond those that determine the modes
_PULSE = 1e-5  # of a field's size: small enough to stay linear, and far above rounding
_DISCOUNT = 0.25  # Each period counts less by at least exp(−this), over and above any growth,
_FORGOTTEN = 40  # until a period's weight has fallen to exp(−this).


class WaveInPeriods(SingleWave):
    """Each period is a frame. A recurrence of order n shows all its modes within 2n of them."""

    def __init__(
        self, model: Model, ring: Ring, k: float, expected: complex, scales: Scales
    ) -> None:
        super().__init__(model, ring, k, expected, scales)
        self._window = whole_relation(self.point).degree + 1
        self._settling = self.point.law.memory * len(model.fields)  # of the modes with exp(z) = 0

    def _durations(self) -> list[float]:
        shortest = self._settling + 2 * self._window + _SPARE_PERIODS
        return [shortest, 2 * shortest, 4 * shortest]

    def _steps(self, duration: float) -> dict[str, Any]:
        return {"save_every": 1}

    def _rates(self, amplitudes: Array, duration: float) -> Array:
        series = np.concatenate(amplitudes)[:, self._settling :]
        windows = sliding_window_view(series, self._window, axis=1).swapaxes(0, 1)
        if not (np.isfinite(windows).all() and windows.any()):
            return np.empty(0, complex)
        factors, parts = modes(windows.reshape(len(windows), -1), _FIT_NOISE)
        rates = np.log(factors[parts > _SMALLEST_MODE])
        # A frequency is known only up to whole turns, which matters next to ±π.
        return rates + 2j * np.pi * np.round((self.expected - rates).imag / (2 * np.pi))


def tier_gains(model: Model, omega: Array) -> tuple[Line, Array, Array]:
    """The line, and the complex gain from the demand to a tier: by the relation, and by a run.

    A pulse of demand runs through the line. Its transform Σ δ(t)·exp(−zt) converges if Re z is
    large enough, also for an unstable rule. The transfer functions give a tier's transform from
    those of its neighbours, and the run gives it directly.
    """
    point = point_of(model)
    law = point.law
    upstream, downstream = law.reach
    line = Line(2 * (upstream + downstream) + 1)
    tier = 2 * upstream + downstream  # counted from 0. It is farther from each end than it reads.
    z = max(spectrum(point, line).root.real, 0) + _DISCOUNT + 1j * omega
    periods = math.ceil(_FORGOTTEN / _DISCOUNT) + line.u * law.memory
    field = law.fields.index(law.passed_on)
    size = _PULSE * typical_sizes(point.steady())[field]

    def run(pulse: float) -> Array:
        drive: dict[str, Signal] = dict.fromkeys(law.noise, Noise(0))
        drive[law.passed_on] = Series([1, 2], [pulse, 0], hold=True)
        return simulate(fields_alone(model), line, periods, drive=drive, progress=False)._frames

    deviations = (run(size) - run(-size))[:, 1:] / (2 * size)
    transforms = np.einsum("zt,fts->fsz", np.exp(-np.outer(z, np.arange(periods))), deviations)
    relation = transfer_function(model)
    sources = [(term, transforms[field, tier + l]) for l, term in relation.terms.items()]
    for (name, source), term in relation.end_terms.items():
        if name == law.passed_on:
            sources.append((term, transforms[law.fields.index(source), -1]))
    gains = [[model.evaluate(term, z=each) for each in z.tolist()] for term, _ in sources]
    predicted = sum((np.array(g) * x for g, (_, x) in zip(gains, sources, strict=True)), 0 * z)
    return line, predicted, transforms[field, tier]
