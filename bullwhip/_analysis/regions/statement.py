"""A written formula as lines of text and of LaTeX, with a short name for each root in it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from itertools import chain, count, islice
from typing import NamedTuple

import sympy as sp

from bullwhip._analysis.algebra.inequalities import FALSE, TRUE, Formula, Junction
from bullwhip._model.core.law import Law
from bullwhip._model.expressions.printing import latex, plain
from bullwhip._model.expressions.real_root import PositiveRoot, RealRoot

_LINE = 96  # characters
_MOST_DIGITS = 140  # of a polynomial in a terminal. LaTeX has any polynomial whole.


class _Style(NamedTuple):
    """How formulas and the words between them are set."""

    formula: Callable[[sp.Basic], str]
    word: Callable[[str], str]
    brackets: tuple[str, str]
    less: dict[str, str]


TEXT = _Style(plain, lambda word: f" {word} ", ("(", ")"), {">": "<", ">=": "<="})
LATEX = _Style(
    latex,
    lambda word: rf"\quad\text{{{word}}}\quad ",
    (r"\bigl[", r"\bigr]"),
    {">": "<", ">=": r"\leq"},
)


def new_symbols(law: Law, letter: str, number: int) -> list[sp.Symbol]:
    """Symbols such as g, or g1 and g2, whose names the model does not use."""
    taken = {*law.parameters, *law.functions, *law.fields}
    names = chain([letter] if number == 1 else [], (f"{letter}{n}" for n in count(1)))
    return [sp.Symbol(name) for name in islice((n for n in names if n not in taken), number)]


class Statement:
    """Sets formulas. Each root in those that it is given becomes a radical, or a name like r1."""

    def __init__(self, law: Law, formulas: Iterable[Formula]) -> None:
        roots = list(dict.fromkeys(root for formula in formulas for root in _roots_in(formula)))
        self._radicals = {root: value for root in roots if (value := _radical(root)) is not None}
        roots = [root for root in roots if root not in self._radicals]
        self._names = dict(zip(roots, new_symbols(law, "r", len(roots)), strict=True))
        [self._unknown] = new_symbols(law, "y", 1)

    def line(self, formula: Formula, style: _Style = TEXT) -> str:
        """The formula on one line."""
        if isinstance(formula, sp.Rel) and isinstance(formula.rhs, sp.Piecewise):
            cases = []
            for bound, where in formula.rhs.args:
                case = self.line(formula.func(formula.lhs, bound, evaluate=False), style)
                cases.append(case if where is sp.true else f"{case} if {self.line(where, style)}")
            return ", else ".join(cases)
        if not isinstance(formula, Junction):
            return style.formula(self._named(formula))
        if not formula.parts:
            return style.word("never" if formula.either else "always").strip()
        return style.word("or" if formula.either else "and").join(self._parts(formula, style))

    def lines(self, formula: Formula, style: _Style = TEXT) -> list[str]:
        """The formula with a line for each case, and for each part of a long one."""
        if not isinstance(formula, Junction) or formula in (TRUE, FALSE):
            return [self.line(formula, style)]
        if formula.either:
            first, *others = (self.line(part, style) for part in formula.parts)
        elif len(self.line(formula)) > _LINE:
            first, *others = self._parts(formula, style)
        else:
            return [self.line(formula, style)]
        word = style.word("or" if formula.either else "and").lstrip().removeprefix(r"\quad")
        return [first, *(word + other for other in others)]

    def _named(self, expr: sp.Basic) -> sp.Basic:
        if expr.is_Relational:
            return expr.func(*map(self._named, expr.args), evaluate=False)
        return expr.xreplace(self._names | self._radicals)

    def _parts(self, formula: Junction, style: _Style) -> list[str]:
        """Each part, with a lower and an upper bound on one name joined as in 0 < x < 1."""
        texts: list[str] = []
        lower = None
        for part in formula.parts:
            text = self.line(part, style)
            if isinstance(part, Junction):
                text = text.join(style.brackets)
            elif lower is not None and isinstance(part, sp.Lt | sp.Le) and part.lhs == lower.lhs:
                texts.pop()
                text = f"{self.line(lower.rhs, style)} {style.less[lower.rel_op]} {text}"
            texts.append(text)
            lower = part if isinstance(part, sp.Gt | sp.Ge) and not formula.either else None
        return texts

    def roots_in_words(self) -> Iterator[str]:
        """A sentence on each root."""
        for root, name in self._names.items():
            polynomial = f"a polynomial of degree {len(root.args) - 2}, which latex() gives"
            if sum(len(str(number)) for number in root.atoms(sp.Number)) <= _MOST_DIGITS:
                polynomial = plain(root.polynomial(self._unknown))
            value = f" = {float(root):.9g}" if root.is_number else ""
            kind = "positive" if isinstance(root, PositiveRoot) else "real"
            place = _place(int(root.args[0]))
            yield f"{name}{value} is the {place} {kind} root {self._unknown} of {polynomial}"

    def roots_in_latex(self) -> Iterator[str]:
        """Two rows on each root: which one it is, and its polynomial."""
        for n, (root, name) in enumerate(self._names.items(), 1):
            which = rf"\operatorname{{{root.label}}}_{{{root.args[0]}}} P_{{{n}}}"
            value = rf" \approx {float(root):.9g}" if root.is_number else ""
            yield f"{latex(name)} = {which}{value}"
            yield f"P_{{{n}}}({latex(self._unknown)}) = {latex(root.polynomial(self._unknown))}"


def _roots_in(formula: Formula) -> Iterator[RealRoot]:
    """Those that stand within another root come before it."""
    if isinstance(formula, Junction):
        for part in formula.parts:
            yield from _roots_in(part)
    else:
        yield from (node for node in sp.postorder_traversal(formula) if isinstance(node, RealRoot))


def _radical(root: RealRoot) -> sp.Expr | None:
    """The root of a quadratic in symbols, if one formula gives it wherever it exists."""
    if len(root.args) != 4 or root.is_number:
        return None
    n, c, b, a = root.args
    is_either = isinstance(root, PositiveRoot) and n == 1  # The lesser root may be negative.
    if is_either or not a.is_Rational:
        return None
    side = 1 if n in (2, -1) else -1
    return -b / (2 * a) + side * sp.sqrt(sp.factor((b**2 - 4 * a * c) / (2 * a) ** 2))


def _place(n: int) -> str:
    extreme = "least" if n > 0 else "greatest"
    return extreme if abs(n) == 1 else f"{_ordinal(abs(n))} {extreme}"


def _ordinal(n: int) -> str:
    suffixes = {} if n % 100 in (11, 12, 13) else {1: "st", 2: "nd", 3: "rd"}
    return f"{n}{suffixes.get(n % 10, 'th')}"
