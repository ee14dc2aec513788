"""A sweep's finished points in an SQLite file. docs/formats.md describes the format."""

from __future__ import annotations

import functools
import hashlib
import json
import sqlite3
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from types import CodeType, FunctionType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from bullwhip._base.errors import BullwhipError
from bullwhip._base.files import PathLike, as_path
from bullwhip._model.core.model import as_document
from bullwhip._model.sites.network import topology_as_document
from bullwhip._model.sites.signals import drive_as_document

if TYPE_CHECKING:
    from bullwhip._simulation.runs.plan import Plan
    from bullwhip._simulation.runs.run import Run

    from .batches import Result, Task

APPLICATION = int.from_bytes(b"bwsw")  # marks an SQLite file as ours
VERSION = 1
_LOCK_SECONDS = 60  # for which another process that writes to the store is awaited
# Levels to which a measure is looked into. Stores hold the digest, so this cannot change.
_DEEPEST = 5


def describe(
    task: Task, first: Plan, axes: Mapping[str, list[Any]], seeds: list[int]
) -> dict[str, Any]:
    """Everything that a sweep's numbers depend on, as plain data."""
    initial = task.arguments.get("initial")
    if not initial:
        initial = {}
    if isinstance(initial, Mapping):
        starts = initial
        continued = None
    else:
        starts = {"run": first.state}
        continued = _handed_on(initial)
    return {
        "model": as_document(task.model.with_params(**dict.fromkeys(axes))),
        "topology": repr(task.topology),
        "links": _digest(json.dumps(topology_as_document(task.topology)).encode()),
        "over": [[name, [str(value) for value in values]] for name, values in axes.items()],
        "seeds": seeds,
        "times": [first.start, first.t_end, first.measure_from],
        "method": first.method,
        "tolerances": [first.rtol, first.atol],
        "continued run": continued,
        "dt": _optional_float(task.arguments.get("dt")),
        "save_every": _optional_float(task.arguments.get("save_every")),
        "drive": drive_as_document({target.key: signal for target, signal in first.drive.items()}),
        "initial": {str(name): _array_digest(values) for name, values in starts.items()},
        "measures": sorted(task.measures),
        # Byte code differs between Pythons, so it is only compared within one.
        f"measures' code in Python {sys.version_info[0]}.{sys.version_info[1]}": {
            name: _digest(repr(_fingerprint(measure)).encode())
            for name, measure in task.measures.items()
        },
    }


def _optional_float(value: float | None) -> float | None:
    return None if value is None else float(value)


def _handed_on(run: Run) -> list[Any]:
    """What a continuation takes from a run, beside its last state."""
    past = run._past
    if past is None:
        return [run.method, run.dt]
    digests = _array_digest(past.times), _array_digest(past.values)
    return [run.method, run.dt, past.names, past.born, *digests]


def _array_digest(values: ArrayLike) -> str:
    return _digest(np.asarray(values, "<f8").tobytes())


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _fingerprint(value: object, depth: int = 0) -> object:
    """What a measure computes, as far as can be seen: its code and the plain values it reads."""
    if depth > _DEEPEST:
        return None
    inner = functools.partial(_fingerprint, depth=depth + 1)
    if isinstance(value, FunctionType):
        read = [value.__globals__.get(name) for name in value.__code__.co_names]
        closed = [cell.cell_contents for cell in value.__closure__ or ()]
        # A list or a dictionary that it reads may be a log of its own calls.
        constants = [
            v
            for v in (*read, *closed)
            if isinstance(v, int | float | str | tuple | np.ndarray | np.generic)
        ]
        return inner((value.__code__, value.__defaults__, tuple(constants)))
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, inner(value.co_consts)
    if isinstance(value, functools.partial):
        return inner((value.func, value.args, tuple(sorted(value.keywords.items()))))
    if isinstance(value, tuple):
        return [inner(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return value if isinstance(value, int | float | str | None) else type(value).__name__


class Store:
    """Each point is committed as it arrives, so a kill loses only the runs under way."""

    def __init__(self, path: PathLike, description: dict[str, Any]) -> None:
        self.path = as_path(path)
        with self._explained():
            self._database = sqlite3.connect(self.path, timeout=_LOCK_SECONDS, isolation_level=None)
        try:
            with self._explained():
                self._claim(json.loads(json.dumps(description)))
        except BullwhipError:
            self.close()
            raise

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """Turn a fault of the file into an error with a remedy."""
        try:
            yield
        except (sqlite3.Error, ValueError, TypeError) as error:
            raise BullwhipError(
                f"Cannot use {self.path} as a sweep's store: {error}. It is another kind of file, "
                "damaged, or not writable.",
                "Name a new file in a folder that exists.",
            ) from None

    def _claim(self, description: dict[str, Any]) -> None:
        """Set up a new file, or check that an old one holds the same sweep."""
        self._database.execute("BEGIN IMMEDIATE")
        has_tables = self._value("SELECT count(*) FROM sqlite_master") > 0
        if not has_tables and self.path.stat().st_size == 0:
            self._create(description)
        self._check_format()
        stored = json.loads(self._value("SELECT description FROM sweep"))
        differing = [key for key, value in description.items() if stored.get(key, value) != value]
        if differing:
            raise BullwhipError(
                f"{self.path} holds a different sweep, and was left as it is. What differs: "
                f"{', '.join(differing)}.",
                "Repeat the original call, or name a new file.",
            )
        self._database.execute("COMMIT")

    def _create(self, description: dict[str, Any]) -> None:
        execute = self._database.execute
        execute(f"PRAGMA application_id = {APPLICATION}")
        execute(f"PRAGMA user_version = {VERSION}")
        execute("CREATE TABLE sweep (description TEXT)")
        execute("CREATE TABLE points (number INTEGER PRIMARY KEY, measures TEXT)")
        execute("INSERT INTO sweep VALUES (?)", [json.dumps(description)])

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

    def results(self) -> dict[int, Result]:
        """The measures of the finished points, by their numbers."""
        with self._explained():
            rows = self._database.execute("SELECT * FROM points")
            return {number: json.loads(text) for number, text in rows}

    def add(self, points: Mapping[int, Result]) -> None:
        rows = [(number, json.dumps(measures)) for number, measures in points.items()]
        with self._explained():
            self._database.execute("BEGIN IMMEDIATE")
            self._database.executemany("INSERT OR IGNORE INTO points VALUES (?, ?)", rows)
            self._database.execute("COMMIT")

    def close(self) -> None:
        self._database.close()
