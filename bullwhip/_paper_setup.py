"""The paper's numerical experiment: 200 suppliers under a noisy market, by Euler's method."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from bullwhip._base.numbers import positive_number, whole_number
from bullwhip._model.core.model import Model
from bullwhip._model.core.topology import Line
from bullwhip._model.sites.signals import Noise
from bullwhip._simulation.runs.run import Run
from bullwhip._simulation.runs.simulate import simulate

METHOD, DT, NOISE = "euler", 0.01, Noise(0.25)


@dataclass(frozen=True)
class Setup:
    suppliers: int = 200
    t_end: float = 20_000
    seed: int = 0

    def __post_init__(self) -> None:
        Line(self.suppliers)
        positive_number(self.t_end, "t_end")
        whole_number(self.seed, "The seed", 0, 2**63 - 1)

    def arguments(self, model: Model) -> dict[str, Any]:
        """For `simulate` and `sweep`. The noise drives the model's first field."""
        common = {"method": METHOD, "dt": DT, "drive": {model.fields[0]: NOISE}}
        return {"model": model, "topology": Line(self.suppliers), "t_end": self.t_end, **common}

    def run(self, model: Model, **changes: Any) -> Run:
        arguments: dict[str, Any] = self.arguments(model) | {"seed": self.seed} | changes
        return simulate(**arguments)
