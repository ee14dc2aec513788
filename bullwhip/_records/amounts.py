"""A column of numbers in any of the usual spellings. The whole column follows one convention."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence

from bullwhip._base.errors import BullwhipError, brief

from .cells import Cell

_MISSING = {
    "",
    "-",
    "--",
    ".",
    "..",
    "...",
    "?",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "nan",
    "null",
    "none",
    "missing",
}
_SIGNS = str.maketrans(dict.fromkeys("−–—", "-") | dict.fromkeys("’ʼ", "'"))


def _tidy(cell: str) -> str:
    text = unicodedata.normalize("NFKC", re.sub("[²³¹⁰-⁹]", "?", cell)).translate(_SIGNS)
    text = re.sub(r'^="(.*)"$|^\'', r"\1", text)  # how spreadsheets mark a number as text
    text = re.sub(r"^(-?) ?[$€£¥] ?| ?[$€£¥]$", r"\1", text).strip()
    return re.sub(r"^\((.+)\)$|^(\d.*)-$", r"-\1\2", text)  # how accountants write a negative one


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.translate(_SIGNS).lower() in _MISSING


def _pattern(point: str) -> re.Pattern[str]:
    group = "[ '," if point == "." else "[ '."
    whole = rf"[0-9]*|[1-9][0-9]{{0,2}}(?:{group}][0-9]{{3}})+" + (
        r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}" * (point == ".")
    )
    return re.compile(rf"([-+]?)({whole})(?:\{point}([0-9]*))?([eE][-+]?[0-9]{{1,3}})?")


_PATTERNS = {point: _pattern(point) for point in ".,"}


def read_number(cell: Cell, point: str) -> float | None:
    if not isinstance(cell, str):
        return cell if math.isfinite(cell) else None
    match = _PATTERNS[point].fullmatch(_tidy(cell)) if len(cell) < 100 else None
    if match is None or not (match[2] or match[3]):
        return None
    value = float(f"{match[1]}{re.sub('[^0-9]', '', match[2])}.{match[3] or 0}{match[4] or ''}")
    return value if math.isfinite(value) else None


def is_number(cell: Cell) -> bool:
    return any(read_number(cell, point) is not None for point in ".,")


def read_amounts(
    cells: Sequence[tuple[int, Cell]],
    decimal: str | None,
    delimiter: str | None,
    guesses: list[str],
) -> list[float]:
    """The cells' values, with NaN for missing ones. Each comes with its line."""
    readings = {
        point: [math.nan if is_missing(cell) else read_number(cell, point) for _, cell in cells]
        for point in decimal or ".,"
    }
    whole = {point: values for point, values in readings.items() if None not in values}
    if not whole:
        likelier = min(readings.values(), key=lambda values: values.count(None))
        line, cell = cells[likelier.index(None)]
        problem = "is not written like the other numbers" if is_number(cell) else "is not a number"
        raise BullwhipError(
            f"Line {line}: {brief(cell)} {problem}. Correct it, or leave the cell empty."
        )
    differing = [
        n
        for n, pair in enumerate(zip(*whole.values(), strict=True))
        if pair[0] != pair[-1] and pair[0] == pair[0]
    ]
    point = _settle(cells, differing, whole, delimiter, guesses) if differing else next(iter(whole))
    return [value for value in whole[point] if value is not None]


def _settle(
    cells: Sequence[tuple[int, Cell]],
    differing: list[int],
    whole: dict,
    delimiter: str | None,
    guesses: list[str],
) -> str:
    """Every mark in the column has three digits behind it, as in 1,234."""
    line, cell = cells[differing[0]]
    mark, other = (".", ",") if "." in str(cell) else (",", ".")
    bare = [value for value, twin in zip(*whole.values(), strict=True) if value == twin]
    # Hundreds without any mark, beside marked values that would be tiny as decimals.
    grouped = bool(bare) and min(map(abs, bare)) > 10 * max(abs(whole[mark][n]) for n in differing)
    if mark == "." and not grouped and delimiter == ",":
        return mark
    if grouped or (mark, delimiter) == (",", ","):
        point = other
    elif mark == "." and delimiter != ";":
        point = mark
    else:
        raise BullwhipError(
            f"Line {line}: {brief(cell)} could be {whole['.'][differing[0]]:g} or "
            f"{whole[','][differing[0]]:g}. Name the decimal sign with decimal= (--decimal)."
        )
    guesses.append(
        f"Line {line}: {brief(cell)} was read as {whole[point][differing[0]]:g}. "
        "If that is wrong, name the decimal sign with decimal= (--decimal)."
    )
    return point
