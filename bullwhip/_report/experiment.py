"""The one simulation that shows a model at work."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from bullwhip._base.errors import BullwhipError
from bullwhip._model.core.model import point_of
from bullwhip._model.core.topology import Line, Ring
from bullwhip._model.expressions.printing import latex_name
from bullwhip._paper_setup import NOISE, Setup
from bullwhip._simulation.runs.plan import Relative
from bullwhip._simulation.runs.run import Run
from bullwhip._simulation.runs.simulate import simulate

from .findings import Findings, attempt

_FRAMES = 400  # in a picture


class Experiment:
    """The paper's noisy market for an open supply chain, and else a bump at one site.

    The paper's times and noise mean nothing in another model's units, so those come from its rates.
    """

    def __init__(self, findings: Findings) -> None:
        self.findings, self.model = findings, findings.model
        ring = Ring(max(100, 4 * point_of(self.model).law.width))
        usual = Line(Setup.suppliers) if findings.is_supply_chain else ring
        self.topology = findings.topology or usual
        self.in_the_market = findings.is_supply_chain and not isinstance(self.topology, Ring)
        self._shape = type(self.topology).__name__.lower()
        if not self.in_the_market:
            self.setting = f"of a small bump on a {self._shape}"
        else:
            papers = self.topology == usual
            self.setting = "in the paper's set-up" if papers else "in the paper's noisy market"

    @cached_property
    def run(self) -> Run | BullwhipError:
        try:
            return self._in_the_market() if self.in_the_market else self._from_a_bump()
        except BullwhipError as error:
            # The set-up is ours, so its failure is a finding about the model and not bad input.
            reason = f"{error.cause} {error.remedy}".rstrip()
            return BullwhipError(f"{reason}\nbullwhip simulate takes other settings.")

    def describe(self, run: Run) -> str:
        """The set-up in words, with LaTeX between dollar signs."""
        field, chain = latex_name(self.model.fields[0]), f"A {self._shape} of {run.topology.u:,}"
        start = (
            f"{chain} suppliers starts at rest. The market's stock gets noise with the "
            f"standard deviation {NOISE.sd:g}, drawn anew every {NOISE.hold:g} (seed {run.seed})."
            if self.in_the_market
            else f"{chain} sites starts at rest, but for a bump of ${field}$ at one site."
        )
        method = "Euler's method" if run.method == "euler" else f"The method {run.method}"
        return f"{start} {method} takes steps of {run.dt:.4g} up to the time {run.t_end:,g}."

    def close_up(self, run: Run) -> Run:
        """The run, or its continuation where its frames are too far apart to show the waves."""
        window = _round(2 * max(run.topology.u, 40) / self._rates[1])
        if run.t_end <= 3 * window:
            return run
        end = run.t_end + window
        return simulate(self.model, run.topology, end, initial=run, save_every=window / _FRAMES)

    @cached_property
    def _rates(self) -> tuple[float, float]:
        """The fastest growth of any disturbance, and the quickest change of any kind."""
        relation, verdict = self.findings.dispersion, self.findings.stability
        if isinstance(verdict, BullwhipError):  # Without a linear theory, a model can still run.
            return 0.0, 1.0
        rates = np.array([complex(verdict.growth_rate, verdict.frequency)])
        if not isinstance(relation, BullwhipError):
            roots = attempt(relation.roots, np.linspace(0, np.pi, 13))
            if not isinstance(roots, BullwhipError):
                # A delay's further roots lie far out, but die at once.
                rates = np.append(rates, roots[:, 0] if point_of(self.model).law.delays else roots)
        return verdict.growth_rate, float(np.abs(np.nan_to_num(rates)).max()) or 1.0

    def _in_the_market(self) -> Run:
        t_end = _round(self._part * Setup.t_end)
        return Setup(t_end=t_end).run(self.model, topology=self.topology)

    def _from_a_bump(self) -> Run:
        u, (growth, quickest) = self.topology.u, self._rates
        t_end = 20 / growth if growth > 1e-9 * quickest else max(u, 20) / quickest
        t_end = _round(min(t_end, self._part * Setup.t_end / quickest))
        bump = ((np.arange(u) == u // 2) - (u > 1) / u) / 30
        initial = {self.model.fields[0]: bump.view(Relative)}
        return simulate(self.model, self.topology, t_end, initial=initial, seed=0)

    @property
    def _part(self) -> float:
        """A larger chain than the paper's runs for a shorter time, at about the same cost."""
        return min(1, Setup.suppliers / self.topology.u)


def _round(time: float) -> float:
    return float(f"{time:.1g}")
