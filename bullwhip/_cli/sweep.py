"""`bullwhip sweep`: runs over a grid of parameters and seeds, as a table."""

from __future__ import annotations

from contextlib import ExitStack
from os.path import realpath
from typing import TYPE_CHECKING, Any

import click
import sympy as sp

import bullwhip as bw
from bullwhip._base import limits
from bullwhip._base.errors import BullwhipError, brief, missing_extra
from bullwhip._base.files import as_path, write_csv, write_netcdf
from bullwhip._base.numbers import whole_number
from bullwhip._base.results import table
from bullwhip._model.core.values import exact_value

from .output import Output, require_writable
from .reading import read_assignments, read_model, read_settings
from .rules import take_rule_options
from .run_setup import run_arguments

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

_CONNECTION_TIMEOUT = 10  # seconds: a mistyped address fails soon, and a slow network still answers
_MOST_DIGITS = 20  # of a count that are read. That is past any limit, and int() refuses thousands.
_DRIFT_NOTE = (
    "Where a drift is shown, the amplitude is not an oscillation, and grows with the run's length."
)


def run_sweep(
    *,
    model: str,
    over: tuple[str, ...],
    settings: tuple[str, ...],
    order_rate: str | None,
    as_json: bool,
    seeds: str,
    workers: int | None,
    scheduler: str | None,
    store: str | None,
    out: str | None,
    **run_options: Any,
) -> None:
    """Run the grid, print it and save it. The arguments are the command's options."""
    require_writable(out, [".csv", ".nc"])
    if out and store and realpath(as_path(out)) == realpath(as_path(store)):
        raise BullwhipError("--out would overwrite the --store.", "Give them different names.")
    texts = read_assignments(over, "--over", "T=1:3:21")
    axes = {name: _read_axis(name, text) for name, text in texts.items()}
    seed_list = [click.INT(seed) for seed in seeds.split(",")]
    twice = axes.keys() & read_settings(settings).keys()
    if twice:
        raise BullwhipError(f"{brief(min(twice))} stands in both --over and --set.", "Keep one.")

    subject = read_model(model, settings, order_rate, axes, take_rule_options(run_options))
    first_values = {name: values[0] for name, values in axes.items()}
    arguments = run_arguments(subject.with_params(**first_values), **run_options)
    with ExitStack() as stack:
        executor = None if scheduler is None else stack.enter_context(_client(scheduler))
        grid = bw.sweep(
            over=axes, seeds=seed_list, workers=workers, executor=executor, store=store, **arguments
        )
    _show_and_save(grid, Output(as_json), out)


def _show_and_save(grid: xr.Dataset, output: Output, out: str | None) -> None:
    frame = grid.to_dataframe().reset_index()
    headers = list(frame.columns)
    rows = frame.astype(object).values.tolist()  # As objects, the seeds stay whole numbers.
    points = [dict(zip(headers, row, strict=True)) for row in rows]
    text = table(headers, rows)
    if "drift" in grid.data_vars and (abs(grid["drift"]) > 0).any():
        text += f"\n{_DRIFT_NOTE}"
    output.section("Sweep", text, points=points)
    if out is not None and out.lower().endswith(".csv"):
        write_csv(out, headers, rows)
    elif out is not None:
        write_netcdf(out, grid)
    output.close()


def _read_axis(name: str, text: str) -> list[str] | list[sp.Expr]:
    """The values of one --over: a list, or FIRST:LAST:COUNT in exact, even steps."""
    parts = text.split(":")
    if len(parts) == 1:
        return text.split(",")
    if len(parts) != 3 or not parts[2].strip().isdecimal():
        raise BullwhipError(
            f"Cannot read the values {brief(text)}.",
            f"Write FIRST:LAST:COUNT, as in {name}=1:3:21.",
        )
    first_text, last_text, count_text = parts
    count = int(count_text[:_MOST_DIGITS])
    whole_number(count, "The count of values", 2, limits.SWEEP_POINTS)
    first = exact_value(first_text, name)
    last = exact_value(last_text, name)
    return [first + (last - first) * n / (count - 1) for n in range(count)]


def _client(address: str) -> Client:
    try:
        from distributed import Client
    except ImportError:
        raise missing_extra("--scheduler", "distributed", "dask") from None
    try:
        return Client(address, timeout=_CONNECTION_TIMEOUT)
    except (OSError, ValueError) as error:
        raise BullwhipError(
            f"No Dask scheduler answers at {brief(address)} ({error}).",
            "Start one with 'dask scheduler'.",
        ) from None
