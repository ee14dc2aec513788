"""The first step of parsing: a text as a row of numbers, names and signs."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple, NoReturn

from bullwhip._base import limits
from bullwhip._base.errors import BullwhipError, brief

_SIGNS = {
    **dict.fromkeys("−–‐‑", "-"),
    **dict.fromkeys("·⋅×∙∗", "*"),
    "÷": "/",
    "⁄": "/",
    "≤": "<=",
    "≥": ">=",
}
_TOKEN = re.compile(
    r"\s*(?:"
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)"
    r"|(?P<sign>\*\*|[<>=]=|\S)"
    r")"
)


def normalise(text: str) -> str:
    """Typeset mathematics in the signs of a keyboard.

    >>> normalise("1 − c₀·x²")
    '1 - c0*x^(2)'
    """
    text = re.sub("[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda match: f"^({match[0]})", text)
    text = re.sub("[¼-¾⅐-⅞]", lambda match: f"({match[0]})", text)
    return unicodedata.normalize("NFKC", text).translate(str.maketrans(_SIGNS))


class Token(NamedTuple):
    """One number, name or sign, or the end of the text."""

    kind: str  # "number", "name", "sign" or "end"
    text: str


class TokenReader:
    """Reads a text token by token, and words the errors. `what` names the text in them."""

    def __init__(self, text: str, what: str) -> None:
        self._text = text
        self._what = what
        if len(text) > limits.TEXT_LENGTH:
            self.fail(f"it is longer than the limit of {limits.TEXT_LENGTH:,} characters")
        matches = _TOKEN.finditer(normalise(text).strip())
        self._tokens = [Token(str(match.lastgroup), match[0].lstrip()) for match in matches]
        self._tokens.append(Token("end", ""))
        self._position = 0

    @property
    def ahead(self) -> Token:
        """The token that is read next."""
        return self._tokens[self._position]

    def advance(self) -> Token:
        """Read the next token, whatever it is."""
        token = self.ahead
        self._position += 1
        return token

    def take(self, *options: str) -> str | None:
        """Read the next token if it is one of these."""
        if self.ahead.text not in options:
            return None
        return self.advance().text

    def expect(self, text: str) -> None:
        """Read the next token, which must be this one."""
        if not self.take(text):
            self.unexpected(repr(text))

    def unexpected(self, wanted: str) -> NoReturn:
        """Refuse the next token, with a hint at the usual mistakes."""
        token = self.ahead
        if token.kind == "end":
            self.fail(f"it ends where {wanted} should follow")
        problem = f"found {brief(token.text)} where {wanted} should be"
        starts_operand = token.kind != "sign" or token.text == "("
        if self._position > 0 and starts_operand:
            self.fail(problem, "Write a product with *, as in 2*x")
        if token.text == ",":
            self.fail(problem, "Write decimals with a point, as in 0.5")
        self.fail(problem)

    def fail(self, problem: str, remedy: str = "") -> NoReturn:
        """Refuse the text. Both arguments come without their full stop."""
        self.refuse(f"{problem}.", f"{remedy}." if remedy else "")

    def refuse(self, cause: str, remedy: str) -> NoReturn:
        """Refuse the text with whole sentences, such as those of another error."""
        raise BullwhipError(f"Cannot read {self._what}, {brief(self._text)}: {cause}", remedy)
