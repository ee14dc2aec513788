"""Stationary variances under a drive, and whether they stay within the linear theory."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping

import numpy as np
from numpy.polynomial import legendre

from bullwhip._base.errors import BullwhipError, warn
from bullwhip._base.numbers import Array
from bullwhip._model.sites.lattice import Lattice
from bullwhip._model.sites.signals import Noise, Signal, Sine, Target

from .gains import Gains
from .peak_gains import FrequencyResponse

MAX_NOISY_SITES = 2000  # that each have a noise of their own, at a cost that is quadratic
_NODES, _WEIGHTS = legendre.leggauss(16)
# The two highest Legendre coefficients of a panel's values, which tell what Gauss's rule misses.
_TAIL = (legendre.legvander(_NODES, 15)[:, -2:] * _WEIGHTS[:, None] * [14.5, 15.5]).T


def log_variances(chain: FrequencyResponse, drive: Mapping[Target, Signal]) -> Array:
    """ln Var by site and field, with site u+1 last. Independent signals add their variances."""
    law, u = chain.sites.point.law, chain.sites.u
    frequencies = [abs(signal.omega) for signal in drive.values() if isinstance(signal, Sine)]
    usable = all(isinstance(signal, Noise | Sine) for signal in drive.values())
    if not drive or not usable or len(set(frequencies)) < len(frequencies):
        raise BullwhipError(
            "A stationary spread needs a drive by Noise, or by Sines of different frequencies, "
            "as in {'lam': Noise(0.01)}. For a recorded demand, use replay_demand()."
        )
    gains = Gains(chain.sites, [target.name for target in drive if target.site is None])
    total = np.full((u + 1, len(law.fields)), -np.inf)
    for target, signal in drive.items():
        if isinstance(signal, Noise) and signal.sd:
            logs = _noise(chain, gains, target, signal.hold) + 2 * math.log(signal.sd)
        elif isinstance(signal, Sine) and signal.amplitude and signal.omega:
            [[logs]] = gains.logs(np.array([signal.omega]), target)
            logs = 2 * (logs + math.log(abs(signal.amplitude))) - math.log(2)
        else:
            continue
        total = np.logaddexp(total, logs)
    return total


def _noise(chain: FrequencyResponse, gains: Gains, target: Target, hold: float) -> Array:
    """ln of (1/π) ∫ |G|² S dω, with the spectrum S = hold · sinc²(ω hold/2) of held noise."""
    law = gains.point.law
    apart = target.site is None and target.name in law.noise
    if apart and gains.u > MAX_NOISY_SITES:
        raise BullwhipError(
            f"Each site has its own {target.name}, whose effects are added up for at most "
            f"{MAX_NOISY_SITES:,} sites. Use simulate(), or silence it with "
            f"{{{target.name!r}: Noise(0)}} and disturb single sites, as in ({target.name!r}, 1)."
        )
    # Their variance is known, and its integral would converge slowly.
    prescribed = ~gains.moving[gains.size : gains.size + gains.fields]
    period = 2 * np.pi / hold
    # Past this many of the spectrum's zeros, sin² is as good as its mean.
    cut = period * np.clip(np.ceil(4 * chain.scale / period), 12, 400)

    def log_density(x: Array) -> Array:
        """Beyond the cut, x runs to twice the cut while ω runs to infinity."""
        omega = np.where(x < cut, x, cut**2 / (2 * cut - x))
        spectrum = np.where(x < cut, hold * np.sinc(x / period) ** 2, 2 / (hold * cut**2))
        logs = 2 * np.vstack([*gains.logs(omega, target, apart)])
        logs[:, -1, prescribed] = -np.inf
        return logs + np.log(np.maximum(spectrum, 1e-300) / np.pi)[:, None, None]

    grid = chain.grid()
    points = [0, *grid[8::32], abs(chain.root.imag), *np.geomspace(min(grid[-1], cut), cut, 4)]
    ends = np.unique([*(x for x in points if x < cut), cut, 2 * cut])
    logs = _log_integral(log_density, ends, gains.size)
    if target.site is None and target.name in law.fields:
        logs[-1, law.fields.index(target.name)] = 0
    return logs


def _log_integral(log_density: Callable[[Array], Array], ends: Array, width: int) -> Array:
    """ln ∫ f for `width` functions at once, each to its own size. SciPy's rules would overflow."""
    panels, total, spent = np.column_stack([ends[:-1], ends[1:]]), np.array(-np.inf), 0

    def integrals(batch: Array) -> Iterable[tuple[Array, Array]]:
        radii = (batch[:, 1] - batch[:, 0]) / 2
        nodes = batch.mean(axis=1)[:, None] + radii[:, None] * _NODES
        for radius, logs in zip(
            radii, np.split(log_density(nodes.ravel()), len(batch)), strict=True
        ):
            top = np.maximum(logs.max(axis=0), -1e300)
            values = np.exp(logs - top) * radius
            whole, tail = np.tensordot(_WEIGHTS, values, 1), np.tensordot(_TAIL, values, 1)
            yield np.log(whole) + top, np.log(np.abs(tail).sum(axis=0)) + top

    with np.errstate(divide="ignore"):
        while len(panels):
            batches = np.array_split(panels, min(len(panels), 1 + len(panels) * width // 1_000_000))
            parts, errors = np.array([x for b in batches for x in integrals(b)]).swapaxes(0, 1)
            estimate = np.logaddexp(total, np.logaddexp.reduce(parts))
            missed = (errors - np.maximum(estimate, -1e300)).max(axis=(1, 2))
            rough, spent = missed > math.log(1e-5), spent + len(panels)
            if spent > 5000 and rough.any():
                warn(f"The variances have converged only to about {np.exp(missed).sum():.0e}.")
                return estimate
            total = np.logaddexp(total, np.logaddexp.reduce(parts[~rough]))
            low, high = panels[rough].T
            panels = np.column_stack([low, (low + high) / 2, (low + high) / 2, high]).reshape(-1, 2)
    return total


def warn_if_nonlinear(sites: Lattice, std: Array) -> None:
    """Warn if two standard deviations bend an equation by more than a tenth of its linear part."""
    fields, steady, size = sites.point.law.fields, sites.steady, std.size
    slopes = sites.linear().matrix()[:, :size]
    shifts = 2 * np.minimum(std, 1e100)
    overall = abs(slopes) @ shifts.ravel()
    rest, rounding = sites.rates(steady).T.ravel(), 1e-13 * (abs(slopes) @ np.abs(steady.T.ravel()))
    for n, field in enumerate(fields):
        shift = shifts * (np.arange(len(fields)) == n)
        linear, own = slopes @ shift.ravel(), abs(slopes) @ shift.ravel()
        allowed = 0.1 * np.where(own > 0, own, overall) + rounding
        for side in (1, -1):
            change = sites.rates(steady + side * shift.T).T.ravel() - rest
            bent = np.flatnonzero(~(np.abs(change - side * linear) <= allowed) & (overall > 0))
            if bent.size:
                site, equation = divmod(bent[std[bent // len(fields), n].argmax()], len(fields))
                label = "u+1" if site == sites.u else sites.topology.labels[site]
                warn(
                    "The predicted swings leave the range where the linear theory holds: "
                    f"{field} has a standard deviation of {std[site, n]:.3g} at site {label}, "
                    f"where the equation of {fields[equation]} is then far from linear. "
                    "Use simulate() for this drive."
                )
                return
