"""The steps of a derivation that concern all waves: the closed form and the criterion."""

from __future__ import annotations

from collections.abc import Iterator

import sympy as sp

from bullwhip._analysis.regions.conditions import StabilityConditions
from bullwhip._base.errors import BullwhipError
from bullwhip._model.core.model import point_of
from bullwhip._model.expressions.printing import latex
from bullwhip._model.expressions.real_root import RealRoot

from .blocks import Block, Formula, Prose, Step, Text
from .findings import Findings
from .notation import formulas, is_too_long, listed


def closed_form(findings: Findings) -> Iterator[Block]:
    """The condition without k, if there is one."""
    found = findings.conditions
    if isinstance(found, BullwhipError) or found.closed_form is None:
        return
    yield Step("The exact condition")
    subject = _subject(found)
    if found.closed_form in (sp.true, sp.false):
        yield Prose(f"{subject} is stable at {'all' if found.closed_form else 'no'} values.")
        return
    yield Prose(f"{subject} is stable exactly when")
    if is_too_long(found.closed_form):
        yield from formulas([found.closed_form])
    else:
        yield from map(Formula, found._closed_rows())
        if found.closed_form.has(RealRoot):
            yield Prose(
                "The index of a root is its place among the real or the positive roots $y$: "
                "$1$ for the least, $-1$ for the greatest."
            )
    holds = findings.value(found.closed_form)
    if holds is not None:
        yield Prose(f"At these values this {'holds' if holds else 'does not hold'}.")


def criterion(findings: Findings) -> Iterator[Block]:
    """The conditions on each wave, in the model's own structure."""
    found = findings.conditions
    sweeps = findings.point.law.sweeps
    yield Step("All modes" if sweeps else "All waves")
    if findings.in_periods:
        yield Prose(
            r"A mode decays if $|e^{z}| < 1$. With $e^{z} = (1 + w)/(1 - w)$ that is "
            r"$\mathrm{Re}\,w < 0$, which the Routh-Hurwitz conditions in $w$ decide."
        )
    if isinstance(found, BullwhipError):
        if point_of(findings.reduced_model).law.delays:
            yield Prose(
                "With a delay the relation is no polynomial in $z$, and has infinitely many roots. "
                "The verdict finds the rightmost ones numerically, over all $k$, with the delay "
                "kept exact."
            )
        else:
            yield Text(str(found))
    elif sweeps:
        yield from _on_one_tier(found)
    elif found.criterion is None:
        yield Prose(
            "The Routh-Hurwitz conditions of the relation decide for every $k$. In symbols they "
            "are too long to be of use here, so a verdict applies them to the numbers."
        )
    elif sp.false in found.criterion or found.closed_form is sp.false:
        yield Prose("A Routh-Hurwitz condition fails whatever the values: not all waves decay.")
    elif found.closed_form is sp.true:
        yield Prose("The Routh-Hurwitz conditions hold whatever the values: all waves decay.")
    else:
        yield from _on_each_wave(found, found.criterion)


def _on_one_tier(found: StabilityConditions) -> Iterator[Block]:
    if found.closed_form is not None:
        yield Prose("They give the exact condition at the top.")
    elif found.criterion is None or found.parts:
        yield Prose("In symbols they are too long, so a verdict applies them to the numbers.")
    else:
        yield Prose(f"{_subject(found)} is stable exactly when all of these hold:")
        yield from formulas(found.criterion)


def _on_each_wave(found: StabilityConditions, conditions: tuple[sp.Basic, ...]) -> Iterator[Block]:
    yield Prose(
        f"{_subject(found)} is stable exactly when these Routh-Hurwitz conditions hold for every "
        r"$k$ from 0 to $\pi$:"
    )
    yield from formulas(conditions)
    if found.parts:
        yield Prose("where")
        yield from formulas(found._definitions())
    if found._at_rest():
        yield Text(found._at_rest())
    if found.closed_form is None:
        yield Text(f"There is no form without k, since {found._eliminated}.")
    else:
        yield Prose("With $k$ eliminated, that is the exact condition at the top.")


def _subject(found: StabilityConditions) -> str:
    """The start of a sentence, with what the conditions take for granted."""
    given = found._given()
    chain = "a line of any length" if point_of(found.model).law.sweeps else "the infinite chain"
    if not given:
        return chain.capitalize()
    return f"Given {listed(map(latex, given))}, {chain}"
