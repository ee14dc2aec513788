"""The derivation step by step. Every formula comes from the model."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from math import factorial

import sympy as sp

from bullwhip._analysis.algebra.polynomials import generators
from bullwhip._analysis.waves.conditions import stability_conditions
from bullwhip._analysis.waves.dispersion import Dispersion
from bullwhip._analysis.waves.long_wave import LongWave
from bullwhip._base.errors import BullwhipError
from bullwhip._base.numbers import exact_number
from bullwhip._model.core.jacobian import bulk_slopes
from bullwhip._model.core.model import Model, point_of
from bullwhip._model.core.steady_state import steady_state
from bullwhip._model.core.topology import Ring
from bullwhip._model.expressions.parse import delay_of
from bullwhip._model.expressions.printing import _LatexPrinter, equation, latex, latex_name
from bullwhip._model.expressions.symbols import Place, calls_in, k, place_of, z

from . import slack
from .blocks import Block, Formula, Prose, Step, Text
from .findings import Findings, attempt

_LONGEST = 1500  # operations in a formula, which then fills about two pages
_FINITE = (
    "The steps below are for the infinite chain. The verdict comes from the same linearised "
    "equations, but on these sites and with their ends. Waves that grow on the infinite chain may "
    "leave a finite one, which is then stable and still amplifies.",
    r"The steps below are for the infinite chain. A ring of $u$ sites holds only its waves with "
    r"$k = 2\pi j/u$ for a whole number $j$, so the verdict counts only those.",
)


def formulas(expressions: Iterable[sp.Basic]) -> Iterator[Block]:
    for expr in expressions:
        if (size := sp.count_ops(expr)) > _LONGEST:
            yield Prose(f"(A formula of {size:,} operations, which is too long to typeset.)")
        else:
            yield Formula(latex(expr))


def number(value: float, precision: int = 7) -> str:
    digits, _, exponent = f"{value + 0.0:.{precision}g}".partition("e")
    return rf"{digits} \cdot 10^{{{int(exponent)}}}" if exponent else digits


def listed(items: Iterable[str]) -> str:
    """Pieces of mathematics as a list in a sentence."""
    *most, last = (f"${item}$" for item in items)
    return f"{', '.join(most)} and {last}" if most else last


def steps(findings: Findings) -> Iterator[Block]:
    relation = findings.dispersion
    if not findings.is_uniform:
        yield Text(str(relation))
        yield from _site_by_site(findings)
        return
    if findings.topology is not None:
        yield Prose(_FINITE[isinstance(findings.topology, Ring)])
    yield from _steady_state(findings)
    if isinstance(relation, BullwhipError):
        yield Text(str(relation))
        return
    yield from _linearisation(findings)
    yield from _waves(relation)
    yield Step("Long waves")
    if isinstance(findings.long_wave, BullwhipError):
        yield Text(str(findings.long_wave))
    else:
        yield from _long_waves(findings, relation, findings.long_wave)
    yield from _all_waves(findings, relation)


def _site_by_site(findings: Findings) -> Iterator[Block]:
    delayed = r" \exp(-z d)" if point_of(findings.model).law.delays else ""
    yield Step("The steady state")
    yield Prose(
        "All rates of change are set to zero at every site, and solved numerically for the fields "
        "$x$. On an open chain, the downstream end rests."
    )
    yield Step("Small deviations")
    yield Prose(
        "Each equation is differentiated in symbols, and evaluated at each site's own steady "
        r"state. That gives the matrix $J$. A deviation $\delta x \propto e^{zt}$ then needs"
    )
    yield Formula(rf"\det(z - J{'(z)' if delayed else ''}) = 0")
    yield Prose(
        f"A slope that acts late by $d$ has the factor ${delayed.strip()}$. " * bool(delayed)
        + r"The root with the largest $\mathrm{Re}\,z$ decides."
    )


def _at_these_values(findings: Findings, pairs: Iterable[tuple[str, sp.Expr]]) -> Iterator[Block]:
    values = [(name, findings.value(expr)) for name, expr in pairs if not expr.is_Number]
    if known := [f"{name} = {number(value)}" for name, value in values if isinstance(value, float)]:
        yield Prose(f"At these values, {listed(known)}.")


def _steady_state(findings: Findings) -> Iterator[Block]:
    state = steady_state(point_of(findings.model).law)
    yield Step("The steady state")
    yield Prose("Nothing changes while every site has the values")
    for name, value in state.values.items():
        yield Formula(f"{latex_name(name)} = {latex(value)}")
    for symbol, residual in state.implicit.items():
        yield Prose(f"where ${latex(symbol)}$ solves")
        yield from formulas([equation(residual, sp.S(0))])
    yield from _at_these_values(findings, [(latex_name(n), v) for n, v in state.values.items()])


def linear_rates(model: Model) -> dict[str, sp.Expr]:
    """d/dt of each field's deviation. A neighbour's symbol stands for its deviation."""
    return _sums(model, lambda place: place.symbol, lambda field: sp.S(1))


def wave_rates(model: Model) -> dict[str, sp.Expr]:
    """z times each field's amplitude. The symbol at site i stands for the amplitude."""

    def shift(place: Place) -> sp.Expr:
        return sp.exp(sp.I * k * place.offset) * sp.exp(-z * delay_of(place))

    return _sums(model, shift, lambda field: Place(field, 0).symbol)


def _sums(
    model: Model, of_place: Callable[[Place], sp.Expr], of_field: Callable[[str], sp.Expr]
) -> dict[str, sp.Expr]:
    """Σ slope·of_place·of_field for each equation, with one bracket for each field it reads."""
    slopes = bulk_slopes(point_of(model).law)

    def bracket(name: str, field: str) -> sp.Expr:
        terms = (s * of_place(p) for (n, p), s in slopes.items() if (n, p.field) == (name, field))
        return sp.factor_terms(sp.Add(*terms)) * of_field(field)

    return {name: sp.Add(*(bracket(name, f) for f in model.fields)) for name in model.fields}


class _Marked(_LatexPrinter):
    """Prints the fields as deviations or as amplitudes."""

    def __init__(self, amplitudes: bool) -> None:
        super().__init__({"order": "none"})
        self.amplitudes = amplitudes

    def _print_Symbol(self, expr: sp.Symbol, style: str = "plain") -> str:
        place, text = place_of(expr), super()._print_Symbol(expr)
        if place is None:
            return text
        return rf"\hat{{{latex_name(place.field)}}}" if self.amplitudes else rf"\delta {text}"


def _linearisation(findings: Findings) -> Iterator[Block]:
    model = findings.linear
    yield Step("Small deviations")
    if model is not findings.model:
        yield Prose(slack.NOTE)
    yield Prose(
        r"Add a small deviation, marked by $\delta$, to each field, and keep the terms of first "
        "order."
        + " Time derivatives on the right are replaced by their own equations." * _has_rates(model)
        + " Outside inputs rest." * bool(point_of(model).law.inputs)
    )
    rates = linear_rates(model)
    for name, rate in rates.items():
        yield Formula(_Marked(False).doprint(equation(Place(name, 0, True).symbol, rate)))
    calls = sorted({call for rate in rates.values() for call in calls_in(rate)}, key=str)
    yield from _at_these_values(findings, [(latex(call), call) for call in calls])


def _has_rates(model: Model) -> bool:
    places = (place_of(s) for rate in model.equations.values() for s in rate.free_symbols)
    return any(place and place.rate for place in places)


def _waves(relation: Dispersion) -> Iterator[Block]:
    first = latex_name(relation.model.fields[0])
    yield Step("Waves")
    yield Prose(
        rf"Try a wave, $\delta {{{first}}}_j = \hat{{{first}}} e^{{ikj + zt}}$ at site $j$, and "
        "likewise for any other field. In an exponent, $i$ is the imaginary unit. The wave is "
        r"$2\pi/k$ sites long, and grows at the rate $\mathrm{Re}\,z$."
    )
    printer = _Marked(True)
    for name, rate in wave_rates(relation.model).items():
        yield Formula("z " + printer.doprint(equation(Place(name, 0).symbol, rate)))
    yield Prose(
        "The amplitudes can differ from zero only where the determinant of this system vanishes. "
        "That is the dispersion relation:"
    )
    yield from formulas([relation.equation])


def order_by_order(relation: Dispersion) -> list[sp.Eq]:
    """The terms in ik and in (ik)² of the relation, at z = z₁(ik) + z₂(ik)² + …."""

    def moment(j: int, n: int) -> sp.Expr:
        slope = relation.expr.diff(z, j).diff(k, n).xreplace({z: 0, k: 0})
        return sp.factor_terms(sp.expand_mul(slope / (sp.I**n * factorial(j) * factorial(n))))

    z1, z2 = sp.Dummy("z1"), sp.Dummy("z2")
    first = moment(1, 0) * z1 + moment(0, 1)
    second = moment(1, 0) * z2 + moment(2, 0) * z1**2 + moment(1, 1) * z1 + moment(0, 2)
    return [equation(terms, sp.S(0)) for terms in (first, second)]


def _long_waves(findings: Findings, relation: Dispersion, series: LongWave) -> Iterator[Block]:
    yield Prose(
        "A conserved quantity gives one branch with $z = 0$ at $k = 0$. Put "
        r"$z = z_1 (ik) + z_2 (ik)^2 + \dots$ into the relation. The terms in $ik$ and in "
        "$(ik)^2$ give"
    )
    yield from formulas(order_by_order(relation))
    yield Prose("Solved order by order:")
    yield from formulas(series._formulas())
    names = [f"z_{{{n}}}" for n in range(1, findings.order + 1)]
    yield from _at_these_values(findings, zip(names, series.coefficients, strict=True))

    condition, rate = series.condition, r"Long waves grow at the rate $-z_2 k^2$"
    if condition in (sp.true, sp.false):
        yield Prose(f"{rate}, and $z_2 > 0$ {'always' if condition else 'never'} holds.")
    else:
        given = f"Given {listed(map(latex, series.assumptions))}, t" if series.assumptions else "T"
        yield Prose(f"{rate}. {given}hey decay if")
        yield from formulas([condition])
        if (holds := findings.value(condition)) is not None:
            limit = findings.long_wave_limit
            reads = "" if limit is None else f" reads ${_bound(condition, limit)}$, which"
            yield Prose(f"At these values this{reads} {'holds' if holds else 'does not hold'}.")
    yield Prose(
        "That is necessary for stability, but not sufficient: shorter waves may still grow."
    )


def _bound(condition: sp.Rel, limit: float) -> str:
    return f"{latex(condition.lhs)} {condition.rel_op} {number(limit)}"


def _all_waves(findings: Findings, relation: Dispersion) -> Iterator[Block]:
    model = findings.linear
    yield Step("All waves")
    if point_of(model).law.delays:
        yield Prose(
            "With a delay the relation is no polynomial in $z$, and has infinitely many roots. The "
            "verdict finds the rightmost ones numerically, over all $k$, with the delay kept exact."
        )
        return
    # In symbols, the conditions grow steeply with the fields and the stencil.
    if len(model.fields) > 3 or sp.count_ops(relation.expr) > 60:
        yield Prose(
            "The Routh-Hurwitz conditions of the relation decide for every $k$. In symbols they "
            "are too long to be of use here, so a verdict applies them to the numbers."
        )
        return
    found = attempt(stability_conditions, model)
    if isinstance(found, BullwhipError):
        yield Text(str(found))
    elif sp.false in found.conditions:
        yield Prose("A Routh-Hurwitz condition fails whatever the values: not all waves decay.")
    elif not found.conditions:
        yield Prose("The Routh-Hurwitz conditions hold whatever the values: all waves decay.")
    else:
        short = sp.count_ops(found.conditions) <= 60
        yield Prose(
            "By the Routh-Hurwitz criterion, the infinite chain is stable exactly when the "
            r"following holds for every $k$ from 0 to $\pi$. Any factor $1 - \cos k$ that stems "
            "from a conserved quantity is divided out."
            + " The values are put in, and rounded to six digits."
            * (not short)
        )
        shown = [c if short else in_numbers(findings, c) for c in found.conditions]
        # Such as 1 > 0 says nothing, unless it is all that there is to say.
        yield from formulas([c for c in shown if not (c.lhs.is_number and c.lhs > 0)] or shown)


def in_numbers(findings: Findings, condition: sp.Rel) -> sp.Rel:
    """A condition as a polynomial in cos k and in whatever has no value."""
    parts = generators([condition.lhs])
    known = {part: value for part in parts if (value := findings.value(part)) is not None}
    exact = {part: exact_number(value, "A value") for part, value in known.items()}
    terms = sp.expand(condition.lhs.xreplace(exact)).as_coefficients_dict()
    rounded = sp.Add(*(sp.Float(float(c), 6) * term for term, c in terms.items()))
    return condition.func(rounded, 0, evaluate=False)
