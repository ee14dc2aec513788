"""The lines of a model as LaTeX: as they were typed, and not in the fields that we have named."""

from __future__ import annotations

from dataclasses import replace

from bullwhip._model.core.law import Law
from bullwhip._model.expressions.printing import FormulaLatexPrinter, equation

from .derivatives import derivative_of
from .formulas import Names
from .motion import Motion
from .roles import roles_of
from .spans import span_of
from .statements import statement


class _LinePrinter(FormulaLatexPrinter):
    def __init__(self, letter: str) -> None:
        super().__init__({"order": "none"})
        self.letter = letter

    def _field(self, name: str, order: int) -> str:
        held = derivative_of(name)
        return super()._field(held.name, held.order + order)


def lines_latex(law: Law) -> list[str]:
    """The equations and named quantities of a model that was typed as lines."""
    typed = [statement(span_of(line)) for line in law.definition.notation.lines]
    lines, fields, letter = roles_of(typed)
    inputs = [symbol.name for symbol in law.inputs]
    declared = frozenset({*law.parameters, *inputs})
    scope = replace(law.scope, fields=(), parameters=declared)
    names = Names(tuple(lines), fields, letter, scope, declared)
    printer = _LinePrinter(letter)
    return [
        printer.doprint(equation(*map(names.read, sides)))
        for sides in Motion(lines, names, inputs, law.noise).sides.values()
    ]
