"""The time step: chosen, or checked, from the model's linear rates and from the drive."""

from __future__ import annotations

import math
from collections.abc import Collection
from fractions import Fraction

import numpy as np

from .._model.errors import BullwhipError, warn
from .._model.jacobian import slopes, wave_matrices
from .._model.model import Model
from .._model.numbers import Array
from .._model.signals import Signal
from .._model.topology import Ring, Topology
from .stepping import METHODS, Method


def linear_rates(model: Model, topology: Topology) -> Array:
    """A sample of the complex rates z that a step must follow."""
    law, count = model._law, 32 + 4 * sum(model._law.reach)
    k = np.linspace(0, np.pi, count + 1)
    if isinstance(topology, Ring):
        k = np.unique(np.floor(k * topology.u / (2 * np.pi) + 1e-9)) * 2 * np.pi / topology.u
    rates = np.linalg.eigvals(wave_matrices(model._point, k)).ravel()
    if isinstance(topology, Ring):
        return rates
    own = [slope for (name, place), slope in slopes(law, law.at_end).items() if place.field == name]
    return np.append(rates, np.nan_to_num(model._point.floats(own), posinf=0, neginf=0))


def choose_step(rates: Array, method: Method, signals: Collection[Signal], span: float) -> float:
    """A round step that resolves the fastest rate, and ends on the jumps of the drive if it can."""
    fastest = float(np.abs(rates).max())
    by_rates = min((0.1 if method.order > 1 else 0.01) / max(fastest, 1e-300), span / 100)
    longest = min([by_rates, *(signal._longest_step() for signal in signals)])
    power = Fraction(10) ** math.floor(math.log10(longest) + 1e-9)
    step = max(digit * power for digit in (1, 2, 5) if digit * power <= longest * (1 + 1e-8))

    spacings = [Fraction(f"{s:.12g}") for signal in signals if (s := signal._jump_spacing())]
    if spacings:
        scale = math.lcm(*(spacing.denominator for spacing in spacings))
        grid = Fraction(math.gcd(*(int(spacing * scale) for spacing in spacings)), scale)
        if grid % step and grid >= step / 20:
            step = grid / math.ceil(grid / Fraction(longest) - Fraction(1, 10**9))
    return float(step)


def check_step(dt: float, rates: Array, name: str, signals: Collection[Signal]) -> None:
    method, x = METHODS[name], rates * dt
    with np.errstate(all="ignore"):
        gain, true_gain = np.abs(method.amplification(x)), np.exp(x.real)
    invented = ~(gain <= np.maximum(true_gain, 1) * np.where(np.abs(x) > 1, 1, 1.1))
    suggestion = f"Use dt={choose_step(rates, method, signals, math.inf):g}, or leave dt out."
    if invented.any() or np.abs(x).max() > 3:
        raise BullwhipError(
            f"dt = {dt:g} is too large for {name}: the model has rates up to "
            f"{np.abs(rates).max():.3g}, and the method would make waves grow on its own. {suggestion}"
        )
    # Euler's method always moves a limit by about dt/2, which only matters if it is visible.
    coarse = np.abs(x).max() > 0.05
    if coarse and true_gain.max() <= 1 + 1e-12 and gain.max() - 1 > 1e-3 * np.abs(x).max():
        warn(f"With dt = {dt:g}, {name} makes waves grow that decay in the model. {suggestion}")
    for signal in signals:
        if dt > signal._coarsest_step() * (1 + 1e-9):
            warn(f"dt = {dt:g} steps over the detail of {signal}, which distorts it. {suggestion}")
