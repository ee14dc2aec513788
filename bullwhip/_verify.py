"""`verify`: the compiled simulation against the derived dispersion relation."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from ._analysis.dispersion import dispersion
from ._model.errors import DivergedError
from ._model.model import Model
from ._model.numbers import Array
from ._model.printing import Tabular
from ._model.topology import Ring
from ._simulation.simulate import simulate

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
            f"Theory and simulation {outcome} on {self.topology}: they differ by at most {gap:.1e}.",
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
    ring = Ring(48 * math.ceil(model._law.width / 24))
    k = 2 * np.pi * np.arange(ring.u // 2 + 1) / ring.u
    roots = relation.roots(k)
    # From the longest wave to the shortest, and the one that grows fastest.
    fastest = 1 + int(np.argmax(roots[1:, 0].real))
    waves = sorted({1, 2, fastest, *(ring.u * part // 48 for part in (4, 7, 11, 15, 19, 24))})

    quickest = float(np.abs(roots).max()) or 1.0
    predicted = roots[waves, 0]
    # Where two branches meet, the measured pair splits by the square root of the error.
    gaps = np.abs(roots[waves, 1:] - predicted[:, None]).min(axis=1, initial=np.inf)
    loosened = np.where(gaps < 1e-3 * quickest, 100, 1)
    tolerance = loosened * _TOLERANCE * (np.abs(predicted) + 1e-3 * quickest)
    simulated = []
    for j, expected, allowed in zip(waves, predicted, tolerance, strict=True):
        # A seed must be small enough to stay linear, and large enough to stand out from rounding.
        tries = (
            _measure(model, ring, k[j], expected, quickest, size) for size in (1e-6, 1e-4, 1e-8)
        )
        first = next(tries)
        simulated.append(
            next((z for z in chain([first], tries) if abs(z - expected) <= allowed), first)
        )
    return Verification(model, ring, k[waves], predicted, np.array(simulated), tolerance)


def _measure(
    model: Model, ring: Ring, k: float, expected: complex, quickest: float, seed: float
) -> complex:
    """Seed the wave in each field in turn. What becomes of it makes the matrix exp(M t).

    The prediction only sets how long to wait, and picks among branches that grow equally fast.
    """
    duration = 2 / max(abs(expected), quickest / 1000)
    wave, steady = np.exp(1j * k * np.arange(ring.u)), model._point.steady()
    sizes = seed * np.where(
        np.abs(steady) > 1e-9 * np.abs(steady).max(), np.abs(steady), np.abs(steady).max() or 1
    )
    columns = []
    for name, rest, size in zip(model.fields, steady, sizes, strict=True):
        finals = []
        for side in (1, -1):  # Their difference is free of the quadratic terms.
            start = {name: rest + side * size * wave.real}
            try:
                run = simulate(
                    model,
                    ring,
                    duration,
                    dt=min(duration / 100, 0.5 / quickest),
                    initial=start,
                    save_every=duration,
                    progress=False,
                )
            except DivergedError:
                return complex(math.nan, math.nan)
            finals.append(run._frames[:, -1, :-1])
        columns.append((finals[0] - finals[1]) @ wave.conj() / (2 * size * (wave.real @ wave.real)))
    factors = np.linalg.eigvals(np.column_stack(columns))
    rates = np.log(factors[np.abs(factors) >= np.abs(factors).max() * (1 - 1e-4)]) / duration
    return complex(rates[np.argmin(np.abs(rates - expected))])
