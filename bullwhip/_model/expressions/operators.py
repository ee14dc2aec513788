"""The rules of the grammar for operators, brackets and numbers. `parse` lists them all."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction

import sympy as sp
from sympy.logic.boolalg import Boolean

from bullwhip._base import limits

from .guards import Build, Builder, Refusal, bits
from .tokens import TokenReader

_RELATIONS = {"<": sp.Lt, "<=": sp.Le, ">": sp.Gt, ">=": sp.Ge, "==": sp.Eq}
# Longer runs of digits are past the limits in any case, and are refused before their conversion,
# which could be slow. A decimal digit takes more than 3 bits.
_MANTISSA_LENGTH = limits.NUMBER_BITS // 3
_EXPONENT_LENGTH = 4


class OperatorReader(TokenReader, ABC):
    """Each rule reads its part of the text, and returns that part's expression."""

    def __init__(self, text: str, what: str) -> None:
        super().__init__(text, what)
        self.depth = 0
        self.builder = Builder()

    # Checks that all rules share

    def build(self, build: Build, *args: sp.Basic) -> sp.Basic:
        try:
            return self.builder(build, *args)
        except Refusal as refusal:
            self.fail(refusal.reason, refusal.remedy)
        except ArithmeticError as error:
            self.fail(str(error))

    def number(self, node: sp.Basic) -> sp.Expr:
        if not isinstance(node, sp.Expr):
            self.fail("a condition stands where a number should be", "Put it in Piecewise")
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

    # Operators, from the loosest to the tightest

    def whole(self) -> sp.Basic:
        node = self.condition()
        self.finish()
        return node

    def finish(self) -> None:
        if self.ahead.kind != "end":
            self.unexpected("an operator")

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
        left = self.sum()
        links = []  # a < b < c means a < b and b < c.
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
        if self.ahead.kind not in ("number", "name"):
            self.unexpected("a number or a name")
        token = self.advance()
        if token.kind == "number":
            return self.literal(token.text)
        return self.named(token.text)

    @abstractmethod
    def named(self, token: str) -> sp.Basic:
        """The atom that begins with this name, which has just been read."""

    def literal(self, token: str) -> sp.Basic:
        mantissa, _, exponent = token.lower().partition("e")
        if len(mantissa) <= _MANTISSA_LENGTH and len(exponent) <= _EXPONENT_LENGTH:
            number = sp.Rational(*Fraction(token).as_integer_ratio())
            if bits(number) <= limits.NUMBER_BITS:
                return number
        self.fail("a number in it has too many digits")
