"""`compare`: several strategies in one table."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bullwhip._analysis.numeric.outcomes import UNSTABLE
from bullwhip._analysis.waves.characteristic_polynomial import require_waves
from bullwhip._base.results import Tabular
from bullwhip._model.core.model import Model, point_of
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
    """Several strategies on the infinite chain, which print as a table.

    Attributes
    ----------
    rows : dict
        For each label, a dict: the `verdict`, the `growth_rate`, the `wavelength` in sites of the
        fastest growing wave, the largest stable T as `T_limit`, the same by the long-wave test as
        `long_wave_T_limit`, and the shortest stable horizon as `tau_limit`. None stands where
        there is no such value.

    Examples
    --------
    >>> import bullwhip as bw
    >>> row = bw.compare(["A"]).rows["A"]
    >>> row["verdict"], row["T_limit"]
    ('unstable', 1.0)
    """

    rows: dict[str, dict[str, Any]]

    def _layout(self) -> tuple[str, Sequence[str], Iterable[Sequence[object]]]:
        rows = [[label, *row.values()] for label, row in self.rows.items()]
        return "On the infinite chain:", ["strategy", *_HEADERS.values()], rows


def compare(strategies: Mapping[str, Any] | Iterable[Any], **values: Any) -> Comparison:
    """Verdicts and limits of several strategies, side by side.

    Parameters
    ----------
    strategies : iterable or mapping
        Each is a `Model`, or whatever `supply_chain` takes. A mapping gives them labels.
    **values : float
        Values of parameters. Each goes to the strategies that have such a parameter.

    Returns
    -------
    Comparison
        One row for each strategy.

    Examples
    --------
    >>> import bullwhip as bw
    >>> bw.compare(["A", "D"], c0=0.8, T=1.5).rows["D"]["T_limit"]
    1.8
    """
    models = labelled_models(strategies, values)
    return Comparison({label: _row(model) for label, model in models.items()})


def _row(model: Model) -> dict[str, Any]:
    require_waves(point_of(model), "compare()")
    result = stability(model)
    row = dict.fromkeys(_HEADERS)
    row["verdict"] = result.verdict
    row["growth_rate"] = result.growth_rate
    if result.verdict == UNSTABLE:
        row["wavelength"] = result.wavelength
    if "T" in model.symbols:
        times = stable_range(model, "T")
        row["T_limit"] = _upper_edge(times.intervals)
        if times.long_wave_intervals is not None:
            row["long_wave_T_limit"] = _upper_edge(times.long_wave_intervals)
    if "tau" in model.symbols:
        horizons = stable_range(model, "tau")
        row["tau_limit"] = min((low for low, _ in horizons.intervals), default=None)
    return row


def _upper_edge(intervals: Iterable[tuple[float, float]]) -> float | None:
    return max((high for _, high in intervals), default=None)
