"""The paper's numerical experiment: 200 suppliers under a noisy market, by Euler's method."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from bullwhip._base.numbers import positive_number, whole_number
from bullwhip._model.core.model import Model
from bullwhip._model.core.topology import Line
from bullwhip._model.sites.signals import Noise
from bullwhip._simulation.runs.plan import LARGEST_SEED
from bullwhip._simulation.runs.run import Run
from bullwhip._simulation.runs.simulate import simulate

METHOD = "euler"
DT = 0.01
NOISE = Noise(0.25)


@dataclass(frozen=True)
class Setup:
    """The size of the experiment. The defaults are the paper's."""

    suppliers: int = 200
    t_end: float = 20_000
    seed: int = 0

    def __post_init__(self) -> None:
        Line(self.suppliers)  # It refuses a bad count.
        positive_number(self.t_end, "t_end")
        whole_number(self.seed, "The seed", 0, LARGEST_SEED)

    def arguments(self, model: Model) -> dict[str, Any]:
        """For `simulate` and `sweep`. The noise drives the model's first field."""
        return {
            "model": model,
            "topology": Line(self.suppliers),
            "t_end": self.t_end,
            "method": METHOD,
            "dt": DT,
            "drive": {model.fields[0]: NOISE},
        }

    def run(self, model: Model, **changes: Any) -> Run:
        """The experiment on this model. `changes` override the arguments of `simulate`."""
        arguments: dict[str, Any] = self.arguments(model) | {"seed": self.seed} | changes
        return simulate(**arguments)
