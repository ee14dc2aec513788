"""`bullwhip simulate`."""

from __future__ import annotations

import os
from typing import Any

import click

import bullwhip as bw

from .._model.errors import BullwhipError
from .common import (
    Output,
    assignments,
    model_options,
    options,
    read_model,
    require_writable,
    run_arguments,
    run_data,
    run_options,
)

_PICTURES = (".png", ".pdf", ".svg")
_FILE_OPTIONS = (
    "column",
    "date_column",
    "day_first",
    "decimal",
    "gaps",
    "repeats",
    "sheet",
    "encoding",
)
_demand_options = options(
    click.option(
        "--demand",
        metavar="FILE",
        help="Drive the chain, by default of 4 suppliers, with recorded demand.",
    ),
    click.option(
        "--compare",
        multiple=True,
        metavar="MODEL",
        help="Another strategy on the same demand. Repeat for more.",
    ),
    click.option(
        "--baseline",
        metavar="[mean|first|none|NUMBER]",
        help="The demand that W(N0) stands for.  [default: mean]",
    ),
    click.option("--column", help="The demand's column: its header, or its number from 1."),
    click.option("--date-column", help="The dates' column."),
    click.option("--day-first/--month-first", default=None, help="How to read 01/02/2024."),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal sign."),
    click.option(
        "--gaps",
        type=click.Choice(["interpolate", "zero", "skip"]),
        help="What to do with missing periods.",
    ),
    click.option(
        "--repeats", type=click.Choice(["sum", "mean"]), help="What to do with repeated periods."
    ),
    click.option("--sheet", help="The workbook's sheet."),
    click.option("--encoding", help="The file's code page, such as cp1251."),
)


@click.command()
@click.argument("model")
@model_options
@run_options
@click.option("--seed", type=int, help="Of the noise. One is drawn and shown if none is given.")
@click.option("--out", metavar="FILE", help="Save the run (.nc), or the demand's table (.csv).")
@click.option("--plot", metavar="FILE", help="Save a picture (.png, .pdf or .svg).")
@_demand_options
def simulate(
    model: str,
    settings: tuple[str, ...],
    order_rate: str | None,
    as_json: bool,
    out: str | None,
    plot: str | None,
    **given: Any,
) -> None:
    """Simulate a MODEL in the paper's set-up, or under recorded demand."""
    require_writable(plot, _PICTURES)
    output, path = Output(as_json), given.pop("demand")
    recorded = {name: given.pop(name) for name in ("compare", "baseline", *_FILE_OPTIONS)}
    if path is None:
        _refuse(recorded, "needs --demand")
        require_writable(out, [".nc"])
        _run(run_arguments(read_model(model, settings, order_rate), **given), out, plot, output)
    else:
        suppliers = given.pop("suppliers")
        _refuse(
            given | {"ring": given["ring"] or None}, "does not go with --demand, which sets the run"
        )
        require_writable(out, [".csv"])
        if (
            out is not None
            and os.path.exists(out)
            and os.path.exists(path)
            and os.path.samefile(out, path)
        ):
            raise BullwhipError(
                f"--out would overwrite the demand's own file, {path}. Choose another name."
            )
        models = {
            text.strip(): read_model(text, (), order_rate)
            for text in (model, *recorded.pop("compare"))
        }
        _replay(
            models,
            assignments(settings, "--set", "c0=0.7"),
            path,
            suppliers,
            recorded,
            out,
            plot,
            output,
        )
    output.close()


def _refuse(given: dict[str, Any], reason: str) -> None:
    if stray := [name for name, value in given.items() if value is not None and value != ()]:
        raise BullwhipError(f"--{stray[0].replace('_', '-')} {reason}.")


def _run(arguments: dict[str, Any], out: str | None, plot: str | None, output: Output) -> None:
    try:
        run = bw.simulate(**arguments)
    except (bw.DivergedError, bw.Interrupted) as error:
        if out is not None:
            error.run.save(out)
            click.echo(f"The run up to t = {error.run.t_end:g} is saved in {out}.", err=True)
        raise
    waves = (
        f"\nstrongest wave: {run.wavelength:.4g} sites long, speed {run.wave_speed:.4g}"
        if run.wavelength > 0
        else ""
    )
    output.section("Simulation", f"{run}{waves}", run=run_data(run))
    if out is not None:
        run.save(out)
    if plot is not None:
        from .._style import new_figure, save_figure

        figure = new_figure(9, 3.8)
        left, right = figure.subplots(1, 2)
        # The run's own frames lie too far apart to show a wave, so its end is run again, finely.
        start = run.data.sel(t=max(0, run.t_end - 400), method="ffill")
        earlier = (
            bw.simulate(**arguments | {"t_end": float(start["t"]), "seed": run.seed})
            if start["t"] > 0
            else None
        )
        bw.plot.space_time(
            run if earlier is None else bw.simulate(**arguments | {"initial": earlier}), ax=left
        )
        bw.plot.profile(run, ax=right)
        save_figure(figure, plot)


def _replay(
    models: dict[str, bw.Model],
    values: dict[str, str],
    path: str,
    suppliers: int | None,
    recorded: dict[str, Any],
    out: str | None,
    plot: str | None,
    output: Output,
) -> None:
    from .._model.chain import labelled_models
    from .._model.model import exact_value

    word = recorded.pop("baseline") or "mean"
    baseline = (
        word
        if word in ("mean", "first")
        else None
        if word == "none"
        else float(exact_value(word, "--baseline"))
    )
    demand = bw.read_demand(path, **recorded)
    length = 4 if suppliers is None else suppliers
    comparison = bw.compare_on_demand(
        labelled_models(models, values), demand, length, baseline=baseline
    )
    first = next(iter(comparison.replays.values()))
    shown = comparison if len(models) > 1 else first
    strategies = {
        label: {
            "unit": r.unit,
            "notes": r.notes,
            "tiers": {str(n): v.values for n, v in r.tiers.variables.items()},
        }
        for label, r in comparison.replays.items()
    }
    record = {
        "name": demand.name,
        "period": demand.period,
        "values": demand.values,
        "notes": demand.notes,
    }
    output.section("Recorded demand", shown, demand=record, strategies=strategies)
    if out is not None:
        shown.to_csv(out)
    if plot is not None:
        from .._style import new_figure, save_figure

        figure = new_figure(8, 6)
        top, bottom = figure.subplots(2)
        bw.plot.demand(first, ax=top)
        bw.plot.demand(shown, "N", ax=bottom)
        save_figure(figure, plot)
