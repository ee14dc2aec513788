"""The options that the commands share, and what they stand for."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from typing import Any

import click

import bullwhip as bw
from bullwhip._base.errors import BullwhipError, brief, unknown

Decorator = Callable[[Any], Any]


def options(*decorators: Decorator) -> Decorator:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON document and nothing else."
)
model_options = options(
    click.option(
        "--set",
        "settings",
        multiple=True,
        metavar="NAME=VALUE",
        help="A parameter's value, or one for each site: T=[1,2,3]. Repeat for more.",
    ),
    click.option("--order-rate", metavar="FORMULA", help="The order function W, in x."),
    json_option,
)
network_option = click.option(
    "--network", metavar="FILE", help="A network of suppliers, in place of a line."
)
run_options = options(
    click.option("--suppliers", "--sites", type=int, help="The chain's length.  [default: 200]"),
    click.option(
        "--ring", is_flag=True, help="Close the chain to a ring, and start from a small bump."
    ),
    network_option,
    click.option("--t-end", type=float, help="The run's length.  [default: 20000]"),
    click.option("--method", metavar="[euler|rk4|rk45|dop853]", help="[default: euler]"),
    click.option("--dt", type=float, help="The time step.  [default: 0.01]"),
    click.option("--rtol", type=float, help="Adapt the step to this relative error."),
    click.option("--atol", type=float, help="Adapt the step to this absolute error."),
    click.option(
        "--noise",
        type=float,
        help="The sd of the noise at site u+1.  [default: 0.25 for a supply chain]",
    ),
)


def assignments(texts: Iterable[str], flag: str, example: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts:
        name, sign, value = (part.strip() for part in text.partition("="))
        if not (name and sign and value):
            raise BullwhipError(f"Cannot read {flag} {brief(text)}. Write it as {flag} {example}.")
        if name in found:
            raise BullwhipError(f"{flag} gives {brief(name)} twice. Keep one.")
        found[name] = value
    return found


def read_settings(settings: Iterable[str]) -> dict[str, Any]:
    """The values of --set. A list needs its brackets, so that 1,5 is never taken for one."""
    return {
        name: _listed(name, text[1:-1]) if text[0] + text[-1] == "[]" else text
        for name, text in assignments(settings, "--set", "c0=0.7").items()
    }


def _listed(name: str, text: str) -> list[float]:
    from bullwhip._model.core.values import exact_value

    return [float(exact_value(item, name)) for item in text.split(",")]


def read_model(
    text: str,
    settings: Iterable[str] = (),
    order_rate: str | None = None,
    later: Iterable[str] = (),
) -> bw.Model:
    """The MODEL argument. Options of a supply chain that get their values `later` are built in."""
    from bullwhip._model.define.supply_chain import LETTERS, OPTIONS, letter_of

    values, name = read_settings(settings), text.strip()
    entry = name.lower().replace("-", "_").replace("ä", "ae")
    if letter_of(name) or (":" in name and not _is_path(name)):
        left_open = {option: option for option in later if option in OPTIONS}
        return bw.supply_chain(name, order_rate, params=left_open | values)
    if entry not in bw.models.__all__ and not _is_path(name):
        error = unknown("model", name, [*LETTERS, *bw.models.__all__], "The catalogue")
        raise BullwhipError(f"{error} Or give weights, as in '0: c0, 2: 1-c0', or a TOML file.")
    if order_rate is not None:
        raise BullwhipError(
            "--order-rate applies only to a strategy's letter or weights. Leave it out, or put "
            "order_rate in a model file."
        )
    model = getattr(bw.models, entry)() if entry in bw.models.__all__ else bw.read_model(text)
    return model.with_params(**values)


def _is_path(text: str) -> bool:
    return text.lower().endswith(".toml") or os.path.isfile(os.path.expanduser(text))


def read_topology(
    model: bw.Model, default: int, suppliers: int | None, network: str | None, ring: bool = False
) -> Any:
    """What --suppliers, --network and --ring ask for. A list of values sets the default length."""
    from bullwhip._model.core.model import point_of

    if network is None:
        length = (
            next(map(len, point_of(model).site_values.values()), default)
            if suppliers is None
            else suppliers
        )
        return bw.Ring(length) if ring else bw.Line(length)
    if ring or suppliers is not None:
        raise BullwhipError(
            f"--{'ring' if ring else 'suppliers'} does not go with --network, whose file says who "
            "supplies whom. Leave one out."
        )
    return bw.Network(network)


def run_arguments(
    model: bw.Model,
    suppliers: int | None,
    network: str | None,
    ring: bool,
    noise: float | None,
    **given: Any,
) -> dict[str, Any]:
    """The paper's set-up, with the user's changes."""
    import numpy as np

    from bullwhip._model.core.model import point_of
    from bullwhip._model.define.supply_chain import is_stock
    from bullwhip._paper_setup import NOISE, Setup
    from bullwhip._simulation.general.tableaus import ADAPTIVE
    from bullwhip._simulation.runs.plan import Relative

    given = {name: value for name, value in given.items() if value is not None}
    topology = read_topology(model, Setup.suppliers, suppliers, network, ring)
    arguments = Setup().arguments(model) | {"topology": topology}
    if given.keys() & {"rtol", "atol"} or given.get("method", "").lower() in ADAPTIVE:
        del arguments["method"], arguments["dt"]
    if ring and noise is not None:
        raise BullwhipError("A ring has no market to be noisy. Leave out --noise or --ring.")
    if ring:
        bump = ((np.arange(topology.u) == 0) - 1 / topology.u) / 30
        return arguments | {"drive": {}, "initial": {model.fields[0]: bump.view(Relative)}} | given
    field = (*point_of(model).law.felt_from_end, model.fields[0])[0]
    if noise is None:
        noise = NOISE.sd if is_stock(model, field) else _noise_for(model, field)
    return arguments | {"drive": {field: bw.Noise(noise)} if noise else {}} | given


def _noise_for(model: bw.Model, field: str) -> float:
    """In another model's units, the same part of the steady value as in the paper: a twelfth."""
    from bullwhip._model.core.model import point_of

    model = model.with_params(
        **{name: float(array[-1]) for name, array in point_of(model).site_values.items()}
    )
    return float(f"{abs(point_of(model).steady()[model.fields.index(field)] or 3) / 12:.2g}")
