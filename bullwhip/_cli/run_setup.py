"""The run of `simulate` and `sweep`: the paper's set-up, with the user's changes."""

from __future__ import annotations

from typing import Any

from bullwhip._base.errors import BullwhipError
from bullwhip._model.core.model import Model, point_of
from bullwhip._model.define.supply_chain import is_stock
from bullwhip._model.sites.signals import Noise
from bullwhip._paper_setup import NOISE, Setup
from bullwhip._report.bump import bump
from bullwhip._simulation.general.tableaus import ADAPTIVE

from .reading import read_topology

_PAPER_STOCK = 3  # at rest
_STEADY_VALUE_PER_NOISE = _PAPER_STOCK / NOISE.sd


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
    topology = read_topology(
        model, suppliers=suppliers, network=network, ring=ring, default_length=Setup.suppliers
    )
    arguments = Setup().arguments(model) | {"topology": topology}
    has_tolerance = "rtol" in changes or "atol" in changes
    if has_tolerance or changes.get("method", "").lower() in ADAPTIVE:
        del arguments["method"], arguments["dt"]  # The paper's step is a fixed one.

    if not ring:
        arguments["drive"] = _noisy_end(model, noise)
    elif noise is None:
        arguments["drive"] = {}
        arguments["initial"] = {model.fields[0]: bump(topology.u, at=0)}
    else:
        raise BullwhipError("A ring has no market to be noisy.", "Leave out --noise or --ring.")
    return arguments | changes


def _noisy_end(model: Model, sd: float | None) -> dict[str, Noise]:
    """Noise at site u+1, on the first field that the chain feels from there."""
    felt = [*point_of(model).law.read_at_end]
    field = felt[0] if felt else model.fields[0]
    if sd is None:
        sd = NOISE.sd if is_stock(model, field) else _scaled_noise(model, field)
    return {field: Noise(sd)} if sd else {}


def _scaled_noise(model: Model, field: str) -> float:
    """In another model's units, the same part of the steady value as in the paper, to two digits.

    A field that rests at 0 has no scale of its own, and gets the paper's noise.
    """
    site_values = point_of(model).site_values
    last_site = model.with_params(**{name: float(each[-1]) for name, each in site_values.items()})
    steady = point_of(last_site).steady()[model.fields.index(field)]
    scale = abs(steady) if steady else _PAPER_STOCK
    return float(f"{scale / _STEADY_VALUE_PER_NOISE:.2g}")
