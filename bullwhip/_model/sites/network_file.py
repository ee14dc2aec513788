"""A network's links or matrix, from a text file. docs/networks.md describes the format."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Hashable
from typing import Any, NamedTuple

from bullwhip._base.errors import BullwhipError, brief, warn
from bullwhip._base.files import PathLike, as_path, decode, read_bytes

# What a header may call the columns of a link, in their usual order.
_HEADINGS = (
    {"supplier", "from", "source", "sender", "origin"},
    {"customer", "to", "target", "receiver", "destination"},
    {"share", "shares", "weight", "fraction", "part"},
)
# A comma also stands inside numbers, and a blank inside labels, so the other signs go first.
_DELIMITERS = "\t;|, "
_DECLARED_DELIMITER = re.compile(r'"?sep=(?P<sign>.)"?[^\n]*')  # Excel's first line
_SHARE = re.compile(
    r"(?P<number>[-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?)\s*(?P<percent>%?)"
)
_DECIMAL = re.compile(r"\d[.,]\d")
_NUMBERED = re.compile(r"0|[1-9][0-9]{0,17}")  # without leading zeros, and within 64 bits
_ENCODING_MATTERS = re.compile(r"[^\0-\x7f\xa0]")  # neither ASCII nor a no-break space


class _Row(NamedTuple):
    line: int
    cells: list[str]


class _Columns(NamedTuple):
    """Where the parts of a link stand in a row."""

    supplier: int = 0
    customer: int = 1
    share: int = 2


def read_table(path: PathLike) -> tuple[list[list[Any]], list[Hashable] | None]:
    """The rows, and the labels if they are those of a labelled matrix."""
    file = as_path(path)
    text, guessed = decode(read_bytes(file), file)
    try:
        if guessed and _ENCODING_MATTERS.search(text):
            raise BullwhipError(
                "It is not UTF-8, so its labels would be a guess.", "Save it as UTF-8."
            )
        rows = _split(text)
        if _is_labelled_matrix(rows):
            return _labelled_matrix(rows)
        if _is_bare_matrix(rows):
            return [_shares(row.line, row.cells) for row in rows], None
        return _links(rows), None
    except BullwhipError as error:
        raise BullwhipError(f"{file}: {error.cause}", error.remedy) from None


def _split(text: str) -> list[_Row]:
    """The rows below any title, cut at the first delimiter that divides at least half of them."""
    delimiters = _DELIMITERS
    if declared := _DECLARED_DELIMITER.match(text):
        delimiters = declared["sign"]
        text = text[declared.end() :]
    for delimiter in delimiters:
        rows = _split_at(delimiter, text)
        divided = [row for row in rows if len(row.cells) > 1]
        if 2 * len(divided) >= len(rows):
            break
    while rows and _is_title(rows[0]):
        rows.pop(0)
    if not rows:
        raise BullwhipError("It holds no links.", "Write each line as: supplier, customer, share")
    return rows


def _split_at(delimiter: str, text: str) -> list[_Row]:
    """The rows without blank lines, comments and trailing empty cells."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for record in reader:
            cells = [cell.strip() for cell in record]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not cells[0].startswith("# "):
                rows.append(_Row(reader.line_num, cells))
    except csv.Error as error:
        raise BullwhipError(f"Line {reader.line_num} cannot be read ({error}).") from None
    return rows


def _is_title(row: _Row) -> bool:
    return len(row.cells) == 1 and not _DECIMAL.search(row.cells[0])


def _share(cell: str) -> float | None:
    """The number in a cell such as 0.25, 0,25 or 25%, or None if it holds none."""
    match = _SHARE.fullmatch(cell)
    if match is None:
        return None
    number = float(match["number"].replace(",", "."))
    return number / 100 if match["percent"] else number


def _shares(line: int, cells: list[str]) -> list[float]:
    shares = []
    for cell in cells:
        share = _share(cell)
        if share is None:
            raise BullwhipError(
                f"Line {line} has {brief(cell)} where a share should be.",
                "Write it as 0.25 or 25%.",
            )
        shares.append(share)
    return shares


def _labels(names: list[str]) -> list[Hashable]:
    """The names as numbers if all of them are, and else as text."""
    if all(_NUMBERED.fullmatch(name) for name in names):
        return [int(name) for name in names]
    _warn_of_two_spellings(names)
    return list(names)


def _warn_of_two_spellings(names: list[str]) -> None:
    spellings: dict[str, str] = {}
    for name in dict.fromkeys(names):
        words = unicodedata.normalize("NFKC", name).casefold().split()
        folded = " ".join(words).strip(".")
        first = spellings.setdefault(folded, name)
        if first != name:
            warn(
                f"{brief(first)} and {brief(name)} are read as two suppliers. If they are one, "
                "spell them alike."
            )
            return


def _is_labelled_matrix(rows: list[_Row]) -> bool:
    """Whether the first row and the first column hold the same labels."""
    corner, *column_labels = rows[0].cells
    row_labels = [row.cells[0] for row in rows[1:]]
    return len(rows) > 1 and column_labels == row_labels and _share(corner) is None


def _labelled_matrix(rows: list[_Row]) -> tuple[list[list[float]], list[Hashable]]:
    """The shares and the labels. An empty cell is 0."""
    names = rows[0].cells[1:]
    matrix = []
    for row in rows[1:]:
        cells = [cell if cell else "0" for cell in row.cells[1:]]
        padding = ["0"] * (len(names) - len(cells))
        matrix.append(_shares(row.line, cells + padding))
    return matrix, _labels(names)


def _is_bare_matrix(rows: list[_Row]) -> bool:
    is_square = all(len(row.cells) == len(rows) for row in rows)
    return is_square and all(_share(cell) is not None for row in rows for cell in row.cells)


def _links(rows: list[_Row]) -> list[list[Any]]:
    """Each link as supplier, customer and share."""
    columns = _Columns()
    width = len(columns)
    head = [cell.lower() for cell in rows[0].cells]
    matches = [[n for n, cell in enumerate(head) if cell in names] for names in _HEADINGS]
    if all(len(found) == 1 for found in matches):
        columns = _Columns._make(found[0] for found in matches)
        width = len(head)  # Other columns may hold remarks.
        rows = rows[1:]
    elif len(head) == width and not re.search(r"\d", head[columns.share]):
        # A header in other words. Those that we know must stand in their usual places.
        if any(found not in ([], [usual]) for usual, found in enumerate(matches)):
            raise BullwhipError(
                f"The header {brief(rows[0].cells)} leaves open who delivers to whom.",
                "Name the columns supplier, customer and share.",
            )
        rows = rows[1:]

    ends = []
    for row in rows:
        _require_link(row, columns, width)
        ends += [row.cells[columns.supplier], row.cells[columns.customer]]
    names = _labels(ends)
    shares = [_shares(row.line, [row.cells[columns.share]])[0] for row in rows]
    return [list(link) for link in zip(names[::2], names[1::2], shares, strict=True)]


def _require_link(row: _Row, columns: _Columns, width: int) -> None:
    line, cells = row
    if not (max(columns) < len(cells) <= width and all(cells[column] for column in columns)):
        raise BullwhipError(
            f"Line {line}, {brief(cells)}, is no link.", "Write it as: supplier, customer, share"
        )
    # Between commas, 0,75 falls into two cells.
    share, *after = cells[columns.share :]
    if share == "0" and after and after[0].rstrip("%").isdecimal():
        raise BullwhipError(
            f"Line {line}, {brief(cells)}, seems to hold a decimal comma.", "Write it as a point."
        )
