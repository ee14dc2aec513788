"""The lines of a model as LaTeX: as they were typed, and not in the fields that we have named."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from bullwhip._model.core.law import Law
from bullwhip._model.expressions.parse import delay_of, parse
from bullwhip._model.expressions.printing import FormulaLatexPrinter, equation
from bullwhip._model.expressions.symbols import place_of

from .derivatives import derivative_of
from .formulas import Names
from .motion import Motion
from .periods import read_back_to_t, roles_in_periods
from .roles import roles_of
from .spans import span_of
from .statements import Statement, statement


class _LinePrinter(FormulaLatexPrinter):
    def __init__(self, letter: str) -> None:
        super().__init__({"order": "none"})
        self.letter = letter

    def _field(self, name: str, order: int) -> str:
        held = derivative_of(name)
        return super()._field(held.name, held.order + order)


class _PeriodPrinter(_LinePrinter):
    """Each field has its time. The line was typed for a period so far `ahead` of t."""

    def __init__(self, names: Names, ahead: sp.Expr) -> None:
        super().__init__(names.letter)
        self._moving = names.moving
        self._ahead = ahead

    def _print_Symbol(self, expr: sp.Symbol, style: str = "plain") -> str:
        place = place_of(expr)
        if place is None or place.field not in self._moving:
            return super()._print_Symbol(expr, style)
        at_site = super()._print_Symbol(place._replace(delay="").symbol, style)
        terms = (self._ahead - delay_of(place)).as_ordered_terms()
        time = sp.Add(sp.Symbol("t"), *filter(None, terms), evaluate=False)
        return f"{{{at_site}({sp.latex(time, order='none')})}}"


def _line_in_periods(names: Names, line: Statement) -> str:
    defined, sides = read_back_to_t(names, line)
    ahead = parse("0" + defined.time.removeprefix("t"), "a time")
    return str(_PeriodPrinter(names, ahead).doprint(equation(*sides)))


def lines_latex(law: Law) -> list[str]:
    """The equations and named quantities of a model that was typed as lines."""
    typed = [statement(span_of(line)) for line in law.definition.notation.lines]
    in_periods = law.definition.in_periods
    lines, fields, letter = (roles_in_periods if in_periods else roles_of)(typed)
    inputs = [symbol.name for symbol in law.inputs]
    declared = frozenset({*law.parameters, *inputs})
    scope = replace(law.scope, fields=(), parameters=declared, bound={})
    names = Names(tuple(lines), fields, letter, scope, declared)
    if in_periods:
        return [_line_in_periods(names, line) for line in typed]
    printer = _LinePrinter(letter)
    return [
        printer.doprint(equation(*map(names.read, sides)))
        for sides in Motion(lines, names, inputs, law.noise).sides.values()
    ]
