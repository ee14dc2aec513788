"""A chain under recorded demand, in the record's own units and periods."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ._analysis.transient import linear_variances
from ._demand.record import Demand
from ._model.chain import labelled_models
from ._model.errors import BullwhipError, brief, warn
from ._model.exact import rational, to_float
from ._model.jacobian import require_differentiable
from ._model.model import Model, require_model
from ._model.numbers import Array, exact_number, positive_number, whole_number
from ._model.printing import Tabular
from ._model.signals import Series
from ._model.symbols import Place, function, places_in
from ._model.topology import Line
from ._simulation.plan import plan
from ._simulation.run import Run
from ._simulation.simulate import simulate

MAX_SUPPLIERS = 500
_SAMPLES = 20  # in each period
_COLUMNS = {
    "bullwhip_ratio": "bullwhip ratio",
    "predicted_ratio": "predicted",
    "lowest_stock": "lowest stock",
    "highest_stock": "highest stock",
    "time_out_of_stock": "time out of stock",
}


@dataclass(frozen=True, eq=False, repr=False)
class DemandReplay(Tabular):
    """What a demand does to each tier. `tiers` and `data` are in the demand's units and periods.

    `tiers` has `bullwhip_ratio`, `predicted_ratio`, `lowest_stock`, `highest_stock` and
    `time_out_of_stock` over `i`. `data` has `N`, `lam` and `demand` over time. `run` is in the
    model's units, one of which is `unit` of the demand's.
    """

    demand: Demand
    run: Run
    unit: float
    tiers: xr.Dataset
    data: xr.Dataset
    notes: tuple[str, ...]

    def _layout(self) -> tuple[str, Sequence[str], Iterable[Sequence[object]]]:
        columns = [self.tiers[name].values.tolist() for name in ("i", *_COLUMNS)]
        text = "\n".join([str(self.demand), *self.notes])
        return text, ["tier", *_COLUMNS.values()], zip(*columns, strict=True)


@dataclass(frozen=True, eq=False, repr=False)
class DemandComparison(Tabular):
    """`replays` maps each strategy's label to its `DemandReplay`."""

    replays: dict[str, DemandReplay]

    def _layout(self) -> tuple[str, Sequence[str], Iterable[Sequence[object]]]:
        layouts = {label: replay._layout() for label, replay in self.replays.items()}
        lines = dict.fromkeys(line for text, _, _ in layouts.values() for line in text.split("\n"))
        rows = [[label, *row] for label, (_, _, rows) in layouts.items() for row in rows]
        return "\n".join(lines), ["strategy", "tier", *_COLUMNS.values()], rows


def replay_demand(
    model: Model,
    demand: Demand | ArrayLike,
    suppliers: int = 4,
    *,
    baseline: str | float | None = "mean",
) -> DemandReplay:
    """Drive a supply chain with recorded consumption, held through each period.

    One period is one unit of time. The chain starts at its steady state, whose rate W(N0) stands
    for the `baseline`: the "mean" demand, the "first" value, or a number. With None, the model is
    already in the demand's units. The prediction is the linear theory for the same record.

    >>> import bullwhip as bw
    >>> beer = bw.replay_demand(bw.supply_chain("A"), [4] * 4 + [6] * 36, baseline="first")
    >>> beer.tiers["bullwhip_ratio"].values.round(1).tolist()
    [1.5, 1.0, 0.8, 0.8]
    """
    require_model(model)
    if not {"N", "lam"} == set(model.fields) or model.fields[0] != "N":
        raise BullwhipError(
            f"A demand drives a chain with the fields N and lam, but this model has "
            f"{', '.join(model.fields)}. Use simulate() with a Series."
        )
    record = demand if isinstance(demand, Demand) else Demand(demand)  # type: ignore[arg-type]
    line = Line(whole_number(suppliers, "The number of suppliers", 1, MAX_SUPPLIERS))
    steady = float(model._point.steady()[1])
    unit, scaling = _unit(record, baseline, steady)
    rates, periods = record.values / unit, len(record)
    cautions = [*_range_of_orders(model, rates, unit), *_market_stock(model)]

    drive = {"lam": Series(np.arange(periods), rates - steady, hold=True)}
    dt = 1 / (_SAMPLES * math.ceil(1 / (_SAMPLES * plan(model, line, periods, drive=drive).dt)))
    run = simulate(
        model, line, periods, dt=dt, drive=drive, seed=0, save_every=1 / _SAMPLES, measure_from=0
    )
    stock, spread = run.data["N"].values, np.var(rates) if np.ptp(rates) else math.nan
    try:
        require_differentiable(model._point)
        predicted = linear_variances(model, line.u, "lam", rates - steady, _SAMPLES)
    except BullwhipError as error:
        predicted = np.full(line.u, math.nan)
        cautions.append(str(error))
    columns = {
        "bullwhip_ratio": run.data["lam"].values[:-1].var(axis=0) / spread,
        "predicted_ratio": predicted / spread,
        "lowest_stock": run.extremes["lowest"].values * unit,
        "highest_stock": run.extremes["highest"].values * unit,
        "time_out_of_stock": _share_below_zero(stock[:-1], stock[1:]).sum(axis=0) / _SAMPLES,
    }
    for caution in cautions:
        warn(caution)
    notes = [
        scaling,
        f"Times are in units of one {record.period}. Tier {line.u} serves the customers.",
    ]
    if stock.min() < 0:
        notes.append("A negative stock is a backlog: the model delivers whatever is ordered.")
    tiers = xr.Dataset(
        {name: ("i", values) for name, values in columns.items()}, {"i": run.data["i"]}
    )
    data = (run.data * unit).assign(demand=run.end["lam"] * unit)
    return DemandReplay(record, run, unit, tiers, data, (*notes, *cautions))


def compare_on_demand(
    strategies: Mapping[str, Any] | Iterable[Any],
    demand: Demand | ArrayLike,
    suppliers: int = 4,
    *,
    baseline: str | float | None = "mean",
    **values: Any,
) -> DemandComparison:
    """`replay_demand` for several strategies, given as for `compare`."""
    models = labelled_models(strategies, values)
    return DemandComparison(
        {
            label: replay_demand(m, demand, suppliers, baseline=baseline)
            for label, m in models.items()
        }
    )


def _unit(demand: Demand, baseline: str | float | None, steady: float) -> tuple[float, str]:
    if baseline is None:
        return 1.0, f"The demand is not scaled. The steady rate W(N0) is {steady:.6g}."
    named = {"mean": float(demand.values.mean()), "first": float(demand.values[0])}
    if isinstance(baseline, str) and baseline not in named:
        raise BullwhipError(
            f"baseline cannot be {brief(baseline)}. Give 'mean', 'first', a number or None."
        )
    what, level = (
        (f"{baseline} demand", named[baseline])
        if isinstance(baseline, str)
        else ("baseline", baseline)
    )
    unit = positive_number(level, f"The {what}") / positive_number(steady, "The steady rate W(N0)")
    return unit, (
        f"The {what}, {level:.6g}, is scaled to the steady rate W(N0) = {steady:.6g}: one unit of "
        f"the model is {unit:.6g} of yours. Stocks are shown in your units."
    )


def _range_of_orders(model: Model, rates: Array, unit: float) -> list[str]:
    order_rate = model._law.functions.get("W")
    if order_rate is None or len(order_rate.variables) != 1:
        return []
    stock = float(model._point.steady()[0])
    offsets = np.concatenate([[0], *(side * np.geomspace(1e-2, 1e6, 81) for side in (-1, 1))])
    x, body = order_rate.variables[0], function("W", (0,))(order_rate.variables[0])
    stocks = [
        rational(exact_number(level, "A stock"))
        for level in (stock + offsets * (abs(stock) or 1)).tolist()
    ]
    orders = [to_float(model._point.enclose([body], 128, {x: level})[0]) for level in stocks]
    low, high = np.nanmin(orders), np.nanmax(orders)
    if not (outside := np.flatnonzero((rates < low) | (rates > high))).size:
        return []
    return [
        f"In {outside.size} of {len(rates)} periods, first in period {outside[0] + 1}, the demand "
        f"leaves the range of W, {low * unit:.4g} to {high * unit:.4g} in your units. Suppliers "
        "cannot follow it there. Choose another baseline, or a wider order_rate."
    ]


def _market_stock(model: Model) -> list[str]:
    if not any(Place("N", None) in places_in(rate) for rate in model._law.rates.values()):
        return []
    return [
        "A strategy here reads the market's stock, which the record lacks. That stock rests at N0."
    ]


def _share_below_zero(before: Array, after: Array) -> Array:
    """The part of a straight line between two stocks that lies below zero."""
    below, total = np.maximum(-before, 0) + np.maximum(-after, 0), np.abs(before) + np.abs(after)
    return np.divide(below, total, out=np.zeros_like(total), where=total > 0)
