"""`bullwhip analyze`."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import click

from bullwhip._base.errors import BullwhipError

from .common import model_options, network_option, read_model, read_topology
from .output import Output, attributes, require_writable, run_data

if TYPE_CHECKING:
    from bullwhip._report.findings import Findings
    from bullwhip._verify import Verification

T = TypeVar("T")
_VERDICT_KEYS = (
    *("verdict", "exact", "kind", "growth_rate", "frequency", "wavenumber", "wavelength"),
    *("phase_speed", "group_speed", "direction", "long_wave_verdict"),
)


@click.command()
@click.argument("model")
@model_options
@click.option("--suppliers", "--sites", type=int, help="A finite chain's length.")
@click.option("--ring", is_flag=True, help="Close the chain to a ring.")
@network_option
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
    suppliers: int | None,
    ring: bool,
    network: str | None,
    order: int,
    simulation: bool,
    report: str | None,
    title: str | None,
) -> None:
    """Derive a MODEL's stability, and check it by simulation.

    The verdict is that of the infinite chain, unless a finite one is chosen or the model needs one.
    """
    from bullwhip._base import limits
    from bullwhip._base.numbers import whole_number
    from bullwhip._report import SUFFIXES, write
    from bullwhip._report.findings import USUAL_LENGTH, Findings

    whole_number(order, "--order", 1, limits.ORDER)
    require_writable(report, SUFFIXES)
    if title is not None and report is None:
        raise BullwhipError("--title names a report. Add --report FILE, or leave it out.")
    subject, topology = read_model(model, settings, order_rate), None
    if ring or suppliers is not None or network is not None:
        topology = read_topology(subject, USUAL_LENGTH, suppliers, network, ring)
    findings = Findings(subject, order, simulation, topology)
    if report is None:
        _require_theory(findings)

    output = Output(as_json)
    # Every document has every key. A part that is null for a reason has it under "reasons".
    output.document = dict.fromkeys(
        ("stability", "sites", "dispersion", "long_wave", "run", "gain_check", "verify")
    )
    output.document |= {"limits": {}, "open": findings.open, "files": [], "reasons": {}}
    if not findings.open:
        _verdict(findings, output)
    _limits(findings, output)
    _derivation(findings, output)
    if findings.open:
        example = " ".join(f"--set {name}=..." for name in findings.open[:4])
        output.section("Next", f"For a verdict and a simulation, give values: {example}")
    elif simulation:
        _simulation(findings, output)
    if report is not None:
        words = [model.strip(), *(word for text in settings for word in ("--set", text))]
        words += ["--order-rate", order_rate] if order_rate else []
        # The report's reader lacks the user's file, and gets the model written out instead.
        write(findings, report, title, [] if os.path.isfile(os.path.expanduser(model)) else words)
        output.section("Written", report, files=[report])
    output.close()


def _require_theory(findings: Findings) -> None:
    from bullwhip._model.core.model import point_of

    if findings.open or not isinstance(findings.dispersion, BullwhipError):
        return
    if isinstance(refusal := findings.stability, BullwhipError):
        is_our_choice = (
            findings.topology != findings.chosen and not point_of(findings.model).site_values
        )
        raise BullwhipError(f"{refusal}{' --suppliers sets the length.' * is_our_choice}")


def _part(
    output: Output, title: str, key: str, result: T | BullwhipError, data: Callable[[T], Any]
) -> None:
    if isinstance(result, BullwhipError):
        output.document["reasons"][key] = str(result)
    else:
        output.document[key] = data(result)
    output.section(title, result)


def _verdict(findings: Findings, output: Output) -> None:
    topology = findings.topology
    title = "Verdict, for all wavelengths" if topology is None else "Verdict"
    where = {"topology": topology and type(topology).__name__, "sites": topology and topology.u}
    _part(
        output,
        title,
        "stability",
        findings.stability,
        lambda found: where | attributes(found, *_VERDICT_KEYS),
    )
    if sites := findings.sites:
        keys = ("peak_gain", "log10_peak_gain", "peak_period")
        if isinstance(sites.response, BullwhipError):
            output.document["reasons"]["peak_gain"] = str(sites.response)
        gains = {key: getattr(sites.response, key, None) for key in keys}
        output.section("Site by site", sites, sites=attributes(sites, "labels", "steady") | gains)


def _limits(findings: Findings, output: Output) -> None:
    keys = ("intervals", "wavenumbers", "long_wave_intervals", "exact", "undecided")
    if ranges := findings.limits:
        output.section(
            "Limits, with the other values as they are",
            "\n".join(map(str, ranges.values())),
            limits={name: attributes(found, *keys) for name, found in ranges.items()},
        )


def _derivation(findings: Findings, output: Output) -> None:
    from bullwhip._model.expressions.printing import plain
    from bullwhip._report import slack

    model, relation = findings.model, findings.dispersion
    equations = {name: plain(rate) for name, rate in model.equations.items()}
    output.section("Model", model, model={"equations": equations, "params": dict(model.params)})
    if findings.linear is not model:
        output.section("Small deviations", slack.NOTE)
    where = "" if findings.topology is None else " on the infinite chain"
    _part(
        output, f"Dispersion relation{where}, for waves exp(ikj + zt)", "dispersion", relation, str
    )

    title, series = "Long waves, z = z1*(ik) + z2*(ik)^2 + ...", findings.long_wave
    if isinstance(series, BullwhipError):
        output.document["reasons"]["long_wave"] = str(series)
        if series is not relation:
            output.section(title, series)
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
    experiment = findings.experiment
    _part(output, f"Simulation, {experiment.setting}", "run", experiment.run, run_data)
    if (gains := findings.gain_check) is not None:
        keys = ("agrees", "omega", "predicted", "simulated")
        _part(output, "Check, on the gains", "gain_check", gains, lambda c: attributes(c, *keys))
    _part(output, "Check, on single waves", "verify", findings.check, _check_data)


def _check_data(check: Verification) -> dict[str, Any]:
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
    return {"agrees": check.agrees, "waves": waves}
