"""`bullwhip analyze`."""

from __future__ import annotations

import click

import bullwhip as bw

from .._model.errors import BullwhipError, DivergedError
from .common import Output, attributes, model_options, read_model, run_data


@click.command()
@click.argument("model")
@model_options
@click.option("--order", type=int, default=2, show_default=True, help="Of the long-wave series.")
@click.option(
    "--simulation/--no-simulation",
    default=True,
    help="Whether to run the paper's set-up and the check.",
)
def analyze(
    model: str,
    settings: tuple[str, ...],
    order_rate: str | None,
    as_json: bool,
    order: int,
    simulation: bool,
) -> None:
    """Derive a MODEL's stability, and check it by simulation."""
    from .._model import limits
    from .._model.numbers import whole_number

    whole_number(order, "--order", 1, limits.ORDER)
    chain, output = read_model(model, settings, order_rate), Output(as_json)
    open_ones = [name for name, value in chain.params.items() if value is None]
    if not open_ones:
        _verdict(chain, output)
    _derivation(chain, order, output)
    if open_ones:
        example = " ".join(f"--set {name}=..." for name in open_ones[:4])
        output.section(
            "Next", f"For a verdict and a simulation, give values: {example}", open=open_ones
        )
    elif simulation:
        _simulation(chain, output)
    output.close()


def _verdict(model: bw.Model, output: Output) -> None:
    result = bw.stability(model)
    fields = (
        "verdict",
        "exact",
        "growth_rate",
        "wavenumber",
        "wavelength",
        "phase_speed",
        "group_speed",
    )
    output.section(
        "Verdict, for all wavelengths",
        result,
        stability=attributes(result, *fields, "direction", "long_wave_verdict"),
    )
    ranges = {name: bw.stable_range(model, name) for name in ("T", "tau") if name in model.symbols}
    if ranges:
        data = {
            n: attributes(r, "intervals", "wavenumbers", "long_wave_intervals", "exact")
            for n, r in ranges.items()
        }
        output.section(
            "Limits, with the other values as they are",
            "\n".join(map(str, ranges.values())),
            limits=data,
        )


def _derivation(model: bw.Model, order: int, output: Output) -> None:
    from .._model.printing import plain

    equations = {name: plain(rate) for name, rate in model.equations.items()}
    output.section("Model", model, model={"equations": equations, "params": dict(model.params)})
    relation = bw.dispersion(model)
    output.section(
        "Dispersion relation, for waves exp(ikj + zt)", relation, dispersion=str(relation)
    )
    title = "Long waves, z = z1*(ik) + z2*(ik)^2 + ..."
    try:
        series = bw.long_wave(model, order)
    except BullwhipError as error:
        output.section(title, error, long_wave=None)
        return
    known = not model._point.missing([*series.coefficients, series.condition])
    values = model.evaluate(series.coefficients) if known else None
    numbers = ", ".join(f"z{n} = {value:.6g}" for n, value in enumerate(values or (), 1))
    if known and getattr(series.condition, "lhs", None) in model.symbols.values():
        bound = series.condition
        numbers += f"; {bound.lhs} {bound.rel_op} {model.evaluate(bound.rhs):.7g}"
    data = {
        "coefficients": [plain(c) for c in series.coefficients],
        "values": values,
        "condition": plain(series.condition),
        "assumptions": [plain(a) for a in series.assumptions],
    }
    output.section(
        title, str(series) + (f"\nat these values: {numbers}" if known else ""), long_wave=data
    )


def _simulation(model: bw.Model, output: Output) -> None:
    from .._paper_setup import Setup

    title = "Simulation, in the paper's set-up"
    try:
        run = Setup().run(model)
        output.section(title, run, run=run_data(run))
    except BullwhipError as error:
        # The set-up is ours, so its failure is a finding about the model and not bad input.
        reason = (
            str(error).partition(" This error's")[0]
            if isinstance(error, DivergedError)
            else str(error)
        )
        output.section(title, f"{reason}\nbullwhip simulate takes other settings.", run=None)
    check = bw.verify(model)
    waves = [
        {
            "k": k,
            "predicted_growth": p.real,
            "simulated_growth": s.real,
            "predicted_frequency": p.imag,
            "simulated_frequency": s.imag,
        }
        for k, p, s in zip(check.wavenumbers, check.predicted, check.simulated, strict=True)
    ]
    output.section("Check, on single waves", check, verify={"agrees": check.agrees, "waves": waves})
