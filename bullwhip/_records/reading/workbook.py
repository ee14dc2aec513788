"""One sheet of an xlsx, xls or ods workbook as rows of cells."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from bullwhip._base import limits
from bullwhip._base.errors import BullwhipError, brief, unknown

from .advice import option
from .cells import Cell, Formula, Row, as_cell, filled_rows, has_digit

if TYPE_CHECKING:
    from openpyxl.worksheet.worksheet import Worksheet

_SHEET_ROWS = 2**20  # Excel's own limit; openpyxl makes up every empty row before a filled one
_UNPACKED_BYTES = 4 * limits.RECORD_BYTES  # XML takes several times the room of the same CSV
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"  # also that of any encrypted workbook
_ZIP_SIGNATURE = b"PK\x03\x04"
_FORMULA_TAG = re.compile(rb"<(\w+:)?f[ >]")
_NEVER_CALCULATED = re.compile(rb'fullCalcOnLoad="(1|true)"')


def is_workbook(data: bytes) -> bool:
    return data.startswith((_XLS_SIGNATURE, _ZIP_SIGNATURE))


def read_workbook(data: bytes, name: str | None) -> list[Row]:
    """The rows of the sheet with this name or, without one, of the only sheet with data."""
    kind = "xls" if data.startswith(_XLS_SIGNATURE) else "xlsx"
    try:
        if kind == "xlsx" and "content.xml" in _archive(data).namelist():
            kind = "ods"
        # calamine reads xlsx too, but takes #DIV/0! and a formula without a value for empty cells.
        sheets = _read_xlsx(data, name) if kind == "xlsx" else _read_by_calamine(data, name)
    except BullwhipError:
        raise
    except BaseException as error:  # The readers pass on whatever their parsers raise.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise BullwhipError(
            f"This is no readable {kind} file ({error}).",
            "Save it again without a password, as xlsx or CSV.",
        ) from None
    filled = {title: rows for title, rows in sheets.items() if rows}
    if len(filled) > 1:
        filled = {title: rows for title, rows in filled.items() if _holds_data(rows)}
    if len(filled) > 1:
        raise BullwhipError(
            f"The workbook has the sheets {brief(list(filled))}.",
            f"Choose one with {option('sheet')}.",
        )
    return next(iter(filled.values()), [])


def _holds_data(rows: list[Row]) -> bool:
    return sum(has_digit(cells) for _, cells in rows) > 1


def _archive(data: bytes) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(part.file_size for part in archive.infolist()) > _UNPACKED_BYTES:
        raise BullwhipError(
            "Unpacked, this workbook is too large.", "Save the demand's sheet as CSV."
        )
    return archive


def _chosen(is_visible: dict[str, bool], name: str | None) -> list[str]:
    """The named sheet, or all that are visible."""
    if name is None:
        return [title for title in is_visible if is_visible[title]]
    if name not in list(is_visible):
        raise unknown("sheet", name, map(repr, is_visible), "The workbook")
    return [name]


def _read_by_calamine(data: bytes, name: str | None) -> dict[str, list[Row]]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    is_visible = {
        sheet.name: sheet.visible == SheetVisibleEnum.Visible
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet
    }
    sheets = {}
    for title in _chosen(is_visible, name):
        rows = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
        sheets[title] = filled_rows(enumerate((map(as_cell, row) for row in rows), 1))
    return sheets


def _read_xlsx(data: bytes, name: str | None) -> dict[str, list[Row]]:
    import openpyxl

    archive = _archive(data)
    parts = [part for part in archive.namelist() if part.endswith(".xml")]
    has_formulas = any(_FORMULA_TAG.search(archive.read(part)) for part in parts)
    # A program that writes formulas, but cannot compute them, may store 0 for each.
    books = [part for part in parts if part.endswith("workbook.xml")]
    zero_is_unknown = any(_NEVER_CALCULATED.search(archive.read(part)) for part in books)
    with _without_openpyxl_warnings():
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        formulas = (
            openpyxl.load_workbook(io.BytesIO(data), read_only=True) if has_formulas else book
        )
        is_visible = {sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets}
        return {
            title: filled_rows(_records(book[title], formulas[title], zero_is_unknown))
            for title in _chosen(is_visible, name)
        }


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


def _records(
    values: Worksheet, formulas: Worksheet, zero_is_unknown: bool
) -> Iterator[tuple[int, list[Cell]]]:
    """The rows of one sheet, opened for its values and, unless it has none, for its formulas."""
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # Some programs write wrong ones, which would cut rows off.
    written_rows = formulas.iter_rows()
    for line, row in enumerate(values.iter_rows(), 1):
        if line > _SHEET_ROWS:
            raise ValueError("a row's number is larger than Excel allows")
        written = row if formulas is values else next(written_rows)
        yield line, [_cell(*pair, zero_is_unknown) for pair in zip(row, written, strict=True)]


def _cell(stored: Any, written: Any, zero_is_unknown: bool) -> Cell:
    is_unknown = stored.value is None or (zero_is_unknown and stored.value == 0)
    if written.data_type == "f" and stored.data_type == "n" and is_unknown:
        return Formula(f"{written.coordinate}: {getattr(written.value, 'text', written.value)}")
    return as_cell(stored.value)
