"""The cells of a table, whatever file they come from."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from bullwhip._base.errors import BullwhipError

Cell = str | float  # Only a spreadsheet's own numbers are floats.
Column = Sequence[tuple[int, Cell]]  # each cell with its line

MAX_ROWS = 200_000
MAX_COLUMNS = 500
_ZERO_WIDTH_SPACE = "\u200b"


class Row(NamedTuple):
    line: int
    cells: list[Cell]  # without empty ones at the end

    @property
    def has_digit(self) -> bool:
        return bool(re.search(r"\d", str(self.cells)))


class Sheet(NamedTuple):
    rows: list[Row]  # without empty ones
    delimiter: str | None


def append_row(rows: list[Row], line: int, cells: Sequence[Cell]) -> None:
    """Add a row without its blanks, unless it is empty."""
    trimmed = [_trimmed(cell) for cell in cells]
    while trimmed and trimmed[-1] == "":
        trimmed.pop()
    if len(trimmed) > MAX_COLUMNS or len(rows) >= MAX_ROWS:
        raise BullwhipError(
            f"The table passes the limit of {MAX_ROWS:,} rows or {MAX_COLUMNS} columns at line "
            f"{line}.",
            "Keep only the dates and the demand.",
        )
    if trimmed:
        rows.append(Row(line, trimmed))


def _trimmed(cell: Cell) -> Cell:
    return cell.replace(_ZERO_WIDTH_SPACE, "").strip() if isinstance(cell, str) else cell
