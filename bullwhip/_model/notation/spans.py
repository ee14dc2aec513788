"""Pieces of a user's text that know where they stand, so that an error can point there."""

from __future__ import annotations

import re
import unicodedata
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NoReturn

from bullwhip._base.errors import BullwhipError, brief
from bullwhip._model.expressions.tokens import UnreadableError, normalise

# What a page of a paper has beside the signs of `normalise`.
_TYPESET = str.maketrans(
    dict.fromkeys("′’‘´`ʹ", "'")
    | dict.fromkeys('″"”', "''")
    | dict.fromkeys("≡≔", "=")
    | {"‴": "'''", "⁗": "''''", "∂": "d", "ⅆ": "d", "∆": "Δ", "—": "-", "∕": "/", "…": ".."}
    | {"\N{INVISIBLE TIMES}": "*", "\N{FUNCTION APPLICATION}": "", "\N{SOFT HYPHEN}": ""}
    | dict.fromkeys("\ufeff\u200b\u200c\u200d\u200e\u200f\u2060", "")  # These have no width.
)
_BRACKET_OR_SIGN = re.compile(r"[(\[{]|[)\]}]|[,;]|(?<![<>=!])=(?!=)")
_RAISED = "⁻⁺⁰¹²³⁴⁵⁶⁷⁸⁹ᵃᵇᶜᵈᵉᶠᵍʰⁱʲᵏˡᵐⁿᵒᵖʳˢᵗᵘᵛʷˣʸᶻᵝᵞᵟᶿᵠᵡ"
_EXPONENT = re.compile(f"[{_RAISED}]+")
_ROOT = re.compile(r"√(?=\s*\()")
_QUOTED_NAME = re.compile(r"'(\w+)'")


def _as_on_a_keyboard(line: str) -> str:
    """The line without its comment, and with its typeset signs replaced."""
    text = _ROOT.sub(" sqrt", line.partition("#")[0].translate(_TYPESET))
    # Unicode's own normal form would make the one name vm of vᵐ.
    text = _EXPONENT.sub(lambda raised: f"^({unicodedata.normalize('NFKC', raised[0])})", text)
    return normalise(text)


class LocatedError(BullwhipError):
    """An error that already names its line."""


@dataclass(frozen=True)
class Source:
    """A text as the user gave it. `keyword` names the argument, unless it is the model's text."""

    lines: tuple[str, ...]
    keyword: str = ""

    def where(self, index: int) -> str:
        """The line and column of an index into the text of `span_of`."""
        number = 0
        while number + 1 < len(self.lines):
            length = len(_as_on_a_keyboard(self.lines[number])) + 1
            if index < length:
                break
            index -= length
            number += 1
        line = self.lines[number]
        lengths = range(1, len(line) + 1)
        column = bisect_right(lengths, index, key=lambda n: len(_as_on_a_keyboard(line[:n]))) + 1
        if self.keyword:
            return f"In {self.keyword}, {brief(line.strip())}"
        return f"Line {number + 1}, column {column}, in {brief(line.strip())}"


@dataclass(frozen=True)
class Span:
    """A piece of text. `origins` has, for each character and for the end, where it came from."""

    text: str
    origins: Sequence[int]
    source: Source

    def cut(self, start: int, stop: int | None = None) -> Span:
        """A part of it, without the blanks around."""
        part = self.text[start:stop]
        start += len(part) - len(part.lstrip())
        text = part.strip()
        return Span(text, self.origins[start : start + len(text) + 1], self.source)

    def sub(self, pattern: re.Pattern[str], replace: Callable[[re.Match[str]], str]) -> Span:
        """Like `re.sub`. A replacement points at the start of what it replaces."""
        pieces: list[str] = []
        origins: list[int] = []
        done = 0
        for match in pattern.finditer(self.text):
            new = replace(match)
            if new != match[0]:
                pieces += [self.text[done : match.start()], new]
                origins += self.origins[done : match.start()]
                origins += [self.origins[match.start()]] * len(new)
                done = match.end()
        if not pieces:
            return self
        text = "".join(pieces) + self.text[done:]
        return Span(text, [*origins, *self.origins[done:]], self.source)

    def split(self, signs: str) -> list[Span]:
        """The parts between those of these signs that stand in no bracket."""
        parts = []
        start = depth = 0
        for match in _BRACKET_OR_SIGN.finditer(self.text):
            if match[0] in "([{":
                depth += 1
            elif match[0] in ")]}":
                depth = max(0, depth - 1)
            elif depth == 0 and match[0] in signs:
                parts.append(self.cut(start, match.start()))
                start = match.end()
        return [*parts, self.cut(start)]

    @property
    def one_line(self) -> str:
        """The text with single blanks."""
        return " ".join(self.text.split())

    def error(self, cause: str, remedy: str = "", at: int = 0) -> LocatedError:
        """The error for a fault at this index of the text."""
        where = self.source.where(self.origins[min(at, len(self.text))])
        return LocatedError(f"{where}: {cause}", remedy)

    def refuse(self, cause: str, remedy: str = "", at: int = 0) -> NoReturn:
        raise self.error(cause, remedy, at) from None

    def located(self, error: BullwhipError) -> LocatedError:
        """An error about this text, at the place that it means."""
        if isinstance(error, LocatedError):
            return error
        cause = error.cause
        stop = len(self.text)
        at = 0
        if isinstance(error, UnreadableError):
            cause = error.problem
            if error.text == self.text:
                stop = at = error.start
        if name := _QUOTED_NAME.search(cause):
            found = [match.start() for match in re.finditer(rf"\b{name[1]}\b", self.text)]
            at = max((start for start in found if start <= stop), default=at)
        return self.error(cause, error.remedy, at)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Point any error from within at this text."""
        try:
            yield
        except BullwhipError as error:
            raise self.located(error) from None


def span_of(text: str, keyword: str = "") -> Span:
    """A whole text, with plain line ends and signs, and without its comments."""
    lines = tuple(unicodedata.normalize("NFC", text).splitlines()) or ("",)
    plain = "\n".join(map(_as_on_a_keyboard, lines))
    return Span(plain, range(len(plain) + 1), Source(lines, keyword))
