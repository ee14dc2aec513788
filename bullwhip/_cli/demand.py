"""`bullwhip simulate --demand`."""

from __future__ import annotations

import os
from typing import Any

import click

import bullwhip as bw
from bullwhip._base.errors import BullwhipError, brief

from .common import options, read_model, read_settings, read_topology
from .output import Output, require_writable

NAMES = (
    "compare",
    "baseline",
    "column",
    "date_column",
    "day_first",
    "decimal",
    "gaps",
    "repeats",
    "sheet",
    "encoding",
)
demand_options = options(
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


def replay(
    model: str,
    settings: tuple[str, ...],
    order_rate: str | None,
    path: str,
    sites: tuple[int | None, str | None],
    recorded: dict[str, Any],
    out: str | None,
    plot: str | None,
    output: Output,
) -> None:
    from bullwhip._model.define.supply_chain import labelled_models

    require_writable(out, [".csv"])
    if out and os.path.exists(out) and os.path.exists(path) and os.path.samefile(out, path):
        raise BullwhipError(
            f"--out would overwrite the demand's own file, {path}. Choose another name."
        )
    values = read_settings(settings)
    texts = (model, *recorded.pop("compare"))
    models = labelled_models(
        {text.strip(): read_model(text, (), order_rate, later=values) for text in texts}, values
    )
    topology = read_topology(next(iter(models.values())), 4, *sites)
    seed = recorded.pop("seed") or 0
    baseline = _baseline(recorded.pop("baseline") or "mean")
    demand = bw.read_demand(path, **recorded)
    comparison = bw.compare_on_demand(models, demand, topology, baseline=baseline, seed=seed)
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
        from bullwhip._style import new_figure, save_figure

        figure = new_figure(8, 6)
        top, bottom = figure.subplots(2)
        bw.plot.demand(first, ax=top)
        bw.plot.demand(shown, "N", ax=bottom)
        save_figure(figure, plot)


def _baseline(text: str) -> str | float | None:
    from bullwhip._model.core.values import exact_value

    if (word := text.strip().lower()) in ("mean", "first", "none"):
        return None if word == "none" else word
    try:
        return float(exact_value(text, "--baseline"))
    except BullwhipError:
        raise BullwhipError(
            f"Cannot read --baseline {brief(text)}. Give mean, first, none or a number."
        ) from None
