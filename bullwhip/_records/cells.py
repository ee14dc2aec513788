"""A CSV, TSV or xlsx file as rows of cells."""

from __future__ import annotations

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

from bullwhip._base import limits
from bullwhip._base.errors import BullwhipError, brief, unknown
from bullwhip._base.files import decode

Cell = str | float  # Only a spreadsheet's own numbers are floats.
MAX_ROWS, MAX_COLUMNS = 200_000, 500
_SHEET_ROWS = 2**20  # openpyxl makes up every empty row before a filled one.


class Row(NamedTuple):
    line: int
    cells: list[Cell]  # without empty ones at the end


class Sheet(NamedTuple):
    rows: list[Row]  # without empty ones
    delimiter: str | None


def read_cells(data: bytes, encoding: str | None, sheet: str | None, decimal: str | None) -> Sheet:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise BullwhipError("This is an old or encrypted Excel file. Save it as xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        return Sheet(_workbook(data, sheet), None)
    if sheet is not None:
        raise BullwhipError("A sheet was named, but this is no xlsx file. Leave sheet out.")
    text = decode(data, "The file", encoding)[0]
    found = _text_cells(text, decimal)
    # The csv module closes a quote at the end of the file, with all later rows inside it.
    if (
        '"' in text
        and found.rows
        and _split(f"{text}\n.", found.delimiter or "\t")[-1].cells != ["."]
    ):
        raise BullwhipError(f"Line {found.rows[-1].line} opens a quote that never ends. Close it.")
    if found.delimiter is None:
        _refuse_blanks_between_columns(found.rows)
    return found


def _refuse_blanks_between_columns(rows: list[Row]) -> None:
    """1 400, 2 380, 3 420 are weeks and their demand, and not thousands."""
    rows = [row for row in rows if re.fullmatch(r"[0-9]{1,9} +[0-9.,]+", str(row.cells[0]))]
    if len(rows) > 2 and _count_rows([str(row.cells[0]).split()[0] for row in rows]):
        raise BullwhipError(
            f"Line {rows[0].line}, {brief(rows[0].cells[0])}, seems to be two columns with a blank "
            "between them. Separate them by a comma or a tab, or write one number without blanks."
        )


def _count_rows(cells: list[str]) -> bool:
    if not all(map(str.isdecimal, cells)):
        return False
    return {int(b[:18]) - int(a[:18]) for a, b in pairwise(cells)} in ({1}, {-1})


def _text_cells(text: str, decimal: str | None) -> Sheet:
    if declared := re.match(r'"?sep=(.)"?[^\n]*', text):
        return Sheet(_split(text[declared.end() :], declared[1]), declared[1])
    splits = {delimiter: _split(text, delimiter) for delimiter in "\t;|,"}
    # A comma also stands inside numbers and dates, so any other sign that fits goes first.
    for delimiter in "\t;|":
        if _splits_data(splits[delimiter], text, delimiter):
            return Sheet(splits[delimiter], delimiter)
    if _comma_is_inside_numbers(splits[","], splits["\t"], decimal):
        return Sheet(splits["\t"], None)
    return Sheet(splits[","], "," if usual_width(splits[","]) > 1 else None)


def usual_width(rows: list[Row]) -> int:
    """Of the rows that hold a digit."""
    widths = Counter(len(row.cells) for row in rows if re.search(r"\d", str(row.cells)))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _splits_data(rows: list[Row], text: str, delimiter: str) -> bool:
    lines = [line for line in text.split("\n") if re.search(r"\d", line)]
    padded = delimiter != "\t" and 2 * sum(
        line.rstrip().endswith(delimiter) for line in lines
    ) > len(lines)
    return padded or usual_width(rows) > 1


def _comma_is_inside_numbers(split: list[Row], whole: list[Row], decimal: str | None) -> bool:
    """Whether lines such as 12,5 are one number, and not two columns."""
    numbers = [
        bool(re.fullmatch(r"[-+−]?\d[\d.,'’ \xa0\u202f]*", str(row.cells[0]))) for row in whole
    ]
    if True not in numbers or len(split) != len(whole):
        return False
    first = numbers.index(True)
    if usual_width(split[first:]) == 1 and all(len(row.cells) == 1 for row in split[first:]):
        return False
    if 2 * sum(numbers[first:]) <= len(numbers[first:]):
        return False
    if first and len(split[first - 1].cells) > 1:
        return False
    if decimal == ",":
        return True
    counts = _count_rows([str(row.cells[0]) for row in split[first:]])
    if counts and len({len(row.cells) for row in split[first:]}) == 1:
        return False
    if first or len({len(row.cells) for row in split[first:]}) > 1:
        return True
    if any(
        "." in str(row.cells[-1]) and len(str(row.cells[-1]).split(".")[0]) != 3 for row in split
    ):
        return False
    raise BullwhipError(
        f"Line {whole[first].line}, {brief(whole[first].cells[0])}, could be one number or two "
        "columns. Add a header line or, for a decimal comma, pass decimal=',' (--decimal ,)."
    )


def _split(text: str, delimiter: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows, line = list[Row](), 1
    try:
        for cells in reader:
            if len(cells) and not cells[0].startswith("# "):
                _append(rows, line, [*cells])
            line = reader.line_num + 1
    except csv.Error as error:
        raise BullwhipError(
            f"Line {line} cannot be read ({error}). Look for an unclosed quote."
        ) from None
    return rows


def _append(rows: list[Row], line: int, cells: list[Cell]) -> None:
    cells = [
        cell.replace("\u200b", "").strip() if isinstance(cell, str) else cell for cell in cells
    ]
    while cells and cells[-1] == "":
        cells.pop()
    if len(cells) > MAX_COLUMNS or len(rows) >= MAX_ROWS:
        raise BullwhipError(
            f"The table passes the limit of {MAX_ROWS:,} rows or {MAX_COLUMNS} columns at line "
            f"{line}. Keep only the dates and the demand."
        )
    if cells:
        rows.append(Row(line, cells))


def _workbook(data: bytes, name: str | None) -> list[Row]:
    import openpyxl

    sheets: dict[str, list[Row]] = {}
    try:
        if (
            sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
            > 4 * limits.FILE_BYTES
        ):
            raise BullwhipError(
                "Unpacked, this workbook is too large. Save the demand's sheet as CSV."
            )
        # openpyxl warns about styles, which do not matter.
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            if name is not None and name not in book.sheetnames:
                raise unknown("sheet", name, map(repr, book.sheetnames), "The workbook")
            for sheet in book.worksheets:
                if name == sheet.title or (name is None and sheet.sheet_state == "visible"):
                    # Some programs write wrong dimensions, which would cut rows off.
                    sheet.reset_dimensions()
                    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
                        if line > _SHEET_ROWS:
                            raise ValueError("a row's number is larger than Excel allows")
                        _append(sheets.setdefault(sheet.title, []), line, [*map(_cell, values)])
    except BullwhipError:
        raise
    except Exception as error:  # openpyxl passes on whatever its XML and zip readers raise.
        raise BullwhipError(
            f"This is no readable xlsx file ({error}). Save it again, as xlsx or CSV."
        ) from None
    filled = {title: rows for title, rows in sheets.items() if rows}
    if len(filled) > 1:
        filled = {
            t: rows
            for t, rows in filled.items()
            if sum(bool(re.search(r"\d", str(r.cells))) for r in rows) > 1
        }
    if len(filled) > 1:
        raise BullwhipError(
            f"The workbook has the sheets {brief(list(filled))}. Choose one with sheet= (--sheet)."
        )
    return next(iter(filled.values()), [])


def _cell(value: object) -> Cell:
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value)
