"""Text to SymPy, by a grammar of allowed forms. Nothing here evaluates text as Python.

condition  = conjunction {("|" | "or") conjunction}
conjunction = comparison {("&" | "and") comparison}
comparison = ("~" | "not") comparison | sum {("<" | "<=" | ">" | ">=" | "==") sum}
sum        = product {("+" | "-") product}
product    = factor {("*" | "/") factor}
factor     = ("+" | "-") factor | atom ["^" factor]
atom       = number | name | place | name "(" arguments ")" | "(" condition ")"
place      = name "[" index "]" ["(" "t" {"-" product} ")"]
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from fractions import Fraction
from functools import lru_cache
from typing import NoReturn

import sympy as sp
from sympy.logic.boolalg import Boolean

from bullwhip._base import limits
from bullwhip._base.errors import BullwhipError, brief, unknown

from .guards import Builder, bits
from .printing import source_text
from .symbols import (
    INSIDE,
    Place,
    calls_in,
    function,
    match_name,
    parameter,
    place_of,
    places_in,
    valid_name,
)

_UNARY = (
    *("exp", "log", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "erf", "erfc"),
    *("sinh", "cosh", "tanh", "sech", "asinh", "acosh", "atanh", "Abs", "sign"),
)
# Each with the least and the most arguments that it takes.
BUILTINS: dict[str, tuple[Callable[..., sp.Expr], int, int]] = {
    **{name: (getattr(sp, name), 1, 1) for name in _UNARY},
    "ln": (sp.log, 1, 1),
    "abs": (sp.Abs, 1, 1),
    "Heaviside": (sp.Heaviside, 1, 2),
    **dict.fromkeys(("Min", "min"), (sp.Min, 2, 14)),
    **dict.fromkeys(("Max", "max"), (sp.Max, 2, 14)),
}
SPECIAL_FORMS = ("Piecewise", "diff", INSIDE)

_RELATIONS = {"<": sp.Lt, "<=": sp.Le, ">": sp.Gt, ">=": sp.Ge, "==": sp.Eq}
_SIGNS = {
    **dict.fromkeys("−–‐‑", "-"),
    **dict.fromkeys("·⋅×∙∗", "*"),
    "÷": "/",
    "⁄": "/",
    "≤": "<=",
    "≥": ">=",
}
_TOKEN = re.compile(
    r"\s*(?:((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|([^\W\d]\w*)|(\*\*|[<>=]=|\S))"
)


@dataclass(frozen=True)
class Scope:
    """The names that mean something other than a parameter."""

    fields: tuple[str, ...] = ()
    functions: Mapping[str, int] = field(default_factory=dict)  # with their number of arguments
    bound: Mapping[str, sp.Expr] = field(default_factory=dict)
    parameters: frozenset[str] = frozenset()  # those that may be read at a neighbour's site


def normalise(text: str) -> str:
    """Typeset mathematics in the signs of a keyboard.

    >>> normalise("1 − c₀·x²")
    '1 - c0*x^(2)'
    """
    text = re.sub("[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda match: f"^({match[0]})", text)
    text = re.sub("[¼-¾⅐-⅞]", lambda match: f"({match[0]})", text)
    return unicodedata.normalize("NFKC", text).translate(str.maketrans(_SIGNS))


def parse(text: str, what: str, scope: Scope | None = None) -> sp.Expr:
    """The expression that a text spells. Decimals stay exact.

    >>> parse("0.1·x^2 − lambda", "W")
    -lambda + x**2/10
    """
    parser = _Parser(text, what, scope or Scope())
    return parser.number(parser.whole())


def parse_condition(text: str, what: str, scope: Scope | None = None) -> Boolean:
    parser = _Parser(text, what, scope or Scope())
    return parser.truth(parser.whole())


@lru_cache(maxsize=1024)
def delay_of(place: Place) -> sp.Expr:
    """How long ago a place is read, in the model's parameters."""
    return parse(place.delay or "0", "a delay")


def delayed(place: Place, by: sp.Expr) -> Place:
    """The same place, read that much earlier.

    >>> delayed(Place("N", 1, delay="d"), sp.Rational(1, 2)).symbol
    N[i+1](t - (d + 1/2))
    """
    total = delay_of(place) + by
    text = source_text(total, "A delay")
    bracketed = total.is_Add or text.startswith("-")
    return place._replace(delay="" if total == 0 else f"({text})" if bracketed else text)


def size(expr: sp.Basic, weights: Mapping[object, int] | None = None) -> int:
    """The nodes in an expression, found without visiting a shared part twice."""
    seen: dict[object, int] = dict(weights or {})

    def count(node: sp.Basic) -> int:
        if node not in seen:
            seen[node] = 1 + sum(map(count, node.args))
        return seen[node]

    return count(expr)


class _Parser:
    def __init__(self, text: str, what: str, scope: Scope) -> None:
        self.text, self.what, self.scope = text, what, scope
        if len(text) > limits.TEXT_LENGTH:
            self.fail(f"it is longer than the limit of {limits.TEXT_LENGTH:,} characters")
        self.tokens = [
            ("number", number) if number else ("name", name) if name else ("sign", sign)
            for number, name, sign in _TOKEN.findall(normalise(text).strip())
        ]
        self.tokens.append(("end", ""))
        self.position = self.depth = 0
        self.builder = Builder()

    def fail(self, problem: str) -> NoReturn:
        raise BullwhipError(f"Cannot read {self.what}, {brief(self.text)}: {problem}.")

    def unexpected(self, wanted: str) -> NoReturn:
        kind, token = self.tokens[self.position]
        if kind == "end":
            self.fail(f"it ends where {wanted} should follow")
        hint = ""
        if self.position and (kind != "sign" or token == "("):
            hint = ". Write a product with *, as in 2*x"
        elif token == ",":
            hint = ". Write decimals with a point, as in 0.5"
        self.fail(f"found {brief(token)} where {wanted} should be{hint}")

    def take(self, *options: str) -> str | None:
        token = self.tokens[self.position][1]
        if token not in options:
            return None
        self.position += 1
        return token

    def expect(self, token: str) -> None:
        if not self.take(token):
            self.unexpected(repr(token))

    def build(self, build: Callable[..., sp.Basic], *args: sp.Basic) -> sp.Basic:
        try:
            return self.builder(build, *args)
        except ArithmeticError as error:
            self.fail(str(error))

    def number(self, node: sp.Basic) -> sp.Expr:
        if not isinstance(node, sp.Expr):
            self.fail("a condition stands where a number should be. Put it in Piecewise")
        return node

    def truth(self, node: sp.Basic) -> Boolean:
        if isinstance(node, sp.Expr):
            self.fail("a number stands where a condition, such as x > 0, should be")
        return node

    @contextmanager
    def deeper(self) -> Iterator[None]:
        self.depth += 1
        if self.depth > limits.NESTING:
            self.fail(f"it is nested deeper than the limit of {limits.NESTING} levels")
        yield
        self.depth -= 1

    def whole(self) -> sp.Basic:
        node = self.condition()
        if self.tokens[self.position][0] != "end":
            self.unexpected("an operator")
        return node

    def condition(self) -> sp.Basic:
        parts = [self.conjunction()]
        while self.take("|", "or"):
            parts.append(self.conjunction())
        return parts[0] if len(parts) == 1 else sp.Or(*map(self.truth, parts))

    def conjunction(self) -> sp.Basic:
        parts = [self.comparison()]
        while self.take("&", "and"):
            parts.append(self.comparison())
        return parts[0] if len(parts) == 1 else sp.And(*map(self.truth, parts))

    def comparison(self) -> sp.Basic:
        if self.take("~", "not"):
            with self.deeper():
                return sp.Not(self.truth(self.comparison()))
        left, links = self.sum(), []
        while relation := self.take(*_RELATIONS):
            right = self.number(self.sum())
            links.append(self.build(_RELATIONS[relation], self.number(left), right))
            left = right
        return sp.And(*links) if links else left

    def sum(self) -> sp.Basic:
        terms = [self.product()]
        while operator := self.take("+", "-"):
            term = self.number(self.product())
            terms.append(term if operator == "+" else -term)
        return terms[0] if len(terms) == 1 else self.build(sp.Add, *map(self.number, terms))

    def product(self) -> sp.Basic:
        factors = [self.factor()]
        while operator := self.take("*", "/"):
            factor = self.number(self.factor())
            factors.append(factor if operator == "*" else self.build(sp.Pow, factor, sp.S(-1)))
        if len(factors) == 1 and not factors[0].is_Rational:
            return factors[0]
        # Only here must a literal fit a float: alone, the two halves of a fraction need not.
        return self.build(sp.Mul, *map(self.number, factors))

    def factor(self) -> sp.Basic:
        with self.deeper():
            if operator := self.take("+", "-"):
                operand = self.number(self.factor())
                return operand if operator == "+" else -operand
            base = self.atom()
            if self.take("^", "**"):
                return self.build(sp.Pow, self.number(base), self.number(self.factor()))
            return base

    def atom(self) -> sp.Basic:
        if self.take("("):
            inner = self.condition()
            self.expect(")")
            return inner
        kind, token = self.tokens[self.position]
        if kind not in ("number", "name"):
            self.unexpected("a number or a name")
        self.position += 1
        if kind == "number":
            return self.literal(token)
        if self.take("["):
            return self.neighbour(token)
        if self.take("("):
            return self.call(token)
        return self.name(token)

    def literal(self, token: str) -> sp.Basic:
        digits, _, exponent = token.lower().partition("e")
        if len(digits) <= limits.NUMBER_BITS // 3 and len(exponent) <= 4:
            number = sp.Rational(*Fraction(token).as_integer_ratio())
            if bits(number) <= limits.NUMBER_BITS:
                return number
        self.fail("a number in it has too many digits")

    def name(self, token: str) -> sp.Basic:
        constants = {"pi": sp.pi, "π": sp.pi, "True": sp.true, "False": sp.false}
        if token in self.scope.bound:
            return self.scope.bound[token]
        if token in constants:
            return constants[token]
        if token.lower() in ("nan", "inf", "oo", "zoo", "infinity"):
            self.fail(f"{token} is not a finite number")
        if token in self.scope.fields:
            self.fail(f"the field {token} needs a site. Write {token}[i]")
        if token in self.scope.functions:
            self.fail(f"the function {token} needs an argument. Write {token}(...)")
        try:
            return parameter(valid_name(token, "parameter"))
        except BullwhipError as error:
            self.fail(str(error).rstrip("."))

    def neighbour(self, token: str) -> sp.Symbol:
        if not self.scope.fields:
            self.fail(f"{token}[...] reads a field, which only an equation can do")
        static = token == INSIDE or token in self.scope.parameters
        name = token if static else match_name(token, self.scope.fields)
        if name is None:
            self.fail(str(unknown("field", token, self.scope.fields)).rstrip("."))
        offset = None if not static and self.take("end") else self.offset(name)
        self.expect("]")
        place = Place(name, offset)
        return (delayed(place, self.delay(name)) if not static and self.take("(") else place).symbol

    def delay(self, name: str) -> sp.Expr:
        if not self.take("t"):
            self.fail(
                f"write a delayed value as {name}[i](t - d), and a product as {name}[i]*(...)"
            )
        with self.deeper():
            delay = sp.S(0) if self.tokens[self.position][1] == ")" else self.earlier(name)
        self.expect(")")
        if places_in(delay) or calls_in(delay):
            self.fail("a delay may hold parameters and numbers, but no fields or own functions")
        return delay

    def earlier(self, name: str) -> sp.Expr:
        signed = self.tokens[self.position][1] in ("+", "-")
        delay = -self.number(self.sum()) if signed else None
        if delay is None or (delay.could_extract_minus_sign() and not delay.is_Add):
            self.fail(f"only the past can be read. Write {name}[i](t - d), with d >= 0")
        return delay

    def offset(self, name: str) -> int:
        form = f"write a site as {name}[i], {name}[i+1] or {name}[i-2]"
        if not self.take("i"):
            self.fail(form)
        if not (direction := self.take("+", "-")):
            return 0
        digits = self.tokens[self.position][1]
        if not (digits.isascii() and digits.isdigit()):
            self.fail(form)
        if len(digits) > 9 or int(digits) > limits.REACH:
            self.fail(f"an offset reaches farther than the limit of {limits.REACH} sites")
        self.position += 1
        return int(direction + digits)

    def call(self, token: str) -> sp.Basic:
        if token == "diff":
            return self.rate()
        if token == INSIDE:
            return self.masked()
        if token == "Piecewise":
            return self.piecewise()
        if token in self.scope.functions:
            least = most = self.scope.functions[token]
            build: Callable[..., sp.Expr] = function(token, (0,) * most)
        elif token in BUILTINS:
            build, least, most = BUILTINS[token]
        else:
            known = [*self.scope.functions, *BUILTINS, *SPECIAL_FORMS]
            error = unknown("function", token, known, "The grammar")
            self.fail(f"{error} For a product, write {token}*(...)")
        args = [self.number(self.condition())]
        while self.take(","):
            args.append(self.number(self.condition()))
        self.expect(")")
        if not least <= len(args) <= most:
            count = least if least == most else f"{least} to {most}"
            self.fail(f"{token} takes {count} argument(s), not {len(args)}")
        return self.build(build, *args)

    def field_at_site(self) -> Place | None:
        target = self.factor()
        place = place_of(target) if target.is_Symbol else None
        if place is None or place.rate or place.masked or place.offset is None:
            return None
        return place if place.field in self.scope.fields else None

    def rate(self) -> sp.Symbol:
        place = self.field_at_site()
        if place is None or not (self.take(",") and self.take("t") and self.take(")")):
            self.fail("diff takes one field and t, as in diff(N[i], t)")
        return place._replace(rate=True).symbol

    def masked(self) -> sp.Symbol:
        place = self.field_at_site()
        if place is None or not self.take(")"):
            self.fail("inside takes one field at one site, as in inside(N[i+1])")
        return place._replace(masked=True).symbol

    def piecewise(self) -> sp.Basic:
        pieces: list[tuple[sp.Expr, Boolean]] = []
        while not pieces or self.take(","):
            self.expect("(")
            value = self.number(self.condition())
            self.expect(",")
            pieces.append((value, self.truth(self.condition())))
            self.expect(")")
        self.expect(")")
        if any(when.has(sp.Eq, sp.Ne, sp.Piecewise) for _, when in pieces):
            self.fail("a condition in Piecewise can only compare plain terms by <, <=, > or >=")
        return self.build(sp.Piecewise, *pieces)
