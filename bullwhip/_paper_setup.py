"""The paper's numerical experiment: 200 suppliers under a noisy market, by Euler's method."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from bullwhip._base.numbers import positive_number, whole_number
from bullwhip._model.core.model import Model, point_of
from bullwhip._model.core.topology import Line
from bullwhip._model.sites.signals import Noise
from bullwhip._simulation.runs.plan import LARGEST_SEED
from bullwhip._simulation.runs.run import Run
from bullwhip._simulation.runs.simulate import simulate

METHOD = "euler"
DT = 0.01
NOISE = Noise(0.25)
_PAPER_STOCK = 3  # at rest
_STEADY_VALUE_PER_NOISE = _PAPER_STOCK / NOISE.sd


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


def scaled_noise(model: Model, field: str) -> float:
    """In another model's units, the same part of the steady value as in the paper, to two digits.

    A field that rests at 0 has no scale of its own, and gets the paper's noise.
    """
    site_values = point_of(model).site_values
    last_site = model.with_params(**{name: float(each[-1]) for name, each in site_values.items()})
    steady = point_of(last_site).steady()[model.fields.index(field)]
    scale = abs(steady) if steady else _PAPER_STOCK
    return float(f"{scale / _STEADY_VALUE_PER_NOISE:.2g}")
