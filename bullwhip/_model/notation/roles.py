"""Which line defines which name.

Either side of a line may hold anything, so its form does not always tell. `v[n] = dx[n]/dt` names
the speed if x has another equation, and is the equation of x if v has another one. So lines and
names are matched, each line to the first name that it can have.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from bullwhip._model.expressions.symbols import valid_name

from .derivatives import Reference, in_one_form, references
from .statements import Statement

_EXAMPLE = "dN[i]/dt = lam[i] - lam[i+1]"


class Roles(NamedTuple):
    """What the lines of a model are for."""

    lines: dict[str, Statement]  # by the name that each defines
    fields: tuple[str, ...]  # the names whose line is for a derivative
    letter: str  # the site's index


def roles_of(lines: Sequence[Statement]) -> Roles:
    """Match the lines with the names that they define."""
    candidates = [_candidates(line) for line in lines]
    owners: dict[str, int] = {}

    def assign(number: int, tried: set[str]) -> bool:
        """Give a line a name, if need be by moving another line on to its next one."""
        for name in candidates[number]:
            if name not in tried:
                tried.add(name)
                if name not in owners or assign(owners[name], tried):
                    owners[name] = number
                    return True
        return False

    for number, line in enumerate(lines):
        if not assign(number, set()):
            name = next(iter(candidates[number]))
            line.whole.refuse(f"{name} has an equation already.", "Keep one of the two.")

    names = sorted(owners, key=owners.__getitem__)
    for name, line in zip(names, lines, strict=True):
        with line.whole.blamed():
            valid_name(name, "field")
    defined = [candidates[number][name] for number, name in enumerate(names)]
    fields = tuple(each.derivative.name for each in defined if each.derivative.order)
    return Roles(dict(zip(names, lines, strict=True)), fields, site_letter(lines[0], defined[0]))


def _candidates(line: Statement) -> dict[str, Reference]:
    """The names that a line may define: a lone left side, and then whatever is differentiated."""
    left = in_one_form(line.left)
    on_left = references(left)
    on_right = references(in_one_form(line.value(_EXAMPLE)))
    found = [each for each in on_left if each.stop - each.start == len(left.text)]
    for side in (on_left, on_right):
        differentiated = [each for each in side if each.derivative.order]
        found += sorted(differentiated, key=lambda each: -each.derivative.order)
    rates = {each.derivative.name for each in found if each.derivative.order}
    undifferentiated = {each.derivative.name for each in on_right} - rates
    recurs = len(on_left) == 1 and on_left[0].derivative.name in undifferentiated
    if recurs or not rates:
        _refuse_periods(line, on_left)
    if not found:
        _refuse_as_no_equation(line)
    candidates: dict[str, Reference] = {}
    for each in found:
        candidates.setdefault(each.derivative.name, each)
    return candidates


def _refuse_periods(line: Statement, on_left: list[Reference]) -> None:
    """A line without a derivative whose left side lies at another time takes a step."""
    for each in on_left:
        name = each.derivative.name
        if re.search(r"\bt\b", each.site):
            line.left.refuse(
                "the time stands where the site belongs.",
                f"Write a step from one period to the next as {name}[i](t+1) = ...",
                each.start,
            )
        if each.time != "t":
            line.left.refuse(
                "this is a step from one period to the next, but the model has a derivative too. "
                "A model is either in continuous time or in periods.",
                f"Write all lines as steps, or this one as d{name}[i]/dt = .... If it only says "
                f"that {name} comes late, write {name}[i] on the left, and (t - d) on the right.",
                each.start,
            )


def _refuse_as_no_equation(line: Statement) -> None:
    if re.fullmatch(r"[^\W\d_]+\d*", line.left.text):
        name = line.left.text
        line.whole.refuse(
            f"{name} has no site.",
            f"For a value, write 'parameters: {line.whole.one_line}'. For a named quantity, "
            f"write {name}[i] on the left.",
        )
    line.whole.refuse(
        "this defines no field, named quantity or function.",
        f"Write each field with its site in square brackets, as in {_EXAMPLE}.",
    )


def site_letter(line: Statement, defined: Reference) -> str:
    """The index by which a line names its site."""
    letter = re.match(r"[^\W\d_t](?!\w)", defined.site)
    if letter is None:
        name = defined.derivative.name
        remedy = f"Name the site by one letter other than t, as in {name}[i] or {name}[n]."
        if defined.site == "end":
            remedy = "Put 'ends:' before a rule for site u+1."
        line.whole.refuse(f"{name}[{defined.site}] is not at any site of the chain.", remedy)
    return letter[0]
