"""`lyapunov`: how fast nearby orbits part, by the tangent equations and repeated QR."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr
from scipy.stats import linregress, sem, t as student
from sympy import divisors

from bullwhip._base.errors import BullwhipError, warn
from bullwhip._base.numbers import Array
from bullwhip._base.results import Tabular
from bullwhip._model.core.model import Model
from bullwhip._model.core.topology import Ring, Topology
from bullwhip._simulation.runs.plan import plan
from bullwhip._simulation.runs.progress import progress_bar
from bullwhip._simulation.runs.run import Run

from .arguments import simulate_arguments
from .segments import first_measured, on_a_grid
from .tangent_frame import Frame

_BLOCKS = 10  # into which the measured time is cut

_SENTENCES = {
    "chaotic": "nearby orbits part exponentially",
    "neutral": "nearby orbits neither part nor meet, as far as this run can tell",
    "contracting": "nearby orbits meet, so the motion forgets its start",
    "unstable steady state": "the run never left it. Disturb it with initial= or drive=",
    "convective": "a disturbance grows, but only as it leaves the chain. Run until it is gone",
    "transient": "the motion still grows throughout the run. Run until it has saturated",
    "undecided": "the largest exponent has not converged. Run for longer",
}


@dataclass(frozen=True, eq=False, repr=False)
class Lyapunov(Tabular):
    """The `exponents`, largest first, each good to about its entry in `errors`.

    `converged` is false for one that still drifts. `verdict` reads the largest: "chaotic",
    "neutral", "contracting", "unstable steady state", "convective", "transient" or "undecided".
    `history` has the running estimates over `t`, and `run` is the orbit that they belong to.
    """

    exponents: Array
    errors: Array
    converged: Array
    verdict: str
    history: xr.DataArray
    run: Run

    def _layout(self) -> tuple[str, Sequence[str], Iterable[Sequence[object]]]:
        text = f"{self.verdict}: {_SENTENCES[self.verdict]}.\n{self.run}"
        columns = self.exponents.tolist(), self.errors.tolist(), self.converged
        rows = [
            (n, exponent, float(f"{error:.2g}"), "yes" if converged else "no")
            for n, (exponent, error, converged) in enumerate(zip(*columns, strict=True), 1)
        ]
        return text, ["n", "exponent", "error", "converged"], rows


def lyapunov(
    model: Model,
    topology: Topology,
    t_end: float,
    *,
    count: int = 1,
    progress: bool | None = None,
    **simulate_args: Any,
) -> Lyapunov:
    """The `count` largest Lyapunov exponents of the run that `simulate` would make.

    They are averaged from `measure_from` on, by default halfway. Under a drive, they compare
    orbits that feel the same signals. A conserved quantity on a ring adds an exponent 0.

    >>> import bullwhip as bw
    >>> found = bw.lyapunov(bw.supply_chain("A", T=0.5), bw.Ring(4), 2000, count=2, seed=0)
    >>> abs(found.exponents).round(2).tolist(), found.verdict
    ([0.0, 0.29], 'neutral')
    """
    arguments = simulate_arguments(simulate_args, "lyapunov", ["count", "progress"])
    base = on_a_grid(plan(model, topology, t_end, **arguments))
    frame = Frame(base, count)
    first = max(first_measured(base), frame.done)
    if base.steps - first < _BLOCKS:
        raise BullwhipError(
            f"Fewer than {_BLOCKS} steps lie between measure_from = {base.measure_from:g} and "
            "t_end, too few for an average. Lengthen the run."
        )
    edges = np.linspace(first, base.steps, _BLOCKS + 1).round().astype(int)
    saved = np.append(np.arange(first, base.steps, base.every), base.steps)
    marks = np.union1d(edges, saved)

    with closing(progress_bar(base.steps, "step", progress, frame.done)) as bar:
        stops = [
            (frame.carry_to(int(mark), bar), frame.growth, frame.state, frame.sites_grown())
            for mark in marks
        ]
    extremes, growth, states, reached = map(np.array, zip(*stops, strict=True))
    logs = growth - growth[0]
    logs = logs[:, np.argsort(-logs[-1], kind="stable")]
    times, at_edges = base.start + marks * base.dt, np.searchsorted(marks, edges)
    exponents, errors, converged = _estimates((marks + 1) * base.dt, logs, at_edges)

    verdict = _verdict(exponents[0], errors[0], converged[0])
    blocks = np.split(extremes[1:], at_edges[1:-1])
    swings = [np.ptp(block, axis=(0, 1)).max() for block in blocks]
    # On an open chain, growth that is being swept out looks steady until it is gone.
    receding = (np.diff(reached[at_edges[:: _BLOCKS // 2]]) < -1).all()
    if exponents[0] > 0 and receding and not isinstance(topology, Ring):
        verdict, converged[0] = "convective", False
    elif verdict == "chaotic" and np.ptp(states, axis=0).max() <= 1e-12 * np.abs(states).max():
        verdict = "unstable steady state"
    elif verdict == "chaotic" and (np.diff(swings) > 0).all():
        verdict, converged[0] = "transient", False
    elif verdict == "chaotic" and isinstance(topology, Ring):
        _warn_of_symmetry(frame.state[:, :-1])

    kept = np.isin(marks, saved)
    run = replace(
        frame.last,
        model=model,
        save_every=base.every * base.dt,
        measure_from=float(times[0]),
        _times=times[kept],
        _frames=np.ascontiguousarray(states[kept].swapaxes(0, 1)),
        _extremes=np.array([extremes[1:, 0].min(axis=0), extremes[1:, 1].max(axis=0)]),
        _past=frame.past,
    )
    history = xr.DataArray(
        logs[1:] / (times[1:, None] - times[0]),
        {"t": times[1:], "n": np.arange(1, len(exponents) + 1)},
        name="exponent",
    )
    return Lyapunov(exponents, errors, converged, verdict, history, run)


def _warn_of_symmetry(state: Array) -> None:
    """Floats keep a symmetry of the start exactly, however unstable it is."""
    u = state.shape[1]
    shifts = (shift for shift in divisors(u)[:-1] if (np.roll(state, shift, 1) == state).all())
    if shift := next(shifts, None):
        warn(
            f"The state repeats exactly every {shift} site(s), so the exponent may only tell that "
            "this symmetry is unstable. Add a small random disturbance to initial=."
        )


def _estimates(times: Array, growth: Array, edges: Array) -> tuple[Array, Array, Array]:
    """The means over the blocks, their errors, and whether they are free of drift."""
    span = times[-1] - times[0]
    blocks = np.diff(growth[edges], axis=0) / np.diff(times[edges])[:, None]
    # Growth by a factor of e over the whole span may be a mere fluctuation of the vector's length.
    errors = student.ppf(0.975, _BLOCKS - 1) * sem(blocks) + 1 / span
    # Equal exponents make vectors grow by a power of t as well, which adds p/t to every block.
    # Fitted slopes show that better than the blocks' ends, where the length swings with the phase.
    curves = np.column_stack([np.log(times), growth])
    fading, *slopes = np.transpose(
        [
            np.polyfit(times[a : b + 1] - times[a], curves[a : b + 1], 1)[0]
            for a, b in pairwise(edges)
        ]
    )
    fits = [linregress(fading, column) for column in slopes]
    bias = np.array([abs(fit.slope) * fading.mean() if fit.pvalue < 0.01 else 0 for fit in fits])
    return growth[-1] / span, errors + bias, bias <= errors


def _verdict(largest: float, error: float, converged: bool) -> str:
    if largest < -2 * error:
        return "contracting"
    if not converged or error < abs(largest) <= 2 * error:
        return "undecided"
    if largest > error:
        return "chaotic"
    return "neutral"
