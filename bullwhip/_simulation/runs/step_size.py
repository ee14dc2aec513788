"""The time step: chosen, or checked, from the model's linear rates and from the drive."""

from __future__ import annotations

import math
from collections.abc import Collection
from fractions import Fraction
from functools import lru_cache

import numpy as np
import sympy as sp

from bullwhip._base.errors import BullwhipError, warn
from bullwhip._base.numbers import Array
from bullwhip._model.core.jacobian import slopes, wave_matrices
from bullwhip._model.core.law import Law
from bullwhip._model.core.point import Point
from bullwhip._model.core.topology import Ring, Topology
from bullwhip._model.expressions.symbols import Place
from bullwhip._model.sites.signals import Noise, Signal
from bullwhip._simulation.stencil.time_loop import METHODS, Method

from .stiffness import quickest_rate


def typical_sites(point: Point, topology: Topology) -> list[Point]:
    """The values at the sites where some parameter is least or greatest."""
    if not point.site_values:
        return [point]
    from bullwhip._model.sites.lattice import lattice

    columns = {
        int(n) for array in point.site_values.values() for n in (array.argmin(), array.argmax())
    }
    return [lattice(point, topology).point_at(column) for column in sorted(columns)]


def linear_rates(point: Point, topology: Topology) -> Array:
    """A sample of the complex rates z that a step must follow. Delays are left out."""
    law, count = point.law, 32 + 4 * sum(point.law.reach)
    k = np.linspace(0, np.pi, count + 1)
    if isinstance(topology, Ring):
        k = np.unique(np.floor(k * topology.u / (2 * np.pi) + 1e-9)) * 2 * np.pi / topology.u
    rates = np.linalg.eigvals(wave_matrices(point, k)).ravel()
    if isinstance(topology, Ring):
        return rates
    own = [slope for (name, place), slope in slopes(law, law.at_end).items() if place.field == name]
    return np.append(rates, np.nan_to_num(point.floats(own), posinf=0, neginf=0))


def braking_step(point: Point) -> float:
    """The longest step that cannot overshoot a limit, such as a full buffer.

    The steady state does not feel such a limit, so each branch of a Min or Max is tried in turn.
    """
    braking = -np.nan_to_num(point.floats(_branch_slopes(point.law)), posinf=0, neginf=0)
    return 1 / fastest if (fastest := float(braking.max(initial=0))) > 0 else math.inf


@lru_cache(maxsize=256)
def _branch_slopes(law: Law) -> list[sp.Expr]:
    found = []
    for name, rate in law.rates.items():
        rate, own = law.expand(rate), Place(name, 0)
        for switch in rate.atoms(sp.Min, sp.Max):
            for branch in [arg for arg in switch.args if arg.has(own.symbol)]:
                found += [
                    slopes(law, {name: rate.xreplace({switch: branch})}).get((name, own), sp.S(0))
                ]
    return found


def longest_adaptive_step(rates: Array, signals: Collection[Signal], span: float) -> float:
    """Error control cannot see a deviation below its tolerance, nor a sine that a step skips."""
    fastest = max(float(np.abs(rates).max()), 1e-300)
    return min([2 / fastest, span, *(signal._coarsest_step() for signal in signals)])


def choose_step(rates: Array, method: Method, signals: Collection[Signal], most: float) -> float:
    """A round step that resolves the fastest rate, and ends on the jumps of the drive if it can."""
    fastest = float(np.abs(rates).max())
    by_rates = min((0.1 if method.order > 1 else 0.01) / max(fastest, 1e-300), most)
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


def step_for(
    point: Point,
    topology: Topology,
    name: str,
    dt: float | None,
    signals: Collection[Signal],
    span: float,
    start: Array | None,
) -> float:
    """The step, or for an adaptive method the longest one. `start` is a state away from rest."""
    points = typical_sites(point, topology)
    rates = np.concatenate([linear_rates(point, topology) for point in points])
    braking = min(map(braking_step, points))
    if name not in METHODS:
        return min(dt or longest_adaptive_step(rates, signals, span), braking)
    if dt is None:
        dt = choose_step(rates, METHODS[name], signals, min(span / 100, braking / 5))
        quickest = 0 if start is None else quickest_rate(point, start[:, None])
        return (
            dt
            if quickest * dt < 0.5
            else choose_step(np.array([quickest]), METHODS[name], signals, dt)
        )
    if dt > braking * (1 + 1e-9):
        raise BullwhipError(
            f"dt = {dt:g} is too large: one step could carry a field past a limit that the "
            f"equations set by Min or Max. Use dt={braking / 2:.2g} or less, or leave dt out."
        )
    _check_step(dt, rates, name, signals)
    return dt


def jumps_within_steps(signals: Collection[Signal], start: float, end: float, dt: float) -> bool:
    """Whether a drive jumps between the ends of a step, which would cost the method its order.

    A signal that is finer than the step has been warned of, and is only sampled.
    """
    for signal in [s for s in signals if dt <= s._coarsest_step() * (1 + 1e-9)]:
        last = min(end, start + 100 * signal.hold) if isinstance(signal, Noise) else end
        jumps = signal._jumps(start, last)
        steps = (jumps[(start < jumps) & (jumps < end)] - start) / dt
        if (np.abs(steps - np.rint(steps)) > 1e-6 + 1e-14 * end / dt).any():
            return True
    return False


def check_afterwards(point: Point, frames: Array, dt: float) -> None:
    """An automatic step suits the steady state and the start, but the run may have left both."""
    if (quickest := quickest_rate(point, frames)) * dt > 1:
        warn(
            f"The run reached states with rates of about {quickest:.2g}, which the step "
            f"{dt:g} cannot follow, so its numbers may be wrong. Repeat it with rtol=1e-8, or "
            f"with dt={0.1 / quickest:.1g}."
        )


def _check_step(dt: float, rates: Array, name: str, signals: Collection[Signal]) -> None:
    method, x = METHODS[name], rates * dt
    with np.errstate(all="ignore"):
        gain, true_gain = np.abs(method.amplification(x)), np.exp(x.real)
    invented = ~(gain <= np.maximum(true_gain, 1) * np.where(np.abs(x) > 1, 1, 1.1))
    suggestion = f"Use dt={choose_step(rates, method, signals, math.inf):g}, or leave dt out."
    if invented.any() or np.abs(x).max() > 3:
        raise BullwhipError(
            f"dt = {dt:g} is too large for {name}: the model has rates up to "
            f"{np.abs(rates).max():.3g}, and the method would make waves grow on its own. "
            + suggestion
        )
    # Euler's method always moves a limit by about dt/2, which only matters if it is visible.
    coarse = np.abs(x).max() > 0.05
    if coarse and true_gain.max() <= 1 + 1e-12 and gain.max() - 1 > 1e-3 * np.abs(x).max():
        warn(f"With dt = {dt:g}, {name} makes waves grow that decay in the model. {suggestion}")
    for signal in signals:
        if dt > signal._coarsest_step() * (1 + 1e-9):
            warn(f"dt = {dt:g} steps over the detail of {signal}, which distorts it. {suggestion}")
