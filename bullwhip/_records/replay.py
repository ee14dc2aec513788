"""A chain under recorded demand, in the record's own units and periods."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bullwhip._base import limits
from bullwhip._base.errors import BullwhipError, brief, warn
from bullwhip._base.files import PathLike
from bullwhip._base.numbers import Array, positive_number, whole_number
from bullwhip._base.results import Tabular
from bullwhip._model.core.model import Model, model_at, point_of, require_model
from bullwhip._model.core.topology import Line, Ring, Topology
from bullwhip._model.define.supply_chain import is_supply_chain, labelled_models
from bullwhip._model.expressions.symbols import places_in
from bullwhip._model.sites.lattice import Lattice, lattice
from bullwhip._model.sites.network import Network
from bullwhip._model.sites.signals import Noise, Series
from bullwhip._simulation.runs.plan import plan
from bullwhip._simulation.runs.run import Run
from bullwhip._simulation.runs.simulate import simulate

from .demand import Demand, as_demand
from .prediction import linear_variances
from .shortage import delivery_limit, range_of_demand, time_out_of_stock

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
        site = "supplier" if isinstance(self.run.topology, Network) else "tier"
        return text, [site, *_COLUMNS.values()], zip(*columns, strict=True)


@dataclass(frozen=True, eq=False, repr=False)
class DemandComparison(Tabular):
    """`replays` maps each strategy's label to its `DemandReplay`."""

    replays: dict[str, DemandReplay]

    def _layout(self) -> tuple[str, Sequence[str], Iterable[Sequence[object]]]:
        layouts = {label: replay._layout() for label, replay in self.replays.items()}
        lines = dict.fromkeys(line for text, _, _ in layouts.values() for line in text.split("\n"))
        rows = [[label, *row] for label, (_, _, rows) in layouts.items() for row in rows]
        return "\n".join(lines), ["strategy", *next(iter(layouts.values()))[1]], rows


def replay_demand(
    model: Model,
    demand: Demand | ArrayLike | PathLike,
    suppliers: int | Line | Network | None = None,
    *,
    baseline: str | float | None = "mean",
    seed: int = 0,
) -> DemandReplay:
    """Drive a supply chain with recorded consumption, held through each period.

    `demand` is a `Demand`, a list of numbers, or the path of a file for `read_demand`. `suppliers`
    is their number, a `Line` or a `Network`: by default 4, or as many as the model has values for.

    One period is one unit of time. The chain starts at its steady state, whose consumption W(N0)
    stands for the `baseline`: the "mean" demand, the "first" value, or a number. With None, the
    model is already in the demand's units. The prediction is the linear theory for the same
    record. `seed` is that of the forecast errors, if the model has any.

    >>> import bullwhip as bw
    >>> beer = bw.replay_demand(bw.supply_chain("A"), [4] * 4 + [6] * 36, baseline="first")
    >>> beer.tiers["bullwhip_ratio"].values.round(1).tolist()
    [2.6, 2.3, 1.9, 1.4]
    """
    require_model(model)
    if not is_supply_chain(model):
        raise BullwhipError(
            f"A demand drives a chain with the fields N and lam, but this model has "
            f"{', '.join(model.fields)}. Use simulate() with a Series."
        )
    record = as_demand(demand)
    sites = lattice(point_of(model), _topology(suppliers, [model]))
    if (most := limits.FRAME_BYTES // (_SAMPLES * sites.rest.nbytes) - 1) < len(record):
        raise BullwhipError(
            f"{len(record):,} periods are too many for {sites.u} suppliers, whose limit is "
            f"{most:,}. Add the demand up over longer periods, or replay a part of it."
        )
    steady = float(sites.steady[1, -1])
    unit, scaling = _unit(record, baseline, steady)
    swings = record.values / unit - steady
    run = _run(sites, swings, seed)
    predicted, doubts = _predicted_variances(sites, swings)

    stocks, rates = run.data["N"].values, run.data["lam"].values
    spread = np.var(swings) if np.ptp(swings) else math.nan
    columns = {
        "bullwhip_ratio": rates[:-1].var(axis=0) / spread,
        "predicted_ratio": predicted / spread,
        "lowest_stock": run.extremes["lowest"].values * unit,
        "highest_stock": run.extremes["highest"].values * unit,
        "time_out_of_stock": time_out_of_stock(
            sites, run.data["t"].values, stocks, np.column_stack([rates, run.end["lam"].values])
        ),
    }
    cautions = [*_beyond_orders(sites, record, unit), *_market_stock(model), *doubts]
    for caution in cautions:
        warn(caution)
    tiers = xr.Dataset(
        {name: ("i", values) for name, values in columns.items()}, {"i": run.data["i"]}
    )
    data = (run.data * unit).assign(demand=run.end["lam"] * unit)
    notes = scaling, *_notes(sites, record, run), *cautions
    return DemandReplay(record, run, unit, tiers, data, notes)


def compare_on_demand(
    strategies: Mapping[str, Any] | Iterable[Any],
    demand: Demand | ArrayLike | PathLike,
    suppliers: int | Line | Network | None = None,
    *,
    baseline: str | float | None = "mean",
    seed: int = 0,
    **values: Any,
) -> DemandComparison:
    """`replay_demand` for several strategies, given as for `compare`."""
    models = labelled_models(strategies, values)
    record = as_demand(demand)
    topology: Any = _topology(suppliers, models.values())
    return DemandComparison(
        {
            label: replay_demand(model, record, topology, baseline=baseline, seed=seed)
            for label, model in models.items()
        }
    )


def _topology(suppliers: object, models: Iterable[Model]) -> Topology:
    if isinstance(suppliers, Ring):
        raise BullwhipError("A ring has no customers whose demand could drive it. Use a Line.")
    if suppliers is None:
        suppliers = next(
            (len(v) for model in models for v in point_of(model).site_values.values()), 4
        )
    count = suppliers.u if isinstance(suppliers, Topology) else suppliers
    u = whole_number(count, "The number of suppliers", 1, MAX_SUPPLIERS)
    return suppliers if isinstance(suppliers, Topology) else Line(u)


def _run(sites: Lattice, swings: Array, seed: int | None) -> Run:
    """Steps end on the periods' borders. Without a seed, the model's own noise is silent."""
    setup = model_at(sites.point), sites.topology, len(swings)
    drive: dict[str, Any] = {"lam": Series(np.arange(len(swings)), swings, hold=True)}
    drive |= dict.fromkeys(sites.point.law.noise if seed is None else (), Noise(0))
    dt = 1 / (_SAMPLES * math.ceil(1 / (_SAMPLES * plan(*setup, drive=drive).dt)))
    return simulate(
        *setup, dt=dt, drive=drive, seed=seed or 0, save_every=1 / _SAMPLES, measure_from=0
    )


def _predicted_variances(sites: Lattice, swings: Array) -> tuple[Array, list[str]]:
    """Of each rate in the linear theory or, where that has no answer, NaN and the reason."""
    unknown = np.full(sites.u, math.nan)
    try:
        system = sites.linear()
    except BullwhipError as error:
        return unknown, [str(error)]
    if not system.entries.delays.any():
        return linear_variances(system, 1, swings, _SAMPLES), []
    # Delays have no matrix exponential. But a run of tiny swings is linear too.
    size = np.abs(sites.steady[1]).max() or 1
    shrink = 1e-8 * size / (np.abs(swings).max() or 1)
    variances = _run(sites, shrink * swings, None).data["lam"].values[:-1].var(axis=0)
    if variances.max() > (1e-3 * size) ** 2:
        return unknown, ["No ratio is predicted: the linear theory's passes ten billion."]
    return variances / shrink**2, []


def _notes(sites: Lattice, demand: Demand, run: Run) -> Iterator[str]:
    yield f"Times are in units of one {demand.period}. " + (
        "Each supplier is scaled as if it alone carried the whole demand."
        if isinstance(sites.topology, Network)
        else f"Tier {sites.u} serves the customers."
    )
    if delivery_limit(sites) is not None:
        yield "A supplier is out of stock while its stock holds its deliveries below the orders."
    elif run.extremes["lowest"].min() < 0:
        yield "A negative stock is a backlog: the model delivers whatever is ordered."
    if not np.allclose(sites.steady[1], sites.steady[1, -1], rtol=1e-9, atol=0):
        yield "The steady rates differ by supplier, and the ratios include that difference."
    if sites.point.law.noise:
        yield f"The model's own noise has the seed {run.seed}. The prediction leaves it out."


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


def _beyond_orders(sites: Lattice, demand: Demand, unit: float) -> list[str]:
    low, high = (bound * unit for bound in range_of_demand(sites))
    if not (outside := np.flatnonzero((demand.values < low) | (demand.values > high))).size:
        return []
    passed = [f"below {low:.4g}"] * bool(demand.values.min() < low)
    passed += [f"above {high:.4g}"] * bool(demand.values.max() > high)
    return [
        f"In {outside.size} of {len(demand)} periods, first in period {outside[0] + 1}, the demand "
        f"leaves the range of W: suppliers cannot follow it {' or '.join(passed)}, in your units. "
        "Choose another baseline, a wider order_rate or a larger capacity."
    ]


def _market_stock(model: Model) -> list[str]:
    reads = (place for rate in point_of(model).law.rates.values() for place in places_in(rate))
    if not any(place.field == "N" and place.offset is None for place in reads):
        return []
    return [
        "A strategy here reads the market's stock, which the record lacks. That stock rests at N0."
    ]
