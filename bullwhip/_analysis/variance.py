"""Stationary variances under a drive, and whether they stay within the linear theory."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping

import numpy as np
from flint import fmpq
from scipy.integrate import quad_vec
from scipy.special import logsumexp

from .._model.errors import BullwhipError, warn
from .._model.exact import PRECISIONS, precision, to_float
from .._model.jacobian import resting_values, slopes
from .._model.model import Model
from .._model.numbers import Array
from .._model.signals import Noise, Signal, Sine, Target
from .frequency import FrequencyResponse


def log_variances(chain: FrequencyResponse, drive: Mapping[Target, Signal]) -> Array:
    """ln Var by site and field, with site u+1 last. Independent signals add their variances."""
    fields = chain.model.fields
    frequencies = [abs(signal.omega) for signal in drive.values() if isinstance(signal, Sine)]
    usable = all(isinstance(s, Noise | Sine) and t.name in fields for t, s in drive.items())
    if not drive or not usable or len(set(frequencies)) < len(frequencies):
        raise BullwhipError(
            "A stationary spread needs fields driven by Noise, or by Sines of different "
            "frequencies, as in {'lam': Noise(0.01)}. For a recorded demand, use replay_demand()."
        )
    prescribed = [fields.index(target.name) for target in drive if target.site is None]
    parts = []
    for target, signal in drive.items():
        if isinstance(signal, Noise):
            size, logs = signal.sd**2, _noise(chain, target, prescribed, signal.hold)
        elif isinstance(signal, Sine):
            size, logs = (
                signal.amplitude**2 / 2 * bool(signal.omega),
                2 * chain.log_gain(signal.omega, target, prescribed),
            )
        parts.append(logs + (math.log(size) if size else -math.inf))
    return np.logaddexp.reduce(parts)


def _noise(
    chain: FrequencyResponse, target: Target, prescribed: Collection[int], hold: float
) -> Array:
    """ln of (1/π) ∫ |G|² S dω, with the spectrum S = hold · sinc²(ω hold/2) of held noise."""
    period = 2 * np.pi / hold
    # Past this many of the spectrum's zeros, sin² is as good as its mean.
    cut = period * np.clip(np.ceil(4 * chain.scale / period), 20, 400)

    def log_density(omega: float) -> Array:
        spectrum = hold * np.sinc(omega / period) ** 2 if omega < cut else 2 / (hold * omega**2)
        logs = 2 * chain.log_gain(omega, target, prescribed) + math.log(
            max(spectrum, 1e-300) / np.pi
        )
        logs[
            -1, prescribed
        ] = -np.inf  # Their variance is known, and its integral converges slowly.
        return logs

    # A rough integral scales every entry to order one, so that one tolerance suits them all.
    grid = chain.grid()
    rough = np.full((chain.system.u + 1, chain.system.fields), -np.inf)
    for part, widths in zip(
        np.array_split(grid, 20), np.array_split(np.gradient(grid), 20), strict=True
    ):
        logs = np.array([log_density(omega) for omega in part]) + np.log(widths)[:, None, None]
        with np.errstate(divide="ignore"):
            rough = np.logaddexp(rough, logsumexp(logs, axis=0))
    unit = np.where(np.isfinite(rough), rough, 0)

    points = sorted({*grid[10::20], cut, *np.geomspace(min(grid[-1], cut), cut, 12)})
    total, error = quad_vec(
        lambda omega: np.exp(np.minimum(log_density(omega) - unit, 600)),
        *(0, np.inf),
        epsabs=1e-7,
        epsrel=0,
        norm="max",
        points=points,
        cache_size=1e9,
        limit=3000,
    )
    if error > 1e-4:
        warn(f"The variances have converged only to about {error:.0e} of their size.")
    with np.errstate(divide="ignore"):
        logs = np.log(np.maximum(total, 0)) + unit
    if target.site is None:
        logs[-1, chain.model.fields.index(target.name)] = 0
    return logs


def warn_if_nonlinear(model: Model, std: Array) -> None:
    """Warn if two standard deviations bend an equation by more than a tenth of its linear part."""
    law, point = model._law, model._point
    for n, field in enumerate(model.fields):
        for at_end, spread in ((False, float(std[:-1, n].max())), (True, float(std[-1, n]))):
            for name, rate in [*law.rates.items(), *law.at_end.items()]:
                read = {
                    place.symbol: slope
                    for (_, place), slope in slopes(law, {name: rate}).items()
                    if place.field == field and (place.offset is None) == at_end
                }
                if not (read and spread):
                    continue
                rest = resting_values(point, rate, PRECISIONS[0])
                gradient = point.floats(list(read.values()))
                bends = []
                for shift in (side * 2 * min(spread, 1e100) for side in (1, -1)):
                    with precision(PRECISIONS[0]):
                        moved = rest | {s: rest[s] + fmpq(*shift.as_integer_ratio()) for s in read}
                        [after], [before] = (
                            point.enclose([rate], PRECISIONS[0], at) for at in (moved, rest)
                        )
                        change = to_float(after - before)
                    bends.append(
                        abs(change - gradient.sum() * shift) / np.abs(gradient * shift).sum()
                        if gradient.any()
                        else 0
                    )
                if not max(bends) <= 0.1:
                    site = "site u+1" if at_end else f"site {std[:-1, n].argmax() + 1}"
                    warn(
                        f"The predicted swings leave the range where the linear theory holds: {field} "
                        f"has a standard deviation of {spread:.3g} at {site}, over which the equation "
                        f"of {name} is far from linear. Use simulate() for this drive."
                    )
                    return
