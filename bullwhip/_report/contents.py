"""The sections of a report, in the order in which they are read."""

from __future__ import annotations

from collections.abc import Iterator

from .._analysis.ranges import StableRange
from .._analysis.stability import Stability
from .._model.errors import BullwhipError
from .._model.printing import latex_name
from .blocks import Block, Items, Prose, Section, Table, Text, Verdict
from .derivation import formulas, listed, number, steps
from .findings import Findings


def default_title(findings: Findings) -> str:
    return f"Stability of a {'supply chain' if findings.is_supply_chain else 'lattice model'}"


def theory(findings: Findings) -> list[Section]:
    return [
        Section("Verdict", [*_verdict(findings), *_limits(findings)]),
        Section("The model", [*_model(findings)]),
        Section("Derivation", [*steps(findings)]),
    ]


def evidence(findings: Findings) -> list[Section]:
    """The sections with pictures."""
    from . import pictures

    sections = [Section("Stability map", [pictures.stability_map(findings)])]
    if findings.open:
        lacking = listed(map(latex_name, findings.open))
        note = f"The growth curve, the simulation and the check need a value for {lacking}."
        return [*sections, Section("Growth and simulation", [Prose(note)])]
    sections.append(Section("Growth of each wave", [pictures.growth_curve(findings)]))
    if findings.simulation:
        sections.append(Section("Simulation", [*pictures.space_time(findings)]))
        sections.append(Section("Check against simulation", [*_check(findings)]))
    return sections


def _verdict(findings: Findings) -> Iterator[Block]:
    if findings.open and not isinstance(findings.dispersion, BullwhipError):
        yield Verdict(f"The verdict depends on {', '.join(findings.open)}, still open.", "open")
        yield Prose("The derivation below holds for any value.")
    elif isinstance(result := findings.stability, BullwhipError):
        yield Verdict("Linear theory gives no verdict on this model.", "open")
        yield Text(str(result))
    else:
        yield Verdict(_sentence(result, findings.is_supply_chain), result.verdict)
        yield Text(f"On the infinite chain it is {result}".replace("\n", " "))


def _sentence(result: Stability, is_supply_chain: bool) -> str:
    subject, sites = ("supply chain", "suppliers") if is_supply_chain else ("model", "sites")
    fastest = ""
    if result.wavenumber and result.wavelength:
        fastest = f", fastest in waves about {result.wavelength:,.0f} {sites} long"
    return (
        f"This {subject} "
        + {
            "unstable": f"is unstable: small disturbances grow{fastest}.",
            "stable": "is stable: small disturbances die out, whatever their wavelength.",
            "marginal": "is on the edge of stability: no small wave grows, but not all are damped.",
            "undecided": "lies too close to a stability limit to tell on which side.",
        }[result.verdict]
    )


def _limits(findings: Findings) -> Iterator[Block]:
    def item(limit: StableRange) -> str:
        first, *details = (line.strip() for line in str(limit).split("\n"))
        return " ".join([f"{first}.", *(f"{text[0].upper()}{text[1:]}." for text in details)])

    if findings.limits:
        yield Prose("With one parameter varied and the others as they are, it is")
        yield Items([item(limit) for limit in findings.limits.values()])


def _model(findings: Findings) -> Iterator[Block]:
    model = findings.model
    if findings.is_supply_chain:
        yield Prose(
            r"Supplier $i$ holds the stock $N_i$ and receives goods at the rate $\lambda_i$, which "
            "it adapts to the order rate $W$. Downstream is increasing $i$. A dot is $d/dt$."
        )
    else:
        yield Prose("These equations hold at every site $i$ of a chain. A dot is $d/dt$.")
    yield from formulas(model._formulas())
    values = [
        f"{latex_name(name)} = {number(value, 12)}"
        for name, value in model.params.items()
        if isinstance(value, float)
    ]
    if values:
        yield Prose(f"The values are {listed(values)}.")


def _check(findings: Findings) -> Iterator[Block]:
    if isinstance(findings.check, BullwhipError):
        yield Text(str(findings.check))
        return
    sentence, _, rows = findings.check._layout()
    yield Text(sentence)
    headers = [
        "k",
        "growth, theory",
        "growth, measured",
        "frequency, theory",
        "frequency, measured",
    ]
    yield Table(headers, [[f"{cell:.4g}".replace("-", "−") for cell in row] for row in rows])
    yield Prose(
        "Each row is one small wave, simulated from the full equations. Both sides stem from the "
        "same equations, so this checks the derivation and the simulation. It cannot tell whether "
        "the equations are the ones that were meant."
    )
