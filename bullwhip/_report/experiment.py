"""The one simulation that shows a model at work."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._analysis.dispersion import dispersion
from .._model.errors import BullwhipError, DivergedError
from .._model.model import Model
from .._model.printing import latex_name
from .._model.topology import Ring
from .._paper_setup import NOISE, Setup
from .._simulation.run import Run
from .._simulation.simulate import simulate

_FRAMES = 400  # in a picture


class Experiment:
    """The paper's noisy market for a supply chain, and a bump on a ring for any other model.

    The paper's times and noise mean nothing in another model's units, so those come from its rates.
    """

    def __init__(self, model: Model, is_supply_chain: bool) -> None:
        self.model, self.in_the_market = model, is_supply_chain
        self.setting = "in the paper's set-up" if is_supply_chain else "of a small bump on a ring"

    @cached_property
    def run(self) -> Run | BullwhipError:
        try:
            return Setup().run(self.model) if self.in_the_market else self._on_a_ring()
        except BullwhipError as error:
            # The set-up is ours, so its failure is a finding about the model and not bad input.
            diverged = isinstance(error, DivergedError)
            reason = str(error).partition(" This error's")[0] if diverged else error
            return BullwhipError(f"{reason}\nbullwhip simulate takes other settings.")

    def describe(self, run: Run) -> str:
        """The set-up in words, with LaTeX between dollar signs."""
        field, u = latex_name(self.model.fields[0]), run.topology.u
        start = (
            f"A line of {u} suppliers starts at rest. The market's stock gets noise with the "
            f"standard deviation {NOISE.sd:g}, drawn anew every {NOISE.hold:g} (seed {run.seed})."
            if self.in_the_market
            else f"A ring of {u} sites starts at rest, but for a bump of ${field}$ at one site."
        )
        method = "Euler's method" if run.method == "euler" else f"The method {run.method}"
        return f"{start} {method} takes steps of {run.dt:.4g} up to the time {run.t_end:,g}."

    def close_up(self, run: Run) -> Run:
        """The run, or its continuation where its frames are too far apart to show the waves."""
        window = _round(2 * run.topology.u / self._rates[1])
        if run.t_end <= 3 * window:
            return run
        end = run.t_end + window
        return simulate(self.model, run.topology, end, initial=run, save_every=window / _FRAMES)

    @cached_property
    def _rates(self) -> tuple[float, float]:
        """The fastest growth of any wave, and the quickest change of any kind."""
        try:
            roots = dispersion(self.model).roots(np.linspace(0, np.pi, 51))
        except BullwhipError:  # A model without a linear theory can still be simulated.
            return 0.0, 1.0
        return float(roots.real.max()), float(np.nanmax(np.abs(roots))) or 1.0

    def _on_a_ring(self) -> Run:
        ring, (growth, quickest) = Ring(max(100, 4 * self.model._law.width)), self._rates
        growing = growth > 1e-9 * quickest
        t_end = min(20 / growth, 20_000 / quickest) if growing else ring.u / quickest
        rest = float(self.model._point.steady()[0])
        bump = rest + (abs(rest) or 1) / 30 * ((np.arange(ring.u) == ring.u // 2) - 1 / ring.u)
        initial = {self.model.fields[0]: bump}
        return simulate(self.model, ring, _round(t_end), initial=initial, seed=0)


def _round(time: float) -> float:
    return float(f"{time:.1g}")
