"""Fields in the LaTeX of a derivation: as they are, as deviations, and as amplitudes."""

from __future__ import annotations

import sympy as sp

from bullwhip._model.core.law import Law
from bullwhip._model.expressions.printing import FormulaLatexPrinter, latex_name
from bullwhip._model.expressions.symbols import place_of


class FieldPrinter(FormulaLatexPrinter):
    """In periods, a value of the present one shows its time as those of the past do."""

    def __init__(self, law: Law) -> None:
        super().__init__({"order": "none"})
        self.fields = law.fields
        self.now = "(t)" if law.definition.in_periods else ""

    def _print_Symbol(self, expr: sp.Symbol, style: str = "plain") -> str:
        text = super()._print_Symbol(expr)
        place = place_of(expr)
        if self.now and place is not None and place.field in self.fields and not place.delay:
            return f"{{{text}{self.now}}}"
        return text


class PerturbationPrinter(FieldPrinter):
    """Prints the fields as deviations (with δ) or as amplitudes (with a hat)."""

    def __init__(self, law: Law, *, amplitudes: bool) -> None:
        super().__init__(law)
        self.amplitudes = amplitudes

    def _print_Symbol(self, expr: sp.Symbol, style: str = "plain") -> str:
        text = super()._print_Symbol(expr)
        place = place_of(expr)
        if place is None:
            return text
        return rf"\hat{{{latex_name(place.field)}}}" if self.amplitudes else rf"\delta {text}"
