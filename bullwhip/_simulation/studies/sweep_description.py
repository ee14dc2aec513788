"""What a sweep's numbers depend on, and whether a store's description is that of the same sweep."""

from __future__ import annotations

import hashlib
import json
import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bullwhip._base.errors import BullwhipError, quietly
from bullwhip._model.core.model import Model, as_document, point_of
from bullwhip._model.expressions.printing import sympy_text
from bullwhip._model.sites.drive_documents import drive_as_document
from bullwhip._model.sites.network import topology_as_document
from bullwhip._simulation.runs.plan import Plan
from bullwhip._simulation.runs.run import Run

from .batches import Measure, Task
from .fingerprint import UNKNOWN, Fingerprint, fingerprint
from .shallow_digest import shallow_digest

Description = dict[str, Any]

# Byte code differs between Pythons, so it is only compared within one.
_PYTHON = f"Python {sys.version_info[0]}.{sys.version_info[1]}"
_PARTS = f"measures' parts in {_PYTHON}"
_SHALLOW_DIGESTS = f"measures' code in {_PYTHON}"
# Stores of bullwhip 0.1 lack this key: their automatic step did not depend on save_every.
FITS_STEP = "automatic step divides save_every"
_OWN_STATE = "own state"  # in place of the digest of a part that the measure itself changes


class Comparison(NamedTuple):
    differing: list[str]
    unchecked: list[str]  # what may differ, for all that can be told


def describe(
    task: Task, first: Plan, axes: Mapping[str, list[Any]], seeds: list[int]
) -> Description:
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
        "over": [[name, [sympy_text(value) for value in values]] for name, values in axes.items()],
        "seeds": seeds,
        "times": [first.start, first.t_end, first.measure_from],
        "method": first.method,
        "tolerances": [first.rtol, first.atol],
        "continued run": continued,
        "dt": _optional_float(task.arguments.get("dt")),
        "save_every": _optional_float(task.arguments.get("save_every")),
        FITS_STEP: True,
        "drive": drive_as_document({target.key: signal for target, signal in first.drive.items()}),
        "initial": {str(name): _array_digest(values) for name, values in starts.items()},
        "measures": sorted(task.measures),
        _PARTS: _fingerprints(task.measures),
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


def _fingerprints(measures: Mapping[str, Measure]) -> dict[str, Fingerprint]:
    return {name: fingerprint(name, measure) for name, measure in measures.items()}


def compare(
    stored: Description, wanted: Description, measures: Mapping[str, Measure]
) -> Comparison:
    """How a store's sweep differs from the wanted one. A key that the store lacks is optional."""
    differing = [
        key for key, value in wanted.items() if key != _PARTS and stored.get(key, value) != value
    ]
    if "model" in differing and _is_same_model(stored["model"], wanted["model"]):
        differing.remove("model")
    if "measures" in differing:
        return Comparison(differing, [])

    if _PARTS in stored:
        found = _compare_parts(stored[_PARTS], wanted[_PARTS])
    elif _SHALLOW_DIGESTS in stored:
        found = _compare_shallow_digests(stored[_SHALLOW_DIGESTS], measures)
    else:
        found = Comparison([], [f"{name} (stored by another Python)" for name in measures])
    if found.differing:
        differing.append(f"measures' code or values ({', '.join(found.differing)})")
    return Comparison(differing, found.unchecked)


def _compare_parts(stored: dict[str, Fingerprint], wanted: dict[str, Fingerprint]) -> Comparison:
    """Each measure's first difference. A part that only one side has shows in the part above it."""
    differing = []
    unchecked = []
    for name, parts in wanted.items():
        old = stored[name]
        shared = [path for path in parts if old.get(path, _OWN_STATE) != _OWN_STATE]
        differing += [path for path in shared if parts[path] != old[path]][:1]
        unchecked += [path for path in shared if parts[path] == UNKNOWN][:1]
    return Comparison(differing, unchecked)


def _compare_shallow_digests(stored: dict[str, str], measures: Mapping[str, Measure]) -> Comparison:
    found = Comparison([], [])
    for name, measure in measures.items():
        digest, is_complete = shallow_digest(measure)
        if digest != stored[name]:
            found.differing.append(name)
        elif not is_complete or UNKNOWN in fingerprint(name, measure).values():
            found.unchecked.append(f"{name} (of which this older store knows only a part)")
    return found


def with_own_state_marked(
    stored: Description, at_start: Description, measures: Mapping[str, Measure]
) -> Description:
    """Mark what the measures have changed as they ran. A log, count or cache is no setting."""
    if _PARTS not in stored:
        return stored
    marked = {}
    for name, now in _fingerprints(measures).items():
        before = at_start[_PARTS][name]
        changed = [path for path, digest in before.items() if now.get(path, digest) != digest]
        marked[name] = stored[_PARTS][name] | dict.fromkeys(changed, _OWN_STATE)
    return stored | {_PARTS: marked}


def _is_same_model(stored: dict[str, Any], wanted: dict[str, Any]) -> bool:
    """Whether two documents differ only in spelling, as in the order in which terms are printed."""
    try:
        with quietly():
            return _meaning(Model(**stored)) == _meaning(Model(**wanted))
    except BullwhipError:
        return False


def _meaning(model: Model) -> list[object]:
    point = point_of(model)
    law = point.law
    formulas = [law.written, law.written_ends, law.at_end, law.inputs, law.given_steady]
    expanded = [{key: law.expand(expr) for key, expr in each.items()} for each in formulas]
    site_values = {name: array.tolist() for name, array in point.site_values.items()}
    names = [law.fields, list(law.inputs)]
    rules = [law.noise, law.domains.identity, law.definition.uniform]
    rules += [law.definition.notation.initial, law.definition.notation.quantities]
    return [names, expanded, rules, dict(point.values), site_values]
