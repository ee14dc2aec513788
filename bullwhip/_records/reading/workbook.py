"""One sheet of an xlsx workbook as rows of cells."""

from __future__ import annotations

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from bullwhip._base import limits
from bullwhip._base.errors import BullwhipError, brief, unknown

from .cells import Cell, Row, append_row

if TYPE_CHECKING:
    from openpyxl.worksheet.worksheet import Worksheet

_SHEET_ROWS = 2**20  # Excel's own limit; openpyxl makes up every empty row before a filled one
_UNPACKED_BYTES = 4 * limits.FILE_BYTES  # XML takes several times the room of the same CSV


def read_workbook(data: bytes, name: str | None) -> list[Row]:
    """The rows of the sheet with this name or, without one, of the only sheet with data."""
    try:
        sheets = _read_sheets(data, name)
    except BullwhipError:
        raise
    except Exception as error:  # openpyxl passes on whatever its XML and zip readers raise.
        raise BullwhipError(
            f"This is no readable xlsx file ({error}).", "Save it again, as xlsx or CSV."
        ) from None
    filled = {title: rows for title, rows in sheets.items() if rows}
    if len(filled) > 1:
        filled = {title: rows for title, rows in filled.items() if _holds_data(rows)}
    if len(filled) > 1:
        raise BullwhipError(
            f"The workbook has the sheets {brief(list(filled))}.",
            "Choose one with sheet= (--sheet).",
        )
    return next(iter(filled.values()), [])


def _holds_data(rows: list[Row]) -> bool:
    return sum(row.has_digit for row in rows) > 1


def _read_sheets(data: bytes, name: str | None) -> dict[str, list[Row]]:
    """The named sheet, or all that are visible."""
    import openpyxl

    parts = zipfile.ZipFile(io.BytesIO(data)).infolist()
    if sum(part.file_size for part in parts) > _UNPACKED_BYTES:
        raise BullwhipError(
            "Unpacked, this workbook is too large.", "Save the demand's sheet as CSV."
        )
    with _without_openpyxl_warnings():
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        if name is None:
            chosen = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        elif name in book.sheetnames:
            chosen = [sheet for sheet in book.worksheets if sheet.title == name]
        else:
            raise unknown("sheet", name, map(repr, book.sheetnames), "The workbook")
        return {sheet.title: _read_rows(sheet) for sheet in chosen}


@contextmanager
def _without_openpyxl_warnings() -> Iterator[None]:
    """openpyxl warns about styles and extensions, which do not matter.

    One narrow filter is put in and taken out. `warnings.catch_warnings` swaps the whole list, and
    in threads may put back the wrong one.
    """
    filters: Any = warnings.filters
    ignore = ("ignore", None, UserWarning, re.compile(r"openpyxl\."), 0)
    filters.insert(0, ignore)
    try:
        yield
    finally:
        with suppress(ValueError):  # Another thread may have reset the filters.
            filters.remove(ignore)


def _read_rows(sheet: Worksheet) -> list[Row]:
    sheet.reset_dimensions()  # Some programs write wrong ones, which would cut rows off.
    rows: list[Row] = []
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        if line > _SHEET_ROWS:
            raise ValueError("a row's number is larger than Excel allows")
        append_row(rows, line, [_cell(value) for value in values])
    return rows


def _cell(value: object) -> Cell:
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value)
