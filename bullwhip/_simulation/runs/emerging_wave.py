"""The length and the speed of the wave that emerges in a run."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np

from bullwhip._base.numbers import Array
from bullwhip._model.core.point import Point
from bullwhip._model.core.topology import Line, Ring, Topology
from bullwhip._model.expressions.symbols import Place
from bullwhip._model.sites.dataflow import RECALL
from bullwhip._simulation.general.past import Past
from bullwhip._simulation.stencil.stencil_source import is_in_a_row
from bullwhip._simulation.stencil.stepper import Stepper
from bullwhip._simulation.stencil.time_loop import METHODS

Wave = tuple[float, float]  # its length and its speed
_NONE = math.nan, math.nan
_LEAP = 2.0**40  # a step so long that the state's own size costs its rate no digits


def emerging_wave(
    point: Point, topology: Topology, frames: Array, past: Past | None = None
) -> Wave:
    """The peak of the first field's spatial spectrum, and how fast that wave's phase turns.

    The turning is read from d/dt in each frame, so frames may lie many periods apart. Where a
    frame does not tell that, since the equation reads the past, the run's last steps do.
    """
    if not isinstance(topology, Line | Ring):
        return _NONE
    if is_in_a_row(point, topology):
        return emerging_waves([point], topology, frames)[0]
    frames = _sampled(frames, topology.u)
    return _wave(topology, frames[0], partial(_general_rates, point, topology, frames), past)


def emerging_waves(points: Sequence[Point], topology: Topology, frames: Array) -> list[Wave]:
    """Of runs of like sites in a row, whose frames lie side by side as in a `Stepper`."""
    frames, lanes = _sampled(frames, topology.u), len(points)
    together = cache(partial(_row_rates, points, topology, frames))

    def rates(lane: int) -> Array:
        return together()[:, lane::lanes].copy()

    return [
        _wave(topology, frames[0, :, lane::lanes].copy(), partial(rates, lane))
        for lane in range(lanes)
    ]


def _sampled(frames: Array, u: int) -> Array:
    return frames[:, :: max(1, frames.shape[1] // 50, frames.shape[1] * u // 200_000)]


def _wave(
    topology: Topology, values: Array, rates: Callable[[], Array | None], past: Past | None = None
) -> Wave:
    u, ring = topology.u, isinstance(topology, Ring)
    if u < 2 or not values.size or not np.isfinite(values).all():
        return _NONE
    profiles = _centred(values[:, :-1])
    if not (size := np.abs(profiles).max()) > 1e-12 * np.abs(values).max():
        return _NONE

    # A ring holds whole waves. A line is tapered, and padded to resolve any length.
    window, length = (1.0, u) if ring else (np.hanning(u + 2)[1:-1], 16 * u)
    spectra = np.fft.rfft(window * profiles / size, length)
    peak = 1 + int(np.argmax((np.abs(spectra[:, 1:]) ** 2).sum(axis=0)))
    k = 2 * np.pi * peak / length
    if peak * u < length:  # What is longer than the chain cannot be told from a slope or a bump.
        return _NONE
    if 2 * peak == length:
        return 2.0, 0.0

    def component(rows: Array) -> Array:
        return (window * _centred(rows) / size * np.exp(-1j * k * np.arange(u))).sum(axis=-1)

    if (changes := rates()) is not None:
        wave = spectra[:, peak].conj()
        turning = (wave * component(changes)).imag.sum() / (np.abs(wave) ** 2).sum()
    elif past is not None:
        # Every row of a travelling wave turns alike. The strongest tells it best.
        turns = component(past.values[:, -1, :, :u]) * component(past.values[:, 0, :, :u]).conj()
        turns = turns[:, np.abs(turns).sum(axis=0).argmax()]
        span = (np.abs(turns) * np.diff(past.times)).sum()
        turning = (np.abs(turns) * np.angle(turns)).sum() / span if span else math.nan
    else:
        turning = math.nan
    return 2 * np.pi / k, float(-turning / k)


def _centred(rows: Array) -> Array:
    return rows - rows.mean(axis=-1, keepdims=True)


def _row_rates(points: Sequence[Point], topology: Topology, frames: Array) -> Array:
    """d/dt of the first field in each frame, from what one Euler step adds to it."""
    stepper, rates = Stepper(points, topology, METHODS["euler"], {}, [0]), []
    with np.errstate(all="ignore"):  # Some lanes may have diverged.
        for state in frames.swapaxes(0, 1):
            stepper.state = state
            stepper.advance(0.0, 0, 1, _LEAP)
            rates.append((stepper.state[0] - state[0])[: stepper.u] / _LEAP)
    return np.array(rates)


def _general_rates(point: Point, topology: Topology, frames: Array) -> Array | None:
    """The same by the dataflow, for all frames at once. None if it needs the past."""
    from bullwhip._model.sites.lattice import lattice

    sites, first = lattice(point, topology), Place(point.law.fields[0], 0, rate=True)
    needed = sites.flow.needed_for([first])
    late = (op.place for op in sites.flow.operations if op.kind == RECALL and op.place in needed)
    if any(sites.delay(place).any() for place in late):
        return None
    return sites.rows(frames, needed)[first][:, :-1]
