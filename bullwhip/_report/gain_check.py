"""The gains of a finite chain against a simulation, where single waves cannot check them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bullwhip._analysis.stability.response import Response
from bullwhip._base.errors import BullwhipError
from bullwhip._base.numbers import Array
from bullwhip._base.results import Printed
from bullwhip._model.core.model import point_of
from bullwhip._model.sites.lattice import lattice
from bullwhip._model.sites.signals import Noise, Sine
from bullwhip._simulation.runs.run import Run
from bullwhip._simulation.runs.simulate import simulate

_TOLERANCE = 1e-3
_LARGEST_SWING = 1e-5  # of the steady value: small enough to stay linear
_MOST_GAIN = 6  # as a power of ten. Past it, the input would drown in rounding.
_MOST_UPDATES = 3e7  # of a site


@dataclass(frozen=True, repr=False)
class GainCheck(Printed):
    omega: float
    predicted: Array
    simulated: Array

    @property
    def error(self) -> float:
        return _distance(self.simulated, self.predicted)

    @property
    def agrees(self) -> bool:
        return self.error <= _TOLERANCE

    def __str__(self) -> str:
        return (
            f"Theory and simulation {'agree' if self.agrees else 'DISAGREE'} on each site's gain "
            f"for a small swing with the period {2 * math.pi / self.omega:.4g}: they differ by at "
            f"most {self.error:.1e} of it."
        )


def check_gains(response: Response, decay: float) -> GainCheck:
    """Drive the end with a small sine until the chain, whose slowest rate is `decay`, settles."""
    model, topology = response.model, response.topology
    if (largest := response.log10_peak_gain.max()) > _MOST_GAIN:
        raise BullwhipError("The gains are too large to be measured. Check a shorter chain.")
    omega = float(response.peak_omega[response.log10_peak_gain.argmax()]) or decay / topology.u
    rest = lattice(point_of(model), topology).steady[model.fields.index(response.output)]
    size = _LARGEST_SWING * (np.abs(rest).max() or 1) / 10 ** max(largest, 0)
    drive = dict.fromkeys(point_of(model).law.noise, Noise(0)) | {response.input: Sine(size, omega)}
    predicted, period = response.gain(omega), 2 * math.pi / omega

    run = simulate(model, topology, period / 16, drive=drive, seed=0, progress=False)
    earlier = np.full_like(predicted, math.nan)
    while (start := 2 * run.t_end + 10 / decay) + period < _MOST_UPDATES * run.dt / topology.u:
        run = simulate(model, topology, start, initial=run, save_every=start, progress=False)
        end, every = start + period, period / 16
        run = simulate(model, topology, end, initial=run, save_every=every, progress=False)
        measured = _swing(run, response.output, omega) / size
        if _distance(measured, earlier) < _TOLERANCE / 10:
            return GainCheck(omega, predicted, measured)
        earlier = measured
    raise BullwhipError("This chain settles too slowly for a quick measurement of its gains.")


def _swing(run: Run, field: str, omega: float) -> Array:
    """Each site's amplitude at this frequency, by least squares."""
    phases, values = omega * run._times, run._frames[run.model.fields.index(field), :, :-1]
    basis = np.column_stack([np.sin(phases), np.cos(phases), np.ones_like(phases)])
    return np.hypot(*np.linalg.lstsq(basis, values - values[0])[0][:2])


def _distance(gains: Array, others: Array) -> float:
    """Relative, except where a gain is too faint to measure."""
    return float(np.max(np.abs(gains - others) / np.maximum(others, 1e-3)))
