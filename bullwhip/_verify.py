"""`verify`: the compiled simulation against the derived dispersion relation."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bullwhip._analysis.numeric.mode_decomposition import modes
from bullwhip._analysis.numeric.rightmost_roots import NO_ROOT
from bullwhip._analysis.waves.dispersion import dispersion
from bullwhip._base.errors import DivergedError
from bullwhip._base.numbers import Array
from bullwhip._base.results import Tabular
from bullwhip._model.core.model import Model, point_of
from bullwhip._model.core.topology import Ring
from bullwhip._model.sites.signals import Noise
from bullwhip._simulation.runs.simulate import simulate
from bullwhip._simulation.runs.step_size import braking_step

_TOLERANCE = 1e-5  # of |z|. The measurement itself is good to about 1e-8 for a smooth model.


@dataclass(frozen=True, eq=False, repr=False)
class Verification(Tabular):
    """The leading complex rate z of single waves on a ring, `predicted` and `simulated`.

    The real part is the growth rate, and the imaginary part the frequency.
    """

    model: Model
    topology: Ring
    wavenumbers: Array
    predicted: Array
    simulated: Array
    tolerance: Array

    @property
    def agrees(self) -> bool:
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

    Both sides stem from the same equations, so this checks the derivation and the kernel. It
    cannot tell whether the equations are the ones that were meant.

    >>> import bullwhip as bw
    >>> bw.verify(bw.supply_chain("D", c0=0.9)).agrees
    True
    """
    relation = dispersion(model)
    ring = Ring(48 * math.ceil(point_of(model).law.width / 24))
    k = 2 * np.pi * np.arange(ring.u // 2 + 1) / ring.u
    roots = relation.roots(k)
    # From the longest wave to the shortest, and the one that grows fastest.
    fastest = 1 + int(np.argmax(roots[1:, 0].real))
    waves = sorted({1, 2, fastest, *(ring.u * part // 48 for part in (4, 7, 11, 15, 19, 24))})

    quickest = (
        relation._branches.scale if point_of(model).law.delays else float(np.abs(roots).max())
    )
    quickest = quickest or 1.0
    predicted = roots[waves, 0]
    # Where two branches meet, the measured pair splits by the square root of the error.
    gaps = np.abs(roots[waves, 1:] - predicted[:, None]).min(axis=1, initial=np.inf)
    loosened = np.where(gaps < 1e-3 * quickest, 100, 1)
    tolerance = loosened * _TOLERANCE * (np.abs(predicted) + 1e-3 * quickest)
    simulated = []
    for j, expected, allowed in zip(waves, predicted, tolerance, strict=True):
        tries = (_measure(model, ring, k[j], expected, quickest, sizes) for sizes in _seeds(model))
        first = next(tries)
        simulated.append(
            next((z for z in chain([first], tries) if np.abs(z - expected) <= allowed), first)
        )
    return Verification(model, ring, k[waves], predicted, np.array(simulated), tolerance)


def _seeds(model: Model) -> list[Array]:
    """Sizes by field. A seed must stay linear, and yet stand out from rounding."""
    steady = np.abs(point_of(model).steady())
    units = np.where(steady > 1e-9 * steady.max(), steady, steady.max() or 1)
    # An equation may bend over a range that has nothing to do with the steady value.
    return [*(size * units for size in (1e-6, 1e-4, 1e-8)), np.full(len(units), 1e-3)]


def _measure(
    model: Model, ring: Ring, k: float, expected: complex, quickest: float, sizes: Array
) -> complex:
    """Seed the wave in each field in turn, and find the modes in what becomes of it.

    The prediction only sets how long to wait, and picks among branches that grow equally fast.
    """
    duration = 2 / max(abs(expected), quickest / 1000)
    delay = float(point_of(model).floats(point_of(model).law.delays).max(initial=0))
    # A delay brings endless further modes. Most die within a few delays, and the rest are fitted.
    frames = 120 if delay else 1
    duration = max(duration, 12 * delay)
    pace = max(2 * quickest, 2 / braking_step(point_of(model)))
    steps = frames * math.ceil(max(400 if delay else 100, duration * pace) / frames)
    wave, steady = np.exp(1j * k * np.arange(ring.u)), point_of(model).steady()
    columns = []
    for name, rest, size in zip(model.fields, steady, sizes, strict=True):
        runs = []
        for side in (1, -1):  # Their difference is free of the quadratic terms.
            try:
                run = simulate(
                    model,
                    ring,
                    duration,
                    dt=duration / steps,
                    initial={name: rest + side * size * wave.real},
                    drive=dict.fromkeys(point_of(model).law.noise, Noise(0)),
                    save_every=duration / frames,
                    progress=False,
                )
            except DivergedError:
                return NO_ROOT
            runs.append(run._frames[:, :, :-1])
        columns.append((runs[0] - runs[1]) @ wave.conj() / (2 * size * (wave.real @ wave.real)))
    if delay:
        series = np.concatenate(columns / sizes[:, None] * sizes[:, None, None])[:, frames // 3 :]
        windows = sliding_window_view(series, frames // 3, axis=1).swapaxes(0, 1)
        factors, parts = modes(windows.reshape(len(windows), -1), 1e-8)
        factors = factors[parts > 1e-3]
    else:  # The columns make the matrix exp(M t).
        factors = np.linalg.eigvals(np.column_stack([column[:, -1] for column in columns]))
    if not factors.size:
        return NO_ROOT
    level = np.abs(factors) >= np.abs(factors).max() * (1 - 1e-4 / frames)
    rates = np.log(factors[level]) * frames / duration
    return complex(rates[np.argmin(np.abs(rates - expected))])
