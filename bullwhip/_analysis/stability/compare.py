"""`compare`: several strategies in one table."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bullwhip._analysis.numeric.outcomes import UNSTABLE
from bullwhip._base.results import Tabular
from bullwhip._model.core.model import Model
from bullwhip._model.define.supply_chain import labelled_models

from .stability import stability
from .stable_range import stable_range

_HEADERS = {
    "verdict": "verdict",
    "growth_rate": "growth rate",
    "wavelength": "wavelength",
    "T_limit": "limit on T",
    "long_wave_T_limit": "long-wave limit",
    "tau_limit": "shortest tau",
}


@dataclass(frozen=True, repr=False)
class Comparison(Tabular):
    """`rows` maps each label to its `verdict`, `growth_rate`, `wavelength`, `T_limit`,
    `long_wave_T_limit` and `tau_limit`. None stands where there is no such value."""

    rows: dict[str, dict[str, Any]]

    def _layout(self) -> tuple[str, Sequence[str], Iterable[Sequence[object]]]:
        rows = [[label, *row.values()] for label, row in self.rows.items()]
        return "On the infinite chain:", ["strategy", *_HEADERS.values()], rows


def compare(strategies: Mapping[str, Any] | Iterable[Any], **values: Any) -> Comparison:
    """Verdicts and limits, side by side.

    Each strategy is a `Model`, or whatever `supply_chain` takes. Each of the `values` goes to
    those that have such a parameter.

    >>> import bullwhip as bw
    >>> bw.compare(["A", "D"], c0=0.8, T=1.5).rows["D"]["T_limit"]
    1.8
    """
    return Comparison(
        {label: _row(model) for label, model in labelled_models(strategies, values).items()}
    )


def _row(model: Model) -> dict[str, Any]:
    result, row = stability(model), dict.fromkeys(_HEADERS)
    row |= {"verdict": result.verdict, "growth_rate": result.growth_rate}
    if result.verdict == UNSTABLE:
        row["wavelength"] = result.wavelength
    if "T" in model.symbols:
        found = stable_range(model, "T")
        row["T_limit"] = max((high for _, high in found.intervals), default=None)
        row["long_wave_T_limit"] = max(
            (high for _, high in found.long_wave_intervals or ()), default=None
        )
    if "tau" in model.symbols:
        row["tau_limit"] = min(
            (low for low, _ in stable_range(model, "tau").intervals), default=None
        )
    return row
