"""Text to SymPy, by a grammar of allowed forms. Nothing here evaluates text as Python.

`tokens` cuts the text up. `operators` and `_Parser` read it by recursive descent, with one method
for each rule below, and `guards` checks every node. The functions are in `builtin_functions`.

condition  = conjunction {("|" | "or") conjunction}
conjunction = comparison {("&" | "and") comparison}
comparison = ("~" | "not") comparison | sum {("<" | "<=" | ">" | ">=" | "==") sum}
sum        = product {("+" | "-") product}
product    = factor {("*" | "/") factor}
factor     = ("+" | "-") factor | atom ["^" factor]
atom       = number | name | place | name {"'"} "(" arguments ")" | "(" condition ")"
           | "sum" "(" condition "," span ")" | name "[" sum "]"
place      = name "[" ("end" | "i" [sum]) "]" ["(" "t" {"-" product} ")"]
span       = name "=" sum ".." sum
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import sympy as sp
from sympy.logic.boolalg import Boolean

from bullwhip._base import limits
from bullwhip._base.errors import BullwhipError, unknown

from .builtin_functions import BUILTINS, Builtin
from .operators import OperatorReader
from .printing import source_text
from .scope import Scope
from .sums import Limits, Member, index, index_values, signed_values
from .symbols import (
    INSIDE,
    RESERVED,
    Place,
    calls_in,
    function,
    match_name,
    parameter,
    place_of,
    places_in,
    valid_name,
)

SPECIAL_FORMS = ("Piecewise", "diff", INSIDE)  # They look like calls, but have rules of their own.

_CONSTANTS = {"pi": sp.pi, "π": sp.pi, "True": sp.true, "False": sp.false}
_NOT_FINITE = ("nan", "inf", "oo", "zoo", "infinity")


def parse(text: str, what: str, scope: Scope | None = None) -> sp.Expr:
    """The expression that a text spells. Decimals stay exact.

    >>> parse("0.1·x^2 − lambda", "W")
    -lambda + x**2/10
    """
    parser = _Parser(text, what, scope or Scope())
    return parser.number(parser.whole())


def parse_condition(text: str, what: str, scope: Scope | None = None) -> Boolean:
    """The condition that a text spells, such as 0 <= p <= 1."""
    parser = _Parser(text, what, scope or Scope())
    return parser.truth(parser.whole())


def parse_formula(text: str, what: str, scope: Scope) -> sp.Basic:
    """The expression or the condition that a text spells."""
    return _Parser(text, what, scope).whole()


def parse_offset(text: str, what: str) -> sp.Expr:
    """The offset that a text spells, such as 2 or m + 1."""
    parser = _Parser(text, what, Scope())
    offset = parser.offset("it must be a whole number, a name, or a range such as l = 0..n")
    parser.finish()
    return offset


def parse_range(text: str, what: str) -> Limits:
    """The index and the limits in a text such as l = 0..n."""
    parser = _Parser(text, what, Scope())
    span = parser.span()
    parser.finish()
    return span


def parse_term(text: str, what: str, counter: str, value: sp.Expr) -> sp.Expr:
    """One term of a sum, where the index has this value."""
    return parse(text, what, Scope(bound={counter: value}, in_sum=True))


@lru_cache(maxsize=1024)
def shift_of(place: Place) -> sp.Expr:
    """What is left open of a place's offset."""
    return parse(place.shift or "0", "an offset")


def moved(place: Place, by: sp.Expr) -> Place:
    """The same place, that many sites downstream. Site u+1 stays where it is.

    >>> moved(Place("N", 1), 2 - parameter("m")).symbol
    N[i-m+3]
    """
    if place.offset is None:
        return place
    whole, left_open = by.as_coeff_Add()
    if place.shift:
        left_open = shift_of(place) + parse(source_text(left_open, "An offset"), "an offset")
    factors = left_open.as_coefficients_dict()
    terms = []
    for name, factor in sorted((size.name, int(n)) for size, n in factors.items() if n):
        terms.append(f"{factor:+d}*{name}".replace("+1*", "+").replace("-1*", "-"))
    return place._replace(offset=place.offset + int(whole), shift="".join(terms))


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
    if total == 0:
        text = ""
    elif total.is_Add or text.startswith("-"):
        text = f"({text})"
    return place._replace(delay=text)


class _Parser(OperatorReader):
    """Reads what begins with a name: a parameter, a place or a call."""

    def __init__(self, text: str, what: str, scope: Scope) -> None:
        super().__init__(text, what)
        self.scope = scope
        self.signs_in_sums = 0  # once they are written out
        self.repeats = 1  # how often the enclosing sums read the present part

    def named(self, token: str) -> sp.Basic:
        if self.take("["):
            is_site = self.ahead.text in ("i", "end") or match_name(token, self.scope.fields)
            return self.member(token) if self.scope.in_sum and not is_site else self.place(token)
        while self.take("'"):
            token += "'"
        if self.take("("):
            return self.call(token)
        return self.name(token)

    def name(self, token: str) -> sp.Basic:
        if token in self.scope.bound:
            return self.scope.bound[token]
        if token in _CONSTANTS:
            return _CONSTANTS[token]
        if token.lower() in _NOT_FINITE:
            self.fail(f"{token} is not a finite number")
        if token in self.scope.fields:
            self.fail(f"the field {token} needs a site", f"Write {token}[i]")
        if token.rstrip("'") in self.scope.functions:
            self.function_named(token)
            if self.scope.bare_slopes:
                return parameter(token)
            self.fail(f"the function {token} needs an argument", f"Write {token}(...)")
        return parameter(self.plain_name(token))

    def plain_name(self, token: str) -> str:
        try:
            return valid_name(token, "parameter")
        except BullwhipError as error:
            self.refuse(error.cause, error.remedy)

    # Places

    def place(self, token: str) -> sp.Symbol:
        """What follows `token[`."""
        if not self.scope.fields:
            self.fail(f"{token}[...] reads a field, which only an equation can do")
        if token == INSIDE or token in self.scope.parameters:
            # These are constant in time, and cannot be read at the end.
            return self.at_site(token).symbol
        name = match_name(token, self.scope.fields)
        if name is None:
            error = unknown("field", token, self.scope.fields)
            self.refuse(error.cause, error.remedy)
        if self.take("end"):
            self.expect("]")
            place = Place(name, None)
        else:
            place = self.at_site(name)
        if self.take("("):
            place = delayed(place, self.delay(name))
        return place.symbol

    def delay(self, name: str) -> sp.Expr:
        """The d of `name[i](t - d)`, from after the opening bracket."""
        if not self.take("t"):
            self.fail(
                f"write a delayed value as {name}[i](t - d), and a product as {name}[i]*(...)"
            )
        with self.deeper():
            delay = sp.S(0) if self.ahead.text == ")" else self.time_back(name)
        self.expect(")")
        if places_in(delay) or calls_in(delay):
            self.fail(
                "a delay may hold parameters and numbers, but no fields or own functions",
                "Write a parameter without its site: it may still have a list of values by site",
            )
        if not self.scope.in_periods and any(symbol.is_integer for symbol in delay.free_symbols):
            self.fail(
                "a delay depends on the index of a sum whose limits are open",
                "Write the limits as numbers",
            )
        return delay

    def time_back(self, name: str) -> sp.Expr:
        """The terms that follow t, negated. They must not plainly lead into the future."""
        if self.ahead.text in ("+", "-"):
            delay = -self.number(self.sum())
            is_future = delay.could_extract_minus_sign() and not delay.is_Add
            if not is_future:
                return delay
        self.fail("only the past can be read", f"Write {name}[i](t - d), with d >= 0")

    def at_site(self, name: str) -> Place:
        """What follows `name[`, if it is not `end`."""
        form = f"write a site as {name}[i], {name}[i+1] or {name}[i-2]"
        if not self.take("i"):
            self.fail(form)
        offset = self.offset(form) if self.ahead.text in ("+", "-") else sp.S.Zero
        self.expect("]")
        return moved(Place(name, 0), offset)

    def offset(self, problem: str) -> sp.Expr:
        offset = self.count(problem)
        if any(abs(number) > limits.REACH for number in offset.atoms(sp.Integer)):
            self.fail(f"an offset reaches farther than the limit of {limits.REACH} sites")
        return offset

    def count(self, problem: str) -> sp.Expr:
        """A whole number, or one in terms of names that stand for whole numbers, as 2*n - 1."""
        with self.deeper():
            count = self.number(self.sum())
        for part, factor in count.as_coefficients_dict().items():
            is_name = part.is_Symbol and place_of(part) is None
            if not (factor.is_Integer and (part == 1 or is_name)):
                self.fail(problem)
        return count

    # Sums

    def span(self) -> Limits:
        """The l = 0..n of a sum."""
        form = "write a range with whole numbers or names, as in l = 0..n"
        name = self.advance().text if self.ahead.kind == "name" else self.fail(form)
        if name in (*RESERVED, *self.scope.fields, *self.scope.functions, *self.scope.bound):
            self.fail(f"{name} has another meaning here", "Give the index a name of its own")
        if not self.take("="):
            self.fail(form)
        first = self.count(form)
        if not self.take("..", "..."):
            self.fail(form)
        last = self.count(form)
        if any(symbol.name == name for symbol in first.free_symbols | last.free_symbols):
            self.fail(f"the index {name} stands in its own limits")
        return index(self.plain_name(name)), first, last

    def summed(self) -> sp.Basic:
        """What follows `sum(`. Between two numbers, its term is read once for each value."""
        passage = self.passage()
        if not self.take(","):
            self.fail("a sum needs a range", "Write it as sum(c[l]*x[i+l], l = 0..n)")
        counter, first, last = self.span()
        self.expect(")")
        outer = self.scope

        def term(value: sp.Expr) -> sp.Expr:
            self.scope = replace(outer, bound={**outer.bound, counter.name: value}, in_sum=True)
            with self.back_at(passage):
                node = self.number(self.condition())
            self.scope = outer
            return node

        if not (first.is_Integer and last.is_Integer):
            return self.build(sp.Sum, term(counter), sp.Tuple(counter, first, last))
        try:
            if self.scope.signed_sums:
                sign, values = signed_values(first, last)
            else:
                sign, values = 1, index_values(first, last)
        except BullwhipError as error:
            self.refuse(error.cause, error.remedy)
        signs = len(values) * len(passage)
        self.signs_in_sums += signs
        repeats = self.repeats
        if max(self.signs_in_sums, repeats * signs) > limits.TEXT_LENGTH:
            self.fail(f"written out, its sums are past the limit of {limits.TEXT_LENGTH:,} signs")
        self.repeats *= len(values)
        terms = [term(value) for value in values]
        self.repeats = repeats
        return sign * self.build(sp.Add, *terms)

    def member(self, name: str) -> sp.Expr:
        """What follows the `c[` of c[l]."""
        position = self.count(f"write the position in {name}[...] with whole numbers or names")
        self.expect("]")
        return Member(self.plain_name(name), position)

    # Calls

    def call(self, token: str) -> sp.Basic:
        """What follows `token(`."""
        if token == "diff":
            return self.rate()
        if token == INSIDE:
            return self.masked()
        if token == "Piecewise":
            return self.piecewise()
        if token == "sum" and token not in self.scope.functions:
            return self.summed()
        callee = self.function_named(token)
        args = [self.number(self.condition())]
        while self.take(","):
            args.append(self.number(self.condition()))
        self.expect(")")
        least, most = callee.least_arguments, callee.most_arguments
        if not least <= len(args) <= most:
            count = least if least == most else f"{least} to {most}"
            self.fail(f"{token} takes {count} argument(s), not {len(args)}")
        return self.build(callee.symbolic, *args)

    def function_named(self, name: str) -> Builtin:
        """A row of the table, or one made for a function of the model's own."""
        if derivative := self.scope.derivative_named(name):
            own, orders = derivative
            if sum(orders) > limits.PRIMES:
                self.fail(f"a function's derivative is past the limit of order {limits.PRIMES}")
            count = len(orders)
            return Builtin(function(own, orders, name), least_arguments=count, most_arguments=count)
        stem = name.rstrip("'")
        if stem in self.scope.arguments:
            self.fail(
                f"{stem} has several arguments, so a prime does not say which one varies",
                f"Name it, as in {stem}_{self.scope.arguments[stem][0]}",
            )
        if stem != name and stem in BUILTINS:
            self.fail(f"only a function of the model's own takes a prime, and {stem} is built in")
        if name not in BUILTINS:
            known = [*self.scope.functions, *BUILTINS, *SPECIAL_FORMS]
            error = unknown("function", stem, known, "The grammar")
            remedy = f"{error.remedy} For a product, write {name}*(...)."
            if self.scope.fields:
                remedy += f" To leave {stem} open, list it under 'functions', as {stem}(x)."
            self.refuse(error.cause, remedy)
        return BUILTINS[name]

    def field_at_site(self) -> Place | None:
        """The argument of diff or inside, or None if it is no plain field at a site i+l."""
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
