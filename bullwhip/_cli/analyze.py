"""`bullwhip analyze`."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

import click

from .._model.errors import BullwhipError
from .common import Output, attributes, model_options, read_model, require_writable, run_data

if TYPE_CHECKING:
    from .._report.findings import Findings

_VERDICT_KEYS = (
    *("verdict", "exact", "growth_rate", "wavenumber", "wavelength"),
    *("phase_speed", "group_speed", "direction", "long_wave_verdict"),
)


@click.command()
@click.argument("model")
@model_options
@click.option("--order", type=int, default=2, show_default=True, help="Of the long-wave series.")
@click.option(
    "--simulation/--no-simulation", default=True, help="Whether to simulate, and check the theory."
)
@click.option("--report", metavar="FILE", help="Also write a page (.html) or LaTeX (.tex).")
@click.option("--title", metavar="TEXT", help="The report's title.")
def analyze(
    model: str,
    settings: tuple[str, ...],
    order_rate: str | None,
    as_json: bool,
    order: int,
    simulation: bool,
    report: str | None,
    title: str | None,
) -> None:
    """Derive a MODEL's stability, and check it by simulation."""
    from .._model import limits
    from .._model.numbers import whole_number
    from .._report import SUFFIXES, write
    from .._report.findings import Findings

    whole_number(order, "--order", 1, limits.ORDER)
    require_writable(report, SUFFIXES)
    if title is not None and report is None:
        raise BullwhipError("--title names a report. Add --report FILE, or leave it out.")
    findings = Findings(read_model(model, settings, order_rate), order, simulation)
    output = Output(as_json)
    if isinstance(findings.dispersion, BullwhipError) and report is None:
        raise findings.dispersion
    if not findings.open:
        _verdict(findings, output)
    _limits(findings, output)
    _derivation(findings, output)
    if findings.open:
        example = " ".join(f"--set {name}=..." for name in findings.open[:4])
        advice = f"For a verdict and a simulation, give values: {example}"
        output.section("Next", advice, open=findings.open)
    elif simulation:
        _simulation(findings, output)
    if report is not None:
        words = [model.strip(), *(word for text in settings for word in ("--set", text))]
        words += ["--order-rate", order_rate] if order_rate else []
        # The report's reader lacks the user's file, and gets the model written out instead.
        write(findings, report, title, [] if os.path.isfile(os.path.expanduser(model)) else words)
        output.section("Written", report, files=[report])
    output.close()


def _verdict(findings: Findings, output: Output) -> None:
    result = findings.stability
    data = None if isinstance(result, BullwhipError) else attributes(result, *_VERDICT_KEYS)
    output.section("Verdict, for all wavelengths", result, stability=data)


def _limits(findings: Findings, output: Output) -> None:
    keys = ("intervals", "wavenumbers", "long_wave_intervals", "exact")
    if ranges := findings.limits:
        output.section(
            "Limits, with the other values as they are",
            "\n".join(map(str, ranges.values())),
            limits={name: attributes(found, *keys) for name, found in ranges.items()},
        )


def _derivation(findings: Findings, output: Output) -> None:
    from .._model.printing import plain

    model, relation = findings.model, findings.dispersion
    equations = {name: plain(rate) for name, rate in model.equations.items()}
    output.section("Model", model, model={"equations": equations, "params": dict(model.params)})
    if isinstance(relation, BullwhipError):
        output.document |= {"dispersion": None, "long_wave": None}
        return
    title = "Dispersion relation, for waves exp(ikj + zt)"
    output.section(title, relation, dispersion=str(relation))

    title, series = "Long waves, z = z1*(ik) + z2*(ik)^2 + ...", findings.long_wave
    if isinstance(series, BullwhipError):
        output.section(title, series, long_wave=None)
        return
    values = findings.value(series.coefficients)
    numbers = ", ".join(f"z{n} = {value:.6g}" for n, value in enumerate(values or (), 1))
    if (limit := findings.long_wave_limit) is not None:
        numbers += (
            f"{'; ' * bool(numbers)}{series.condition.lhs} {series.condition.rel_op} {limit:.7g}"
        )
    data = {
        "coefficients": [plain(c) for c in series.coefficients],
        "values": values,
        "condition": plain(series.condition),
        "assumptions": [plain(a) for a in series.assumptions],
    }
    text = f"{series}\nat these values: {numbers}" if numbers else series
    output.section(title, text, long_wave=data)


def _simulation(findings: Findings, output: Output) -> None:
    run = findings.experiment.run
    data = None if isinstance(run, BullwhipError) else run_data(run)
    output.section(f"Simulation, {findings.experiment.setting}", run, run=data)

    title, check = "Check, on single waves", findings.check
    if isinstance(check, BullwhipError):
        output.section(title, check, verify=None)
        return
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
    output.section(title, check, verify={"agrees": check.agrees, "waves": waves})
