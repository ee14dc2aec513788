"""A network's links or matrix, from a text file. docs/networks.md describes the format."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Hashable
from typing import Any

from bullwhip._base.errors import BullwhipError, brief, warn
from bullwhip._base.files import PathLike, as_path, decode, read_bytes

Rows = list[tuple[int, list[str]]]  # each with the number of its line
_HEADINGS = (
    {"supplier", "from", "source", "sender", "origin"},
    {"customer", "to", "target", "receiver", "destination"},
    {"share", "shares", "weight", "fraction", "part"},
)


def read_table(path: PathLike) -> tuple[list[list[Any]], list[Hashable] | None]:
    """The rows, and the labels if they are those of a labelled matrix."""
    file = as_path(path)
    text, guessed = decode(read_bytes(file), file)
    try:
        if guessed and re.search(r"[^\0-\x7f\xa0]", text):
            raise BullwhipError(
                "It is not UTF-8, so its labels would be a guess. Save it as UTF-8."
            )
        return _table(_split(text))
    except BullwhipError as error:
        raise BullwhipError(f"{file}: {error}") from None


def _split(text: str) -> Rows:
    declared = re.match(r'"?sep=(.)"?[^\n]*', text)
    text = text[declared.end() :] if declared else text
    best: Rows = []
    # A comma also stands inside numbers, and a blank inside labels, so the other signs go first.
    for delimiter in declared[1] if declared else "\t;|, ":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error as error:
            raise BullwhipError(f"Line {reader.line_num} cannot be read ({error}).") from None
        for _, cells in rows:
            while cells and not cells[-1]:
                cells.pop()
        best = [(line, cells) for line, cells in rows if cells and not cells[0].startswith("# ")]
        if 2 * sum(len(cells) > 1 for _, cells in best) >= len(best):
            break
    while best and len(best[0][1]) == 1 and not re.search(r"\d[.,]\d", best[0][1][0]):  # a title
        best.pop(0)
    if not best:
        raise BullwhipError("It holds no links. Write each line as: supplier, customer, share")
    return best


def _share(cell: str) -> float | None:
    match = re.fullmatch(
        r"([-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?)\s*(%?)", cell
    )
    return None if match is None else float(match[1].replace(",", ".")) / (100 if match[2] else 1)


def _shares(line: int, cells: list[str]) -> list[float]:
    shares = [_share(cell) for cell in cells]
    if None in shares:
        raise BullwhipError(
            f"Line {line} has {brief(cells[shares.index(None)])} where a share should be. "
            "Write it as 0.25 or 25%."
        )
    return shares  # type: ignore[return-value]


def _labels(names: list[str]) -> list[Any]:
    numbered = all(re.fullmatch(r"0|[1-9][0-9]{0,17}", name) for name in names)
    if numbered:
        return [int(name) for name in names]
    spellings: dict[str, str] = {}
    for name in dict.fromkeys(names):
        folded = " ".join(unicodedata.normalize("NFKC", name).casefold().split()).strip(".")
        if (other := spellings.setdefault(folded, name)) != name:
            warn(
                f"{brief(other)} and {brief(name)} are read as two suppliers. If they are one, "
                "spell them alike."
            )
            break
    return [*names]


def _table(rows: Rows) -> tuple[list[list[Any]], list[Hashable] | None]:
    head, body = rows[0][1], rows[1:]
    if body and head[1:] == [cells[0] for _, cells in body] and _share(head[0]) is None:
        padded = [
            [cell or "0" for cell in cells[1:]] + ["0"] * (len(head) - len(cells))
            for _, cells in body
        ]
        matrix = [_shares(line, row) for (line, _), row in zip(body, padded, strict=True)]
        return matrix, _labels(head[1:])
    if all(len(cells) == len(rows) and None not in map(_share, cells) for _, cells in rows):
        return [_shares(*row) for row in rows], None

    return _links(rows), None


def _links(rows: Rows) -> list[list[Any]]:
    head = [cell.lower() for cell in rows[0][1]]
    named = [[n for n, cell in enumerate(head) if cell in names] for names in _HEADINGS]
    order, width = [0, 1, 2], 3
    if all(len(columns) == 1 for columns in named):  # Other columns may then hold remarks.
        order, width, rows = [columns[0] for columns in named], len(head), rows[1:]
    elif len(head) == 3 and not re.search(r"\d", head[2]):
        if any(columns not in ([], [usual]) for usual, columns in enumerate(named)):
            raise BullwhipError(
                f"The header {brief(rows[0][1])} leaves open who delivers to whom. "
                "Name the columns supplier, customer and share."
            )
        rows = rows[1:]
    for line, cells in rows:
        if not (max(order) < len(cells) <= width and all(cells[column] for column in order)):
            raise BullwhipError(
                f"Line {line}, {brief(cells)}, is no link. Write it as: supplier, customer, share"
            )
        if cells[order[2]] == "0" and "".join(cells[order[2] + 1 :][:1]).rstrip("%").isdecimal():
            raise BullwhipError(
                f"Line {line}, {brief(cells)}, seems to hold a decimal comma. Write it as a point."
            )
    names = _labels([cells[column] for _, cells in rows for column in order[:2]])
    shares = [_shares(line, [cells[order[2]]])[0] for line, cells in rows]
    return [list(link) for link in zip(names[::2], names[1::2], shares, strict=True)]
