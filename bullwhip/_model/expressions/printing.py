"""SymPy to text: for the parser to read back, for a terminal, and as LaTeX."""

from __future__ import annotations

import re
from typing import ClassVar, NamedTuple

import sympy as sp
from sympy.printing.latex import LatexPrinter
from sympy.printing.printer import Printer
from sympy.printing.str import StrPrinter

from bullwhip._base.errors import BullwhipError, brief
from bullwhip._base.numbers import exact_number

from .symbols import index_text, is_call, k, place_of, places_in, spelled_out, valid_name, z

# A number with more decimal places than this was hardly typed, and shows as a fraction.
_DECIMAL_PLACES = 20


class FixedPrinter(Printer):
    """The base of all our printers: it ignores what `sympy.init_printing` has set.

    Texts define models and kernels, so another order of terms would change stores and roundings.
    """

    _global_settings: ClassVar[dict[str, object]] = {}


class _SympyPrinter(FixedPrinter, StrPrinter):
    pass


def sympy_text(expr: sp.Basic) -> str:
    """What `str` gives under SymPy's default settings."""
    return str(_SympyPrinter().doprint(expr))


class SourcePrinter(FixedPrinter, StrPrinter):
    """Prints what the parser reads."""

    def _print_Float(self, expr: sp.Float) -> str:
        return f"({exact_number(float(expr), 'A number')})"

    def _print_Exp1(self, expr: sp.Expr) -> str:
        return "exp(1)"

    def _print_ImaginaryUnit(self, expr: sp.Expr) -> str:
        return "sqrt(-1)"

    def _print_Symbol(self, expr: sp.Symbol) -> str:
        if expr.name in "it":  # The site and the time are reserved, but the parser reads them.
            return expr.name
        return valid_name(expr.name, "parameter")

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
            return str(SourcePrinter().doprint(value))
        except (RecursionError, ValueError):
            raise BullwhipError(f"{what} is too large to read.", "Simplify it.") from None
    if callable(value):
        raise BullwhipError(
            f"{what} is a Python function, {brief(value)}, which cannot be differentiated.",
            "Give the formula as text, such as '1 - tanh(x)', or as a SymPy expression.",
        )
    return str(exact_number(value, what))


class _TermRank(NamedTuple):
    """What the terms of a sum are sorted by, the weightiest criterion first."""

    has_phase_factor: bool
    largest_phase_offset: sp.Expr  # l in exp(ilk)
    z_order: sp.Expr
    lowest_site: int
    has_symbols: bool
    has_bracket: bool


def _paper_order(expr: sp.Add) -> list[sp.Expr]:
    """Terms as people order them: falling powers of z, sites in order, and a plus sign first."""
    # A sum with a constant term is written the other way round, as in 1 + tau*z.
    has_constant = any(term.is_number for term in expr.args)

    def rank(term: sp.Expr) -> _TermRank:
        phases = [factor.args[0] for factor in term.atoms(sp.exp) if factor.has(k)]
        offsets = [phase.coeff(sp.I * k) for phase in phases]
        sites = [place.offset or 0 for place in places_in(term)]
        power = term.as_coeff_exponent(z)[1] if term.has(z) else 0
        falling = term.is_polynomial(z) and not has_constant
        return _TermRank(
            has_phase_factor=bool(phases),
            largest_phase_offset=max(offsets, default=0),
            z_order=-power if falling else power,
            lowest_site=min(sites, default=0),
            has_symbols=not term.is_number,
            has_bracket=any(factor.is_Add for factor in term.args),
        )

    terms = sorted(expr.as_ordered_terms(), key=rank)
    first = next((term for term in terms if not term.could_extract_minus_sign()), terms[0])
    terms.remove(first)
    return [first, *terms]


def _factors(expr: sp.Mul) -> sp.Mul:
    """A product with its constant factors first, and the sums over sites last."""

    def rank(factor: sp.Expr) -> tuple[object, ...]:
        base, _ = factor.as_base_exp()
        varies = any(symbol in (z, k) or place_of(symbol) for symbol in factor.free_symbols)
        return factor.has(k), varies, is_call(base), sp.count_ops(base), sp.default_sort_key(factor)

    coefficient, factors = expr.as_coeff_mul()
    ordered = sorted(factors, key=rank)
    decimal = _decimal(abs(coefficient)) if coefficient.is_Rational else None
    if decimal:
        # As a symbol, it is not split into a numerator and a denominator.
        ordered.insert(0, sp.Symbol(decimal))
        coefficient = sp.sign(coefficient)
    if coefficient != 1:
        ordered.insert(0, coefficient)
    return sp.Mul(*ordered, evaluate=False)


def _decimal(number: sp.Rational) -> str | None:
    """A number that was typed as a decimal, such as 7/10, the way it was typed.

    Halves, quarters and so on stay fractions.
    """
    scale = 10**_DECIMAL_PLACES
    if number.q % 5 != 0 or scale % number.q != 0:
        return None
    whole, fraction = divmod(abs(number.p) * scale // number.q, scale)
    places = str(fraction).rjust(_DECIMAL_PLACES, "0").rstrip("0")
    minus = "-" if number < 0 else ""
    return f"{minus}{whole}.{places}"


class _AsInPapers(FixedPrinter):
    """The order of terms and factors, and the decimals, that plain text and LaTeX share."""

    def _as_ordered_terms(self, expr: sp.Add, order: object = None) -> list[sp.Expr]:
        return _paper_order(expr)

    def _print_Mul(self, expr: sp.Mul) -> str:
        return str(super()._print_Mul(_factors(expr)))

    def _print_Rational(self, expr: sp.Rational) -> str:
        decimal = _decimal(expr)
        return str(super()._print_Rational(expr)) if decimal is None else decimal


class _PlainPrinter(_AsInPapers, StrPrinter):
    def _print_Abs(self, expr: sp.Abs) -> str:
        return f"|{self._print(expr.args[0])}|"

    def _print_exp(self, expr: sp.exp) -> str:
        multiple = expr.args[0] / (sp.I * k)
        if multiple == 1:
            return "e^(ik)"
        if multiple == -1:
            return "e^(-ik)"
        if multiple.is_Integer:
            return f"e^({multiple}ik)"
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


# The letters for which LaTeX has a command. The others look like Latin ones.
_SMALL_GREEK = {spelled_out(chr(code)) for code in range(ord("α"), ord("ω") + 1)} - {"omicron"}
_CAPITAL_GREEK = {spelled_out(letter) for letter in "ΓΔΘΛΞΠΣΦΨΩ"}
_GREEK = _SMALL_GREEK | _CAPITAL_GREEK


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
    stem, subscript = parts.groups()
    if not subscript:
        return word(stem)
    return f"{word(stem)}_{{{word(subscript)}}}"


def _latex_delay(delay: str) -> str:
    """A place's delay, which is text for the parser, as mathematics."""
    delay = re.sub(r"[^\W\d]\w*", lambda name: latex_name(name[0]) + " ", delay)
    delay = re.sub(r"\*\*(\d+)", r"^{\1}", delay)
    return delay.replace("**", r"\uparrow ").replace("*", " ")


class FormulaLatexPrinter(_AsInPapers, LatexPrinter):
    def _print_Symbol(self, expr: sp.Symbol, style: str = "plain") -> str:
        place = place_of(expr)
        if place is None:
            return latex_name(expr.name)
        index = index_text(place.offset, end="u+1")
        name = latex_name(place.field)
        text = rf"\dot{{{name}}}_{{{index}}}" if place.rate else f"{{{name}}}_{{{index}}}"
        if place.delay:
            text = f"{{{text}(t - {_latex_delay(place.delay)})}}"
        return rf"\mathrm{{inside}}({text})" if place.masked else text

    _print_Dummy = _print_Symbol

    def _print_Tuple(self, expr: sp.Tuple) -> str:
        return r",\quad ".join(map(self._print, expr))

    def _print_Function(self, expr: sp.Function, exp: str | None = None) -> str:
        if not is_call(expr):
            return str(super()._print_Function(expr, exp))
        marks = expr.func.__name__.removeprefix(expr.defined_as)  # primes, or orders: ^(1,0)
        if marks.startswith("^"):
            marks = f"^{{{marks[1:]}}}"
        arguments = ", ".join(map(self._print, expr.args))
        call = f"{{{latex_name(expr.defined_as)}}}{marks}({arguments})"
        return call if exp is None else f"{call}^{{{exp}}}"


def latex(expr: sp.Basic) -> str:
    """An expression as LaTeX, without dollar signs."""
    return str(FormulaLatexPrinter({"order": "none"}).doprint(expr))


def equation(left: sp.Basic, right: sp.Basic) -> sp.Eq:
    """An equation to be shown, which SymPy does not try to decide."""
    return sp.Eq(left, right, evaluate=False)
