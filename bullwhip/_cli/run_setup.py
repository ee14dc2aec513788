"""The run of `simulate` and `sweep`: the paper's set-up, with the user's changes."""

from __future__ import annotations

from typing import Any

from bullwhip._base.errors import BullwhipError
from bullwhip._model.core.model import Model, point_of
from bullwhip._model.define.supply_chain import is_stock
from bullwhip._model.sites.signals import Noise
from bullwhip._paper_setup import NOISE, Setup, scaled_noise
from bullwhip._report.bump import bump
from bullwhip._report.short_line import TIERS
from bullwhip._simulation.general.tableaus import ADAPTIVE

from .reading import read_topology
from .rules import require_lags

_PERIODS = 1000  # Its second half, which is measured, is ten years of weeks.
_RING_SITES = 100  # in periods: room for long waves


def run_arguments(
    model: Model,
    *,
    suppliers: int | None,
    network: str | None,
    ring: bool,
    noise: float | None,
    **passed_on: Any,
) -> dict[str, Any]:
    """The arguments of `simulate` or `sweep`. Options such as `dt` are passed on, unless None."""
    changes = {name: value for name, value in passed_on.items() if value is not None}
    if point_of(model).law.definition.in_periods:
        arguments = _in_periods(model, changes)
        length = _RING_SITES if ring else TIERS
        noisy_end = _noisy_demand
    else:
        arguments = _in_continuous_time(model, changes)
        length = Setup.suppliers
        noisy_end = _noisy_end
    arguments["topology"] = topology = read_topology(
        model, suppliers=suppliers, network=network, ring=ring, default_length=length
    )

    if not ring:
        arguments["drive"] = noisy_end(model, noise)
    elif noise is None:
        arguments["drive"] = {}
        arguments["initial"] = {model.fields[0]: bump(topology.u, at=0)}
    else:
        raise BullwhipError("A ring has no market to be noisy.", "Leave out --noise or --ring.")
    return arguments | changes


def _in_continuous_time(model: Model, changes: dict[str, Any]) -> dict[str, Any]:
    arguments = Setup().arguments(model)
    has_tolerance = "rtol" in changes or "atol" in changes
    if has_tolerance or changes.get("method", "").lower() in ADAPTIVE:
        del arguments["method"], arguments["dt"]  # The paper's step is a fixed one.
    return arguments


def _in_periods(model: Model, changes: dict[str, Any]) -> dict[str, Any]:
    require_lags(model)
    for name in ("method", "dt", "rtol", "atol"):
        if name in changes:
            raise BullwhipError(
                f"--{name} does not apply to a model in periods, whose step is one period.",
                "Leave it out.",
            )
    return {"model": model, "t_end": _PERIODS}


def _noisy_demand(model: Model, sd: float | None) -> dict[str, Noise]:
    """Noise at site u+1, new in each period, on what a site passes on."""
    field = point_of(model).law.passed_on
    if sd is None:
        sd = scaled_noise(model, field)
    return {field: Noise(sd, hold=1)} if sd else {}


def _noisy_end(model: Model, sd: float | None) -> dict[str, Noise]:
    """Noise at site u+1, on the first field that the chain feels from there."""
    felt = [*point_of(model).law.read_at_end]
    field = felt[0] if felt else model.fields[0]
    if sd is None:
        sd = NOISE.sd if is_stock(model, field) else scaled_noise(model, field)
    return {field: Noise(sd)} if sd else {}
