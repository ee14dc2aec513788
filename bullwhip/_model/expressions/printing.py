"""SymPy to text: for the parser to read back, for a terminal, and as LaTeX."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import sympy as sp
from sympy.printing.latex import LatexPrinter
from sympy.printing.printer import Printer
from sympy.printing.str import StrPrinter

from bullwhip._base.errors import BullwhipError, brief
from bullwhip._base.numbers import exact_number

from .symbols import is_call, k, place_of, spelled_out, valid_name, z


class _SourcePrinter(StrPrinter):
    """Prints what the parser reads."""

    def _print_Float(self, expr: sp.Float) -> str:
        return f"({exact_number(float(expr), 'A number')})"

    def _print_Exp1(self, expr: sp.Expr) -> str:
        return "exp(1)"

    def _print_ImaginaryUnit(self, expr: sp.Expr) -> str:
        return "sqrt(-1)"

    def _print_Symbol(self, expr: sp.Symbol) -> str:
        return expr.name if expr.name in "it" else valid_name(expr.name, "parameter")

    _print_Dummy = _print_Symbol

    def _print_Derivative(self, expr: sp.Derivative) -> str:
        return f"diff({', '.join(map(self._print, (expr.expr, *expr.variables)))})"

    def _print_Relational(self, expr: sp.Rel) -> str:
        return f"{self._print(expr.lhs)} {expr.rel_op} {self._print(expr.rhs)}"


def source_text(value: object, what: str) -> str:
    """Text, a number or a SymPy expression as text, so that one parser checks them all."""
    if isinstance(value, str):
        return value
    if isinstance(value, sp.Basic):
        try:
            return str(_SourcePrinter().doprint(value))
        except (RecursionError, ValueError):
            raise BullwhipError(f"{what} is too large to read. Simplify it.") from None
    if callable(value):
        raise BullwhipError(
            f"{what} is a Python function, {brief(value)}, which cannot be differentiated. "
            "Give the formula as text, such as '1 - tanh(x)', or as a SymPy expression."
        )
    return str(exact_number(value, what))


def _paper_order(expr: sp.Add) -> list[sp.Expr]:
    """Terms as people order them: falling powers of z, sites in turn, and a plus sign first."""

    def rank(term: sp.Expr) -> tuple[Any, ...]:
        waves = [wave.args[0].coeff(sp.I * k) for wave in term.atoms(sp.exp) if wave.has(k)]
        sites = [p.offset or 0 for s in term.free_symbols if (p := place_of(s))]
        power = term.as_coeff_exponent(z)[1] if term.has(z) else 0
        return (
            bool(waves),
            max(waves, default=0),
            -power if term.is_polynomial(z) and not any(t.is_number for t in expr.args) else power,
            min(sites, default=0),
            not term.is_number,
            any(factor.is_Add for factor in term.args),
        )

    terms = sorted(expr.as_ordered_terms(), key=rank)
    first = next((term for term in terms if not term.could_extract_minus_sign()), terms[0])
    terms.remove(first)
    return [first, *terms]


def _factors(expr: sp.Mul) -> sp.Mul:
    """A product with its constant factors first, and the sums over sites last."""

    def rank(factor: sp.Expr) -> tuple[Any, ...]:
        base = factor.as_base_exp()[0]
        moving = any(symbol in (z, k) or place_of(symbol) for symbol in factor.free_symbols)
        return factor.has(k), moving, is_call(base), sp.count_ops(base), sp.default_sort_key(factor)

    coefficient, factors = expr.as_coeff_mul()
    ordered = sorted(factors, key=rank)
    if coefficient.is_Rational and (typed := _decimal(abs(coefficient))):
        coefficient, ordered = sp.sign(coefficient), [sp.Symbol(typed), *ordered]
    return sp.Mul(*([coefficient] if coefficient != 1 else []), *ordered, evaluate=False)


def _decimal(number: sp.Rational) -> str | None:
    """A number that was typed as a decimal, such as 7/10, the way it was typed."""
    if number.q % 5 or 10**20 % number.q:
        return None
    digits = str(abs(number.p) * 10**20 // number.q).rjust(21, "0")
    return f"{'-' if number < 0 else ''}{digits[:-20]}.{digits[-20:].rstrip('0')}"


class _AsInPapers(Printer):
    def _as_ordered_terms(self, expr: sp.Add, order: object = None) -> list[sp.Expr]:
        return _paper_order(expr)

    def _print_Mul(self, expr: sp.Mul) -> str:
        return str(super()._print_Mul(_factors(expr)))

    def _print_Rational(self, expr: sp.Rational) -> str:
        return _decimal(expr) or str(super()._print_Rational(expr))


class _PlainPrinter(_AsInPapers, StrPrinter):
    def _print_Abs(self, expr: sp.Abs) -> str:
        return f"|{self._print(expr.args[0])}|"

    def _print_exp(self, expr: sp.exp) -> str:
        multiple = expr.args[0] / (sp.I * k)
        if multiple.is_Integer:
            return f"e^({ {1: '', -1: '-'}.get(multiple, multiple) }ik)"
        return f"exp({self._print(expr.args[0])})"

    def _print_Dummy(self, expr: sp.Dummy) -> str:
        return str(expr.name)

    def _print_Relational(self, expr: sp.Rel) -> str:
        return f"{self._print(expr.lhs)} {expr.rel_op.replace('==', '=')} {self._print(expr.rhs)}"


def plain(expr: sp.Basic) -> str:
    """An expression for a terminal.

    >>> a, b = sp.symbols("a b")
    >>> plain(sp.Rational(7, 10) * a**2 / sp.Abs(b))
    '0.7*a^2/|b|'
    """
    return str(_PlainPrinter({"order": "none"}).doprint(expr)).replace("**", "^")


_GREEK = frozenset(spelled_out(chr(code)) for code in range(0x3B1, 0x3CA)) - {"omicron"} | {
    *("Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Phi", "Psi", "Omega")
}


def latex_name(name: str) -> str:
    r"""A name as mathematics. Names hold only letters, digits and _, so they stay names.

    >>> print(latex_name("c0"), latex_name("lam"), latex_name("v_max"))
    c_{0} \lambda v_{\mathrm{max}}
    """

    def word(text: str) -> str:
        text = "lambda" if text == "lam" else spelled_out(text)
        if text in _GREEK:
            return "\\" + text
        return text if len(text) == 1 or text.isdigit() else rf"\mathrm{{{text}}}"

    parts = re.fullmatch(r"([^_\d]+)_?([^_]*)", "N_c" if name == "Nc" else name)
    if parts is None:
        return r"\mathrm{" + name.replace("_", r"\_") + "}"
    return word(parts[1]) + (f"_{{{word(parts[2])}}}" if parts[2] else "")


class _LatexPrinter(_AsInPapers, LatexPrinter):
    def _print_Symbol(self, expr: sp.Symbol, style: str = "plain") -> str:
        place = place_of(expr)
        if place is None:
            return latex_name(expr.name)
        index = "u+1" if place.offset is None else f"i{place.offset:+d}" if place.offset else "i"
        name = latex_name(place.field)
        text = rf"\dot{{{name}}}_{{{index}}}" if place.rate else f"{{{name}}}_{{{index}}}"
        if place.delay:
            delay = re.sub(r"[^\W\d]\w*", lambda word: latex_name(word[0]) + " ", place.delay)
            delay = re.sub(r"\*\*(\d+)", r"^{\1}", delay).replace("**", r"\uparrow ")
            text = f"{{{text}(t - {delay.replace('*', ' ')})}}"
        return rf"\mathrm{{inside}}({text})" if place.masked else text

    _print_Dummy = _print_Symbol

    def _print_Function(self, expr: sp.Function, exp: str | None = None) -> str:
        if not is_call(expr):
            return str(super()._print_Function(expr, exp))
        marks = expr.func.__name__.removeprefix(expr.defined_as)
        marks = f"^{{{marks[1:]}}}" if marks.startswith("^") else marks
        call = f"{{{latex_name(expr.defined_as)}}}{marks}({', '.join(map(self._print, expr.args))})"
        return call if exp is None else f"{call}^{{{exp}}}"


def latex(expr: sp.Basic) -> str:
    return str(_LatexPrinter({"order": "none"}).doprint(expr))


def equation(left: sp.Basic, right: sp.Basic) -> sp.Eq:
    return sp.Eq(left, right, evaluate=False)


def display(lines: Iterable[sp.Basic], note: str = "") -> str:
    """Formulas, one below the other, for Jupyter. The note is the package's own text."""
    rows = [latex(line) for line in lines] + ([rf"\text{{{note}}}"] if note else [])
    return (
        r"$\displaystyle \begin{aligned}" + r" \\ ".join("&" + r for r in rows) + r"\end{aligned}$"
    )
