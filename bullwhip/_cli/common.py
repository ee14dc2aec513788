"""Options and output that the commands share."""

from __future__ import annotations

import json
import math
import os
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import click

import bullwhip as bw

from .._model.errors import BullwhipError, brief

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
        help="A parameter's value. Repeat for more.",
    ),
    click.option("--order-rate", metavar="FORMULA", help="The order function W, in x."),
    json_option,
)
run_options = options(
    click.option("--suppliers", "--sites", type=int, help="The chain's length.  [default: 200]"),
    click.option(
        "--ring", is_flag=True, help="Close the chain to a ring, and start from a small bump."
    ),
    click.option("--t-end", type=float, help="The run's length.  [default: 20000]"),
    click.option("--method", metavar="[euler|rk4]", help="[default: euler]"),
    click.option("--dt", type=float, help="The time step.  [default: 0.01]"),
    click.option(
        "--noise", type=float, help="Standard deviation of the market's noise.  [default: 0.25]"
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


def read_model(text: str, settings: Iterable[str] = (), order_rate: str | None = None) -> bw.Model:
    from .._model.chain import letter_of

    values = assignments(settings, "--set", "c0=0.7")
    if letter_of(text) or re.match(r"\s*\{?\s*[-+−]?\d+\s*:", text) or not _is_path(text):
        return bw.supply_chain(text.strip(), order_rate, params=values)
    if order_rate is not None:
        raise BullwhipError(
            "--order-rate does not apply to a model file. Put order_rate in the file."
        )
    return bw.read_model(text).with_params(**values)


def _is_path(text: str) -> bool:
    return text.lower().endswith(".toml") or os.path.isfile(text)


def run_arguments(model: bw.Model, ring: bool, noise: float | None, **given: Any) -> dict[str, Any]:
    """The paper's set-up, with the user's changes."""
    from .._paper_setup import Setup

    given = {name: value for name, value in given.items() if value is not None}
    arguments = Setup(given.pop("suppliers", Setup.suppliers)).arguments(model) | given
    if noise is not None:
        if ring:
            raise BullwhipError("A ring has no market to be noisy. Leave out --noise or --ring.")
        arguments["drive"] = {model.fields[0]: bw.Noise(noise)} if noise else {}
    if ring:
        u, rest = arguments["topology"].u, float(model._point.steady()[0])
        bump = [rest + (abs(rest) or 1) / 30 * ((i == 0) - 1 / u) for i in range(u)]
        arguments |= {"topology": bw.Ring(u), "drive": {}, "initial": {model.fields[0]: bump}}
    return arguments


def require_writable(path: str | None, suffixes: Sequence[str]) -> None:
    """Refuse before the work, and not after it."""
    if path is None:
        return
    if not path.lower().endswith(tuple(suffixes)):
        raise BullwhipError(
            f"Cannot tell a format from {brief(path)}. End it in {' or '.join(suffixes)}."
        )
    folder = os.path.dirname(os.path.expanduser(path)) or "."
    if not (os.path.isdir(folder) and os.access(folder, os.W_OK)):
        raise BullwhipError(
            f"Cannot write {path}. Choose a folder that exists and can be written to."
        )


class Output:
    """Prints each section as soon as it is known, or all of them as JSON at the end."""

    def __init__(self, as_json: bool) -> None:
        self.as_json = as_json
        self.document: dict[str, Any] = {}

    def section(self, title: str, text: object, **data: Any) -> None:
        self.document |= data
        if not self.as_json:
            lines = "".join(f"  {line}\n" for line in str(text).split("\n"))
            click.echo(f"{click.style(title, bold=True)}\n{lines}")

    def close(self) -> None:
        if self.as_json:
            click.echo(json.dumps(_plain(self.document), indent=2, allow_nan=False))


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def attributes(result: object, *names: str) -> dict[str, Any]:
    return {name: getattr(result, name) for name in names}


def run_data(run: bw.Run) -> dict[str, Any]:
    topology = {"topology": type(run.topology).__name__, "sites": run.topology.u}
    return topology | attributes(
        run, "t_end", "method", "dt", "seed", "amplitude", "wavelength", "wave_speed"
    )
