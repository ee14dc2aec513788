"""`bullwhip simulate`."""

from __future__ import annotations

from typing import Any

import click

import bullwhip as bw
from bullwhip._base.errors import BullwhipError

from .common import model_options, read_model, run_arguments, run_options
from .demand import NAMES, demand_options, replay
from .output import Output, require_writable, run_data

_PICTURES = (".png", ".pdf", ".svg")


@click.command()
@click.argument("model")
@model_options
@run_options
@click.option("--seed", type=int, help="Of the noise. One is drawn and shown if none is given.")
@click.option("--out", metavar="FILE", help="Save the run (.nc), or the demand's table (.csv).")
@click.option("--plot", metavar="FILE", help="Save a picture (.png, .pdf or .svg).")
@demand_options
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
    recorded = {name: given.pop(name) for name in NAMES}
    if path is None:
        _refuse(recorded, "needs --demand")
        require_writable(out, [".nc"])
        _run(run_arguments(read_model(model, settings, order_rate), **given), out, plot, output)
    else:
        sites = given.pop("suppliers"), given.pop("network")
        recorded["seed"] = given.pop("seed")
        _refuse(
            given | {"ring": given["ring"] or None}, "does not go with --demand, which sets the run"
        )
        replay(model, settings, order_rate, path, sites, recorded, out, plot, output)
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
        from bullwhip._style import new_figure, save_figure

        figure = new_figure(9, 3.8)
        left, right = figure.subplots(1, 2)
        bw.plot.space_time(_last_stretch(run, arguments), ax=left)
        bw.plot.profile(run, ax=right)
        save_figure(figure, plot)


def _last_stretch(run: bw.Run, arguments: dict[str, Any]) -> bw.Run:
    """A long run's frames lie too far apart to show a wave, so its end is run again, finely."""
    start = float(run.data["t"].sel(t=max(0, run.t_end - 400), method="ffill"))
    if start == 0:
        return run
    again: dict[str, Any] = dict(arguments, seed=run.seed, t_end=start)
    again.update(initial=bw.simulate(**again), t_end=run.t_end)
    return bw.simulate(**again)
