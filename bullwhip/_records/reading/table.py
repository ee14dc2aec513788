"""Which rows of a sheet are its title, its header, its data and its footer."""

from __future__ import annotations

import re
from collections import Counter
from typing import Literal

from bullwhip._base.errors import BullwhipError, brief, unknown

from .amounts import is_missing, is_number
from .cells import Cell, Column, Row
from .dates import folded, read_date, read_month, read_period_number

SAMPLED_ROWS = 200  # enough to tell what a table holds, at a cost that does not grow with it

_TOTAL = re.compile(r"(grand )?total|sum|summe|gesamt|average|mean")
_FOOTNOTE = re.compile(r"(source|quelle|note|total)\b")
_BROKEN_NUMBER = re.compile(r"[-+]?[\d.,]+\S?\d*|[-+]?(inf|infinity|∞)|#[\w/]+[!?]|#+")
_NUMBER_BUT_NO_YEAR = re.compile(r"\b(?!(19|20)\d\d\b)\d")

Kind = Literal["date", "number", "text"]
Shape = tuple[Kind, ...]  # what each cell of a row holds


def is_date(cell: Cell) -> bool:
    """Whether a cell names a period, and is more than a bare number."""
    if not isinstance(cell, str):
        return False
    if is_number(cell):  # 01.2024 is a month, and 1.2024 a number.
        return bool(re.fullmatch(r"0[1-9]\.(19|20)\d\d", cell))
    return (
        any(read_date(cell, day_first) for day_first in (True, False))
        or read_period_number(cell) is not None
        or read_month(cell) is not None
    )


class Table:
    """The data `rows` below a `header`, from the line `start` on.

    `notes` lists every line that was left out, and `guesses` gains the readings that may be wrong.
    """

    def __init__(self, rows: list[Row], guesses: list[str]) -> None:
        self.notes: list[str] = []
        self.guesses = guesses
        shapes = [_shape(row) for row in rows[:SAMPLED_ROWS]]
        usual = _usual_shape(shapes)
        first = _first_data_row(rows, shapes, usual)
        titles, self.rows = rows[:first], rows[first:]

        self.header: list[str] = []
        self.start = self.rows[0].line
        if titles and _can_be_header(titles[-1], usual):
            self._take_header(titles.pop())
        for row in titles:
            self._leave_out(row, "above the table")
        while len(self.rows) > 1 and _is_footer(self.rows[-1], len(usual)):
            self._leave_out(self.rows.pop(), "below the table")

        self._refuse_numbers_past(len(self.header) if len(self.header) > 1 else len(usual))
        self.width = max(len(self.header), len(usual))
        self.header += [""] * (self.width - len(self.header))

    def _take_header(self, row: Row) -> None:
        self.header = [" ".join(str(cell).split()) for cell in row.cells]
        self.start = row.line + 1
        if len(self.header) == 1 and _NUMBER_BUT_NO_YEAR.search(self.header[0]):
            self.guesses.append(
                f"Line {row.line}, {brief(self.header[0])}, was taken as the header. "
                "If it is a value, correct it."
            )

    def _leave_out(self, row: Row, where: str) -> None:
        text = " ".join(map(str, row.cells))
        self.notes.append(f"Line {row.line}, {where}, was left out: {brief(text)}.")

    def _refuse_numbers_past(self, width: int) -> None:
        for row in self.rows:
            if any(map(is_number, row.cells[width:])):
                raise BullwhipError(
                    f"Line {row.line} has {len(row.cells)} cells, but the table has {width} "
                    "columns.",
                    "If a number holds a comma, put it in quotes; otherwise name every column.",
                )

    def column(self, index: int) -> Column:
        return [(row.line, row.cells[index] if index < len(row.cells) else "") for row in self.rows]

    def name(self, index: int) -> str:
        return self.header[index] or f"column {index + 1}"

    def find(self, key: str | int) -> int:
        """A column's index, from its header or from its number counted from 1."""
        if isinstance(key, str):
            matches = [n for n, name in enumerate(self.header) if folded(name) == folded(key)]
            if len(matches) > 1:
                raise BullwhipError(
                    f"Several columns are called {brief(key)}.", "Give its number, counted from 1."
                )
            if matches:
                return matches[0]
        if re.fullmatch(r"[0-9]{1,4}", str(key)) and 1 <= int(key) <= self.width:
            return int(key) - 1
        unquoted = [brief(self.name(n))[1:-1] for n in range(self.width)]
        raise unknown("column", key, unquoted, "The table")


def _kind(cell: Cell) -> Kind:
    if is_date(cell):
        return "date"
    return "number" if is_number(cell) else "text"


def _shape(row: Row) -> Shape:
    return tuple(map(_kind, row.cells))


def _usual_shape(shapes: list[Shape]) -> Shape:
    counts = Counter(shape for shape in shapes if "number" in shape)
    if not counts:
        raise BullwhipError(
            "It has no column of numbers.",
            "Put one plain number in each row, and separate columns by commas, semicolons or "
            "tabs. A formula counts once Excel has saved it.",
        )
    [(usual, _)] = counts.most_common(1)
    return usual


def _first_data_row(rows: list[Row], shapes: list[Shape], usual: Shape) -> int:
    """The data begins below the last row of plain text that stands above the first usual row."""
    first = shapes.index(usual)
    while first and _is_data(rows[first - 1], shapes[first - 1], usual):
        first -= 1
    return first


def _is_data(row: Row, shape: Shape, usual: Shape) -> bool:
    """Whether a row has a date or a number where the others do, or a broken number."""
    if any(kind == expected != "text" for kind, expected in zip(shape, usual, strict=False)):
        return True
    # In a single column, a first line such as n/a or 12x is a value, and not a header.
    is_single_column = "date" not in usual and usual.count("number") == 1
    if not is_single_column or len(shape) != len(usual):
        return False
    cell = row.cells[-1]
    return is_missing(cell) or bool(_BROKEN_NUMBER.fullmatch(str(cell).lower()))


def _can_be_header(row: Row, usual: Shape) -> bool:
    """A lone cell above several columns of data is a title."""
    data_columns = len(usual) - usual.count("text")
    return len(row.cells) >= min(2, data_columns)


def _is_footer(row: Row, width: int) -> bool:
    if width == 1:
        return bool(_FOOTNOTE.match(folded(row.cells[0])))
    label = next(folded(cell) for cell in row.cells if cell != "")
    if _TOTAL.fullmatch(label.rstrip(":")):
        return True
    return _shape(row) == ("text",) and not label[:1].isdigit()
