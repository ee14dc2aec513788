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

from bullwhip._base.errors import BullwhipError
from bullwhip._base.files import PathLike, as_path
from bullwhip._model.core.model import as_document
from bullwhip._model.sites.network import topology_as_document
from bullwhip._model.sites.signals import drive_as_document

if TYPE_CHECKING:
    from bullwhip._simulation.runs.plan import Plan
    from bullwhip._simulation.runs.run import Run

    from .batches import Task

APPLICATION, VERSION = int.from_bytes(b"bwsw"), 1


def describe(
    task: Task, first: Plan, axes: Mapping[str, list[Any]], seeds: list[int]
) -> dict[str, Any]:
    """Everything that a sweep's numbers depend on, as plain data."""
    given, initial = task.arguments, task.arguments.get("initial") or {}
    starts = {"run": first.state} if not isinstance(initial, Mapping) else initial
    return {
        "model": as_document(task.model.with_params(**dict.fromkeys(axes))),
        "topology": repr(task.topology),
        "links": _digest(json.dumps(topology_as_document(task.topology)).encode()),
        "over": [[name, [str(value) for value in values]] for name, values in axes.items()],
        "seeds": seeds,
        "times": [first.start, first.t_end, first.measure_from],
        "method": first.method,
        "tolerances": [first.rtol, first.atol],
        "continued run": None if isinstance(initial, Mapping) else _handed_on(initial),
        **{
            name: None if given.get(name) is None else float(given[name])
            for name in ("dt", "save_every")
        },
        "drive": drive_as_document({target.key: signal for target, signal in first.drive.items()}),
        "initial": {
            str(name): _digest(np.asarray(v, "<f8").tobytes()) for name, v in starts.items()
        },
        "measures": sorted(task.measures),
        # Byte code differs between Pythons, so it is only compared within one.
        f"measures' code in Python {sys.version_info[0]}.{sys.version_info[1]}": {
            name: _digest(repr(_essence(measure)).encode())
            for name, measure in task.measures.items()
        },
    }


def _handed_on(run: Run) -> list[Any]:
    """What a continuation takes from a run, beside its last state."""
    if (past := run._past) is None:
        return [run.method, run.dt]
    arrays = (np.asarray(array, "<f8").tobytes() for array in (past.times, past.values))
    return [run.method, run.dt, past.names, past.born, *map(_digest, arrays)]


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _essence(value: Any, depth: int = 0) -> Any:
    """What a measure computes, as far as can be seen: its code and the plain values it reads."""
    if depth > 5:
        return None
    inner = functools.partial(_essence, depth=depth + 1)
    if isinstance(value, FunctionType):
        read = [value.__globals__.get(name) for name in value.__code__.co_names]
        closed = [cell.cell_contents for cell in value.__closure__ or ()]
        # A list or a dictionary that it reads may be a log of its own calls.
        steady = [
            v
            for v in (*read, *closed)
            if isinstance(v, int | float | str | tuple | np.ndarray | np.generic)
        ]
        return inner((value.__code__, value.__defaults__, tuple(steady)))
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
            self._database = sqlite3.connect(self.path, timeout=60, isolation_level=None)
        try:
            with self._explained():
                self._claim(json.loads(json.dumps(description)))
        except BullwhipError:
            self.close()
            raise

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, ValueError, TypeError) as error:
            raise BullwhipError(
                f"Cannot use {self.path} as a sweep's store: {error}. It is another kind of file, "
                "damaged, or not writable. Name a new file in a folder that exists."
            ) from None

    def _claim(self, description: dict[str, Any]) -> None:
        run = self._database.execute
        run("BEGIN IMMEDIATE")
        if (
            not run("SELECT count(*) FROM sqlite_master").fetchone()[0]
            and not self.path.stat().st_size
        ):
            run(f"PRAGMA application_id = {APPLICATION}")
            run(f"PRAGMA user_version = {VERSION}")
            run("CREATE TABLE sweep (description TEXT)")
            run("CREATE TABLE points (number INTEGER PRIMARY KEY, measures TEXT)")
            run("INSERT INTO sweep VALUES (?)", [json.dumps(description)])
        if run("PRAGMA application_id").fetchone()[0] != APPLICATION:
            raise BullwhipError(
                f"{self.path} is not a sweep's store, and was left as it is. Name a new file."
            )
        if (version := run("PRAGMA user_version").fetchone()[0]) > VERSION:
            raise BullwhipError(
                f"{self.path} has format version {version}, and this bullwhip reads up to "
                f"{VERSION}. Upgrade bullwhip."
            )
        stored = json.loads(run("SELECT description FROM sweep").fetchone()[0])
        if differing := [
            key for key, value in description.items() if stored.get(key, value) != value
        ]:
            raise BullwhipError(
                f"{self.path} holds a different sweep, and was left as it is. What differs: "
                f"{', '.join(differing)}. Repeat the original call, or name a new file."
            )
        run("COMMIT")

    def results(self) -> dict[int, dict[str, float]]:
        with self._explained():
            return {
                n: json.loads(text) for n, text in self._database.execute("SELECT * FROM points")
            }

    def add(self, points: Mapping[int, dict[str, float]]) -> None:
        rows = [(number, json.dumps(measures)) for number, measures in points.items()]
        with self._explained():
            self._database.execute("BEGIN IMMEDIATE")
            self._database.executemany("INSERT OR IGNORE INTO points VALUES (?, ?)", rows)
            self._database.execute("COMMIT")

    def close(self) -> None:
        self._database.close()
