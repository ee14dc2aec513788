"""The length and the speed of the wave that emerges in a run."""

from __future__ import annotations

import math

import numpy as np

from .._model.model import Model
from .._model.numbers import Array
from .._model.topology import Ring, Topology
from .stepper import Stepper
from .stepping import METHODS


def emerging_wave(model: Model, topology: Topology, frames: Array) -> tuple[float, float]:
    """The peak of the first field's spatial spectrum, and how fast that wave's phase turns.

    The turning is read from d/dt in each frame, so frames may lie many periods apart.
    """
    u, ring = topology.u, isinstance(topology, Ring)
    frames = frames[:, :: max(1, frames.shape[1] // 50, frames.shape[1] * u // 200_000)]
    profiles = frames[0, :, :-1] - frames[0, :, :-1].mean(axis=1, keepdims=True)
    if u < 2 or not profiles.size or not np.abs(profiles).max() > 1e-12 * np.abs(frames[0]).max():
        return math.nan, math.nan
    size = np.abs(profiles).max()

    # A ring holds whole waves. A line is tapered, and padded to resolve any length.
    window, length = (1.0, u) if ring else (np.hanning(u + 2)[1:-1], 16 * u)
    spectra = np.fft.rfft(window * profiles / size, length)
    peak = 1 + int(np.argmax((np.abs(spectra[:, 1:]) ** 2).sum(axis=0)))
    k = 2 * np.pi * peak / length
    if 2 * peak == length:
        return 2.0, 0.0

    rates = _first_rates(model, topology, frames) / size
    rates -= rates.mean(axis=1, keepdims=True)
    wave, change = spectra[:, peak], (window * rates * np.exp(-1j * k * np.arange(u))).sum(axis=1)
    return 2 * np.pi / k, float(-np.vdot(wave, change).imag / np.vdot(wave, wave).real / k)


def _first_rates(model: Model, topology: Topology, frames: Array) -> Array:
    """d/dt of the first field in each frame: what one Euler step of length 1 adds to it."""
    stepper, rates = Stepper(model, topology, METHODS["euler"], {}, 0), []
    for state in frames.swapaxes(0, 1):
        stepper.state = state
        stepper.advance(0.0, 0, 1, 1.0)
        rates.append(stepper.state[0, :-1] - state[0, :-1])
    return np.array(rates)
