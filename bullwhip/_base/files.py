"""Reading and writing users' files, without losing or misreading anything."""

from __future__ import annotations

import codecs
import csv
import errno
import io
import os
import secrets
import stat
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

from . import limits
from .errors import BullwhipError, brief, require_type

if TYPE_CHECKING:
    import xarray as xr

PathLike = str | os.PathLike[str]

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_OWNER_ONLY = 0o600
_FORMULA_STARTS = tuple("=+-@＝＋－＠")  # A spreadsheet runs a cell that begins so.
# The mark of UTF-32 LE begins with that of UTF-16 LE, so it is tried first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# In UTF-16, every other byte of ASCII text is zero, and other text files have no zero at all.
# So a few lines tell them apart, and this share of zeros means a quarter of ASCII characters.
_SAMPLE_BYTES = 400
_UTF16_ZERO_SHARE = 1 / 8
_DOS_END_OF_FILE = "\x1a"


def as_path(path: PathLike) -> Path:
    """A user's path, with ~ written out."""
    require_type(path, (str, os.PathLike), "The path", "a file's name")
    return Path(os.path.expanduser(path))


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A draft to write to, which then takes the file's place in one step.

    The file keeps its permissions, and a symbolic link keeps pointing to it.
    """
    file = as_path(path)
    try:
        if file.exists() and not file.is_file():
            drafting = _draft_for_stream(file)
        else:
            drafting = _draft_beside(Path(os.path.realpath(file)))
        with drafting as draft:
            yield draft
    except OSError as error:
        remedy = "Choose a file in a folder that exists and can be written to."
        if error.errno in _NO_ROOM:
            remedy = "Make room, or choose a file on another disk."
        raise BullwhipError(f"Cannot write {file}: {error.strerror or error}.", remedy) from None


@contextmanager
def _draft_beside(file: Path) -> Iterator[Path]:
    try:
        old = file.stat()
    except FileNotFoundError:
        old = None
    draft = file.parent / f".{secrets.token_hex(8)}{file.suffix}"
    try:
        if old is None:
            draft.touch()
        else:
            draft.touch(_OWNER_ONLY)  # The old file may be private.
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        if old is not None:
            _hand_on_permissions(old, draft)
        draft.replace(file)
    finally:
        with suppress(OSError):
            draft.unlink()


def _hand_on_permissions(old: os.stat_result, draft: Path) -> None:
    """As far as the system allows: only root can give a file away, and some disks have no modes."""
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(draft, -1, old.st_gid)
            os.chown(draft, old.st_uid, -1)
    with suppress(OSError):
        draft.chmod(stat.S_IMODE(old.st_mode))


@contextmanager
def _draft_for_stream(file: Path) -> Iterator[Path]:
    """A pipe or a device must stay what it is, so it is written to."""
    with file.open("wb") as stream, tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, file.name)
        yield draft
        stream.write(draft.read_bytes())


def write_netcdf(path: PathLike, dataset: xr.Dataset, **options: Any) -> None:
    """A netCDF-4 file. It is put together in memory, since HDF5 crashes if a write fails."""
    with replacing(path) as draft:
        image = io.BytesIO()
        dataset.to_netcdf(image, engine="h5netcdf", **options)
        draft.write_bytes(image.getbuffer())


def write_csv(path: PathLike, headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A CSV file in which text stays text: a spreadsheet would run a cell such as =1+1."""
    lines = [[_inert(cell) for cell in row] for row in [headers, *rows]]
    cells = chain.from_iterable(lines)
    is_ascii = all(cell.isascii() for cell in cells if isinstance(cell, str))
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        if not is_ascii:
            file.write("\ufeff")  # Excel reads a file without this mark in the local code page.
        # Quoted, a semicolon in a label cannot start a new cell in spreadsheets that split there.
        csv.writer(file, quoting=csv.QUOTE_NONNUMERIC).writerows(lines)


def _inert(cell: object) -> object:
    if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS):
        return f"'{cell}"
    return cell


def read_bytes(path: PathLike, limit: int = limits.FILE_BYTES) -> bytes:
    """A file's content, unless it is larger than the limit."""
    file = as_path(path)
    try:
        with file.open("rb") as stream:
            data = stream.read(limit + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise BullwhipError(f"Cannot read {file}: {reason}.", "Check the path.") from None
    if len(data) > limit:
        raise BullwhipError(f"{file} is larger than the limit of {limit >> 20} MiB.")
    return data


def decode(data: bytes, name: object, encoding: str | None = None) -> tuple[str, bool]:
    """The text, with plain line ends, and whether its encoding had to be guessed.

    Bytes that show no encoding are read as UTF-8 or, if that fails, guessed to be Windows-1252.
    """
    known = encoding if encoding else _evident_encoding(data)
    guessed = False
    try:
        text = data.decode(known or "utf-8")
    except LookupError:
        raise BullwhipError(f"There is no encoding {brief(encoding)}.", "Try 'cp1252'.") from None
    except UnicodeError as error:
        if known:
            cause = f"{name} is not valid {known} ({error})."
            raise BullwhipError(cause, "Save it as UTF-8.") from None
        text = data.decode("cp1252", errors="replace")
        guessed = True
    if "\0" in text:
        raise BullwhipError(f"{name} is not a text file.", "Save it as UTF-8 text.")
    text = text.replace("\ufeff", "")
    for line_end in ("\r\r\n", "\r\n", "\r"):
        text = text.replace(line_end, "\n")
    return text.removesuffix(_DOS_END_OF_FILE), guessed


def _evident_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark names, or that the zero bytes of UTF-16 show."""
    for mark, codec in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return codec
    sample = data[:_SAMPLE_BYTES]
    even_zeros = sample[0::2].count(0)
    odd_zeros = sample[1::2].count(0)
    if max(even_zeros, odd_zeros) > _UTF16_ZERO_SHARE * len(sample):
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return None
