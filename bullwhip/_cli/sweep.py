"""`bullwhip sweep`."""

from __future__ import annotations

from contextlib import ExitStack
from typing import Any

import click

import bullwhip as bw
from bullwhip._base.errors import BullwhipError, brief, missing_extra

from .common import (
    assignments,
    model_options,
    read_model,
    read_settings,
    run_arguments,
    run_options,
)
from .output import Output, require_writable


@click.command()
@click.argument("model")
@click.option(
    "--over",
    multiple=True,
    required=True,
    metavar="NAME=VALUES",
    help="T=1,1.5,2 or T=FIRST:LAST:COUNT. Repeat for a grid.",
)
@model_options
@run_options
@click.option("--seeds", default="0", show_default=True, help="A list, such as 0,1,2.")
@click.option("--workers", type=int, help="Threads.  [default: one per core]")
@click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address.")
@click.option("--store", metavar="FILE", help="Keep finished points here, and resume from them.")
@click.option("--out", metavar="FILE", help="Save the result (.csv or .nc).")
def sweep(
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
    **given: Any,
) -> None:
    """Simulate a MODEL over a grid of parameters and seeds."""
    from bullwhip._base.files import replacing, write_csv
    from bullwhip._base.results import table

    require_writable(out, [".csv", ".nc"])
    if out is not None and out == store:
        raise BullwhipError("--out would overwrite the --store. Give them different names.")
    axes = {
        name: _values(name, text) for name, text in assignments(over, "--over", "T=1:3:21").items()
    }
    numbers = [click.INT(seed) for seed in seeds.split(",")]
    if both := sorted(axes.keys() & read_settings(settings).keys()):
        raise BullwhipError(f"{brief(both[0])} stands in both --over and --set. Keep one.")
    chain = read_model(model, settings, order_rate, later=axes)
    arguments = run_arguments(chain.with_params(**{n: v[0] for n, v in axes.items()}), **given)
    with ExitStack() as stack:
        executor = None if scheduler is None else stack.enter_context(_client(scheduler))
        grid = bw.sweep(
            over=axes, seeds=numbers, workers=workers, executor=executor, store=store, **arguments
        )

    frame = grid.to_dataframe().reset_index()
    headers, rows = list(frame.columns), frame.astype(object).values.tolist()
    output = Output(as_json)
    output.section(
        "Sweep", table(headers, rows), points=[dict(zip(headers, row, strict=True)) for row in rows]
    )
    if out is not None and out.lower().endswith(".csv"):
        write_csv(out, headers, rows)
    elif out is not None:
        with replacing(out) as draft:
            grid.to_netcdf(draft, engine="h5netcdf")
    output.close()


def _values(name: str, text: str) -> list[Any]:
    from bullwhip._base import limits
    from bullwhip._base.numbers import whole_number
    from bullwhip._model.core.values import exact_value

    if ":" not in text:
        return text.split(",")
    if text.count(":") != 2 or not text.rpartition(":")[2].strip().isdecimal():
        raise BullwhipError(
            f"Cannot read the values {brief(text)}. Write FIRST:LAST:COUNT, as in {name}=1:3:21."
        )
    first, last, count = text.split(":")
    steps = whole_number(int(count[:20]), "The count of values", 2, limits.SWEEP_POINTS) - 1
    low, high = exact_value(first, name), exact_value(last, name)
    return [low + (high - low) * n / steps for n in range(steps + 1)]


def _client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise missing_extra("--scheduler", "distributed", "dask") from None
    try:
        return Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise BullwhipError(
            f"No Dask scheduler answers at {brief(address)} ({error}). "
            "Start one with 'dask scheduler'."
        ) from None
