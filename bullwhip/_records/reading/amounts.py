"""A column of numbers in any of the usual spellings. The whole column follows one convention."""

from __future__ import annotations

import math
import re
import unicodedata
from typing import cast

from bullwhip._base.errors import BullwhipError, brief

from .cells import Cell, Column

_MISSING = re.compile(r"|--?|\.{1,3}|\?|na|n/a|n\.a\.|#n/a|nan|null|none|missing")
_SIGNS = str.maketrans(dict.fromkeys("−–—", "-") | dict.fromkeys("’ʼ", "'"))
_LONGEST_NUMBER = 99  # characters
# If every value without a mark is this much larger than 1.234, then 1.234 means thousands.
_OUT_OF_SCALE = 10


def _tidy(cell: str) -> str:
    text = unicodedata.normalize("NFKC", re.sub("[²³¹⁰-⁹]", "?", cell)).translate(_SIGNS)
    text = re.sub(r'^="(.*)"$|^\'', r"\1", text)  # how spreadsheets mark a number as text
    text = re.sub(r"^(-?) ?[$€£¥] ?| ?[$€£¥]$", r"\1", text).strip()
    return re.sub(r"^\((.+)\)$|^(\d.*)-$", r"-\1\2", text)  # how accountants write a negative one


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_MISSING.fullmatch(cell.translate(_SIGNS).lower()))


def _pattern(point: str) -> re.Pattern[str]:
    """Numbers with this decimal sign. The other sign, a blank or ' may group the thousands."""
    separator = "[ ',]" if point == "." else "[ '.]"
    wholes = ["[0-9]*", rf"[1-9][0-9]{{0,2}}(?:{separator}[0-9]{{3}})+"]
    if point == ".":
        wholes.append(r"[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}")  # 12,34,567, as in India
    return re.compile(
        rf"(?P<sign>[-+]?)(?P<whole>{'|'.join(wholes)})(?:\{point}(?P<fraction>[0-9]*))?"
        r"(?P<exponent>[eE][-+]?[0-9]{1,3})?"
    )


_PATTERNS = {point: _pattern(point) for point in ".,"}


def read_number(cell: Cell, point: str) -> float | None:
    """A cell's finite value, with `point` as the decimal sign."""
    if not isinstance(cell, str):
        return cell if math.isfinite(cell) else None
    if len(cell) > _LONGEST_NUMBER:
        return None
    parts = _PATTERNS[point].fullmatch(_tidy(cell))
    if parts is None or not (parts["whole"] or parts["fraction"]):
        return None
    whole = re.sub("[^0-9]", "", parts["whole"])
    value = float(f"{parts['sign']}{whole}.{parts['fraction'] or 0}{parts['exponent'] or ''}")
    return value if math.isfinite(value) else None


def is_number(cell: Cell) -> bool:
    return any(read_number(cell, point) is not None for point in ".,")


def read_amounts(
    column: Column, decimal: str | None, delimiter: str | None, guesses: list[str]
) -> list[float]:
    """The cells' values, with NaN for missing ones. `guesses` gains a reading that may be wrong."""
    attempts = {
        point: [math.nan if is_missing(cell) else read_number(cell, point) for _, cell in column]
        for point in decimal or ".,"
    }
    readings = {
        point: cast(list[float], values) for point, values in attempts.items() if None not in values
    }
    if not readings:
        likelier = min(attempts.values(), key=lambda values: values.count(None))
        line, cell = column[likelier.index(None)]
        problem = "is not written like the other numbers" if is_number(cell) else "is not a number"
        raise BullwhipError(
            f"Line {line}: {brief(cell)} {problem}.", "Correct it, or leave the cell empty."
        )
    if len(readings) == 1:
        return next(iter(readings.values()))
    return readings[_decimal_sign(column, readings, delimiter, guesses)]


def _decimal_sign(
    column: Column, readings: dict[str, list[float]], delimiter: str | None, guesses: list[str]
) -> str:
    """Which of two readings holds, if every mark has three digits behind it, as in 1,234."""
    pairs = list(zip(readings["."], readings[","], strict=True))
    marked = [n for n, (one, other) in enumerate(pairs) if one != other and not math.isnan(one)]
    if not marked:
        return "."
    first = marked[0]
    line, cell = column[first]
    mark, other_sign = (".", ",") if "." in str(cell) else (",", ".")
    smallest_bare = min((abs(one) for one, other in pairs if one == other), default=0)
    largest_marked = max(abs(readings[mark][n]) for n in marked)
    if smallest_bare > _OUT_OF_SCALE * largest_marked or mark == delimiter == ",":
        point = other_sign
    elif mark == "." and delimiter == ",":
        return "."  # plain CSV, about which there is no doubt
    elif mark == "." and delimiter != ";":
        point = "."
    else:
        raise BullwhipError(
            f"Line {line}: {brief(cell)} could be {pairs[first][0]:g} or {pairs[first][1]:g}.",
            "Name the decimal sign with decimal= (--decimal).",
        )
    guesses.append(
        f"Line {line}: {brief(cell)} was read as {readings[point][first]:g}. "
        "If that is wrong, name the decimal sign with decimal= (--decimal)."
    )
    return point
