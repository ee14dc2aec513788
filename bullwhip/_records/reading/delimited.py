"""A CSV or TSV text as rows of cells. Its delimiter is found from the text."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from itertools import pairwise

from bullwhip._base.errors import BullwhipError, brief

from .cells import Row, Sheet, append_row

_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?[^\n]*')  # a first line that Excel understands
_GROUPED_NUMBER = re.compile(r"[-+−]?\d[\d.,'’ \xa0\u202f]*")
_TWO_NUMBERS = re.compile(r"[0-9]{1,9} +[0-9.,]+")
_COUNTER_DIGITS = 18  # more than any row's number has; Python refuses to read very long integers


def read_delimited(text: str, decimal: str | None) -> Sheet:
    """The rows of a text. `decimal` is the decimal sign, if the user has named one."""
    sheet = _split_by_likeliest(text, decimal)
    _refuse_open_quote(text, sheet)
    if sheet.delimiter is None:
        _refuse_blanks_between_columns(sheet.rows)
    return sheet


def _split_by_likeliest(text: str, decimal: str | None) -> Sheet:
    if declared := _DECLARED_DELIMITER.match(text):
        return Sheet(_split(text[declared.end() :], declared[1]), declared[1])
    splits = {delimiter: _split(text, delimiter) for delimiter in "\t;|,"}
    # A comma also stands inside numbers and dates, so any other sign that fits goes first.
    for delimiter in "\t;|":
        if _usual_width(splits[delimiter]) > 1 or _ends_most_lines(delimiter, text):
            return Sheet(splits[delimiter], delimiter)
    if _comma_is_inside_numbers(splits[","], splits["\t"], decimal):
        return Sheet(splits["\t"], None)
    return Sheet(splits[","], "," if _usual_width(splits[","]) > 1 else None)


def _split(text: str, delimiter: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    line = 1
    try:
        for cells in reader:
            if cells and not cells[0].startswith("# "):
                append_row(rows, line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise BullwhipError(
            f"Line {line} cannot be read ({error}).", "Look for an unclosed quote."
        ) from None
    return rows


def _usual_width(rows: list[Row]) -> int:
    """The commonest number of cells in the rows that hold a digit."""
    widths = Counter(len(row.cells) for row in rows if row.has_digit)
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _ends_most_lines(delimiter: str, text: str) -> bool:
    """Spreadsheets pad a single column with delimiters. A tab at the end is only a blank."""
    if delimiter == "\t":
        return False
    lines = [line for line in text.split("\n") if re.search(r"\d", line)]
    padded = [line for line in lines if line.rstrip().endswith(delimiter)]
    return 2 * len(padded) > len(lines)


def _comma_is_inside_numbers(split: list[Row], whole: list[Row], decimal: str | None) -> bool:
    """Whether lines such as 12,5 are one number, and not two columns.

    `split` has the rows as cut at each comma, and `whole` has them uncut.
    """
    is_number = [bool(_GROUPED_NUMBER.fullmatch(str(row.cells[0]))) for row in whole]
    if not any(is_number) or len(split) != len(whole):
        return False
    first = is_number.index(True)
    header, data = split[:first], split[first:]
    widths = {len(row.cells) for row in data}
    if widths == {1}:
        return False
    if 2 * sum(is_number) <= len(data):
        return False
    if header and len(header[-1].cells) > 1:
        return False
    if decimal == "," or len(widths) > 1:
        return True
    if _numbers_the_rows([str(row.cells[0]) for row in data]):
        return False
    if header:
        return True
    if any(_has_decimal_point(str(row.cells[-1])) for row in split):
        return False
    raise BullwhipError(
        f"Line {whole[first].line}, {brief(whole[first].cells[0])}, could be one number or two "
        "columns.",
        "Add a header line or, for a decimal comma, pass decimal=',' (--decimal ,).",
    )


def _has_decimal_point(cell: str) -> bool:
    """Three digits before the point may be the last group of 1,234.5, and prove nothing."""
    whole, point, _ = cell.partition(".")
    return bool(point) and len(whole) != 3


def _numbers_the_rows(cells: list[str]) -> bool:
    """Whether the cells count up or down in steps of one."""
    if not all(map(str.isdecimal, cells)):
        return False
    numbers = [int(cell[:_COUNTER_DIGITS]) for cell in cells]
    return {b - a for a, b in pairwise(numbers)} in ({1}, {-1})


def _refuse_open_quote(text: str, sheet: Sheet) -> None:
    """The csv module closes a quote at the end of the file, with all later rows inside it."""
    if '"' not in text or not sheet.rows:
        return
    with_sentinel = _split(f"{text}\n.", sheet.delimiter or "\t")
    if with_sentinel[-1].cells != ["."]:
        raise BullwhipError(
            f"Line {sheet.rows[-1].line} opens a quote that never ends.", "Close it."
        )


def _refuse_blanks_between_columns(rows: list[Row]) -> None:
    """1 400, 2 380, 3 420 are weeks and their demand, and not thousands."""
    pairs = [row for row in rows if _TWO_NUMBERS.fullmatch(str(row.cells[0]))]
    if len(pairs) > 2 and _numbers_the_rows([str(row.cells[0]).split()[0] for row in pairs]):
        raise BullwhipError(
            f"Line {pairs[0].line}, {brief(pairs[0].cells[0])}, seems to be two columns with a "
            "blank between them.",
            "Separate them by a comma or a tab, or write one number without blanks.",
        )
