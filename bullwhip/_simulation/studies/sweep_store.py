"""A sweep's finished points in an SQLite file. docs/formats.md describes the format."""

from __future__ import annotations

import json
import math
import re
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from typing import Any

from bullwhip._base.errors import BullwhipError, warn
from bullwhip._base.files import PathLike, as_path

from .batches import Measure, Result
from .sweep_description import FITS_STEP, Description, compare, with_own_state_marked

APPLICATION = int.from_bytes(b"bwsw")  # marks an SQLite file as ours
VERSION = 1
_LOCK_SECONDS = 60  # for which another process that writes to the store is awaited
_FAILED_WRITES = ("SQLITE_FULL", "SQLITE_IOERR")
# Python writes words that JSON lacks. A number too large for a float is read back as infinite.
_IN_JSON = {"NaN": "null", "Infinity": "9e999"}
_STRING_OR_WORD = re.compile(r'"(?:\\.|[^"\\])*"|NaN|Infinity')


def _as_json(value: object) -> str:
    return _STRING_OR_WORD.sub(lambda match: _IN_JSON.get(match[0], match[0]), json.dumps(value))


def _read_result(text: str) -> Result:
    return {name: math.nan if value is None else value for name, value in json.loads(text).items()}


class Store:
    """Each point is committed as it arrives, so a kill loses only the runs under way."""

    def __init__(
        self, path: PathLike, description: Description, measures: Mapping[str, Measure]
    ) -> None:
        self.path = as_path(path)
        self._description = json.loads(_as_json(description))
        self._measures = measures
        with self._explained():
            self._database = sqlite3.connect(self.path, timeout=_LOCK_SECONDS, isolation_level=None)
        try:
            with self._explained():
                self._claim()
        except BaseException:
            self._database.close()
            raise

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """Turn a fault of the file into an error with a remedy."""
        try:
            yield
        except (sqlite3.Error, ValueError, TypeError) as error:
            if getattr(error, "sqlite_errorname", "").startswith(_FAILED_WRITES):
                raise BullwhipError(
                    f"Cannot write to the store {self.path}: {error}. It keeps its earlier points.",
                    "Make room on its disk, or move it to another, and repeat the call.",
                ) from None
            raise BullwhipError(
                f"Cannot use {self.path} as a sweep's store: {error}. It is another kind of file, "
                "damaged, or not writable.",
                "Name a new file in a folder that exists.",
            ) from None

    def _claim(self) -> None:
        """Set up a new file, or check that an old one holds the same sweep."""
        self._database.execute("BEGIN IMMEDIATE")
        has_tables = self._value("SELECT count(*) FROM sqlite_master") > 0
        if not has_tables and self.path.stat().st_size == 0:
            self._create()
        self._check_format()
        differing, unchecked = compare(self._stored(), self._description, self._measures)
        if differing:
            raise BullwhipError(
                f"{self.path} holds a different sweep, and was left as it is. What differs: "
                f"{', '.join(differing)}.",
                "Repeat the original call, or name a new file.",
            )
        self._database.execute("COMMIT")
        if unchecked and self._value("SELECT count(*) FROM points") > 0:
            warn(
                f"The points in {self.path} are used, but it cannot be checked that these measures "
                f"are unchanged: {', '.join(unchecked)}. If they have changed, name a new file."
            )

    def _stored(self) -> Description:
        stored = json.loads(self._value("SELECT description FROM sweep"))
        return dict(json.loads(_as_json(stored)))  # An older store may hold NaN.

    def _create(self) -> None:
        execute = self._database.execute
        execute(f"PRAGMA application_id = {APPLICATION}")
        execute(f"PRAGMA user_version = {VERSION}")
        execute("CREATE TABLE sweep (description TEXT)")
        execute("CREATE TABLE points (number INTEGER PRIMARY KEY, measures TEXT)")
        execute("INSERT INTO sweep VALUES (?)", [_as_json(self._description)])

    def _check_format(self) -> None:
        if self._value("PRAGMA application_id") != APPLICATION:
            raise BullwhipError(
                f"{self.path} is not a sweep's store, and was left as it is.", "Name a new file."
            )
        version = self._value("PRAGMA user_version")
        if version > VERSION:
            raise BullwhipError(
                f"{self.path} has format version {version}, and this bullwhip reads up to "
                f"{VERSION}.",
                "Upgrade bullwhip.",
            )

    def _value(self, query: str) -> Any:
        return self._database.execute(query).fetchone()[0]

    @property
    def fits_step(self) -> bool:
        """How the stored points got their step, as in `plan`. The rest must get it likewise."""
        with self._explained():
            return FITS_STEP in self._stored()

    def results(self) -> dict[int, Result]:
        """The measures of the finished points, by their numbers."""
        with self._explained():
            rows = self._database.execute("SELECT * FROM points")
            return {number: _read_result(text) for number, text in rows}

    def add(self, points: Mapping[int, Result]) -> None:
        rows = [(number, _as_json(measures)) for number, measures in points.items()]
        with self._explained():
            self._database.execute("BEGIN IMMEDIATE")
            self._database.executemany("INSERT OR IGNORE INTO points VALUES (?, ?)", rows)
            self._database.execute("COMMIT")

    def close(self) -> None:
        # If the marks cannot be written, the store is only stricter than it need be.
        with closing(self._database), suppress(sqlite3.Error):
            stored = self._stored()
            marked = with_own_state_marked(stored, self._description, self._measures)
            if marked != stored:
                self._database.execute("UPDATE sweep SET description = ?", [_as_json(marked)])
