"""Reading and writing users' files, without losing or misreading anything."""

from __future__ import annotations

import codecs
import csv
import os
import secrets
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from . import limits
from .errors import BullwhipError, brief, require_type

PathLike = str | os.PathLike[str]


def as_path(path: PathLike) -> Path:
    require_type(path, (str, os.PathLike), "The path", "a file's name")
    return Path(os.path.expanduser(path))


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A draft to write to, which then takes the file's place in one step."""
    target = as_path(path)
    draft = target.parent / f".{secrets.token_hex(8)}{target.suffix}"
    try:
        draft.touch()
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        draft.replace(target)
    except OSError as error:
        raise BullwhipError(
            f"Cannot write {target}: {error.strerror or error}. Choose a file in a folder that "
            "exists and can be written to."
        ) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def write_csv(path: PathLike, headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A CSV file in which text stays text: a spreadsheet would run a cell such as =1+1."""

    def inert(cell: object) -> object:
        risky = isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@＝＋－＠"))
        return f"'{cell}" if risky else cell

    lines = [[inert(cell) for cell in row] for row in [headers, *rows]]
    plain = all(cell.isascii() for line in lines for cell in line if isinstance(cell, str))
    # Excel reads a file without a byte-order mark in the local code page.
    with (
        replacing(path) as draft,
        draft.open("w", encoding="ascii" if plain else "utf-8-sig", newline="") as file,
    ):
        # Quoted, a semicolon in a label cannot start a new cell in spreadsheets that split there.
        csv.writer(file, quoting=csv.QUOTE_NONNUMERIC).writerows(lines)


def read_bytes(path: PathLike) -> bytes:
    file = as_path(path)
    try:
        with file.open("rb") as stream:
            data = stream.read(limits.FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise BullwhipError(f"Cannot read {file}: {reason}. Check the path.") from None
    if len(data) > limits.FILE_BYTES:
        raise BullwhipError(f"{file} is larger than the limit of {limits.FILE_BYTES >> 20} MiB.")
    return data


_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def decode(data: bytes, name: object, encoding: str | None = None) -> tuple[str, bool]:
    """The text, with plain line ends, and whether its encoding had to be guessed."""
    marked = encoding or next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    if (
        marked is None
        and (zeros := [data[n:400:2].count(0) for n in (0, 1)])
        and max(zeros) > len(data[:400]) / 8
    ):
        marked = "utf-16-be" if zeros[0] > zeros[1] else "utf-16-le"
    guessed = False
    try:
        text = data.decode(marked or "utf-8")
    except LookupError:
        raise BullwhipError(f"There is no encoding {brief(encoding)}. Try 'cp1252'.") from None
    except UnicodeError as error:
        if marked:
            raise BullwhipError(
                f"{name} is not valid {marked} ({error}). Save it as UTF-8."
            ) from None
        text, guessed = data.decode("cp1252", errors="replace"), True
    if "\0" in text:
        raise BullwhipError(f"{name} is not a text file. Save it as UTF-8 text.")
    text = (
        text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    )
    return text.removesuffix("\x1a"), guessed
