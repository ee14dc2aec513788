"""The sections of a report, in the order in which they are read."""

from __future__ import annotations

from collections.abc import Iterator

from bullwhip._analysis.stability.stability import Stability
from bullwhip._analysis.stability.stable_range import StableRange
from bullwhip._base.errors import BullwhipError
from bullwhip._model.core.model import point_of
from bullwhip._model.expressions.printing import latex_name
from bullwhip._model.sites.network import Network

from .blocks import Block, Items, Prose, Section, Table, Text, Verdict
from .derivation import formulas, listed, number, steps
from .findings import Findings


def default_title(findings: Findings) -> str:
    return f"Stability of a {'supply chain' if findings.is_supply_chain else 'lattice model'}"


def theory(findings: Findings) -> list[Section]:
    sites = None if findings.open else findings.sites
    return [
        Section("Verdict", [*_verdict(findings), *_limits(findings)]),
        Section("The model", [*_model(findings)]),
        *([Section("Site by site", [Text(sites.summary), Table(*sites.table())])] if sites else []),
        Section("Derivation", [*steps(findings)]),
    ]


def evidence(findings: Findings) -> list[Section]:
    """The sections with pictures."""
    from . import pictures

    sections = []
    if findings.is_uniform:
        sections.append(Section("Stability map", [pictures.stability_map(findings)]))
    if findings.open:
        lacking = listed(map(latex_name, findings.open))
        note = f"The growth curve, the simulation and the check need a value for {lacking}."
        return [*sections, Section("Growth and simulation", [Prose(note)])]
    if findings.is_uniform:
        sections.append(Section("Growth of each wave", [pictures.growth_curve(findings)]))
    if findings.sites and not isinstance(found := findings.sites.response, BullwhipError):
        sections.append(Section("Gain of each swing", [pictures.gain_curve(found)]))
    if findings.simulation:
        sections.append(Section("Simulation", [*pictures.space_time(findings)]))
        sections.append(Section("Check against simulation", [*_check(findings)]))
    return sections


def _verdict(findings: Findings) -> Iterator[Block]:
    has_relation = not isinstance(findings.dispersion, BullwhipError)
    if findings.open:
        yield Verdict(f"The verdict depends on {', '.join(findings.open)}, still open.", "open")
        if has_relation:
            yield Prose("The derivation below holds for any value.")
    elif isinstance(result := findings.stability, BullwhipError):
        yield Verdict("Linear theory gives no verdict on this model.", "open")
        yield Text(str(result))
    else:
        amplifies = result.verdict == "stable" and result.kind == "convective"
        kind = "amplifying" if amplifies else result.verdict
        yield Verdict(_sentence(result, kind, findings.is_supply_chain), kind)
        opening = "On the infinite chain it is" if findings.topology is None else "It is"
        yield Text(f"{opening} {_without_advice(result)}")


def _without_advice(result: Stability) -> str:
    """The reader has the gains before them, and may have no Python."""
    return str(result).replace(" response() tells by how much.", "").replace("\n", " ")


def _sentence(result: Stability, kind: str, is_supply_chain: bool) -> str:
    subject, sites = ("supply chain", "suppliers") if is_supply_chain else ("model", "sites")
    if (topology := result.topology) is not None:
        subject = f"{type(topology).__name__.lower()} of {topology.u:,} {sites}"
    fastest, whatever = "", ", whatever their wavelength" * (result.wavenumber is not None)
    if result.wavenumber and result.wavelength:
        fastest = f", fastest in waves about {result.wavelength:,.0f} {sites} long"
    predicates = {
        "unstable": f"is unstable: small disturbances grow{fastest}.",
        "stable": f"is stable: small disturbances die out{whatever}.",
        "amplifying": "is stable, but amplifies: disturbances grow on their way through it.",
        "marginal": "is on the edge of stability: nothing small grows, but not all is damped.",
        "undecided": "has no verdict: the test cannot tell whether small disturbances grow.",
    }
    return f"This {subject} {predicates[kind]}"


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
    yield from formulas(point_of(model).law.formulas())
    for name, (sd, hold) in point_of(model).law.noise.items():
        yield Prose(
            f"Each site has its own Gaussian noise ${latex_name(name)}$, with the standard "
            f"deviation ${number(sd)}$, drawn anew at intervals of ${number(hold)}$."
        )
    values = [
        f"{latex_name(name)} = {number(value, 12)}"
        for name, value in model.params.items()
        if isinstance(value, float)
    ]
    if values:
        yield Prose(f"The values are {listed(values)}.")
    for name, array in point_of(model).site_values.items():
        each = f"lies between ${number(array.min())}$ and ${number(array.max())}$"
        if len(array) <= 12:
            each = f"is {listed(map(number, array))}"
        yield Prose(f"Site by site, ${latex_name(name)}$ {each}.")
    if isinstance(findings.topology, Network):
        yield Prose(
            "On the network, site $i+1$ stands for the customers of $i$, each with its share, and "
            "for the market with the rest. Site $i+2$ stands for their customers, and so on."
        )


def _check(findings: Findings) -> Iterator[Block]:
    if findings.gain_check is not None:
        yield Text(str(findings.gain_check))
    if isinstance(findings.check, BullwhipError):
        if findings.is_uniform or findings.gain_check is None:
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
