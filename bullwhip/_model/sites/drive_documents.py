"""A drive as plain data, for files."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from bullwhip._model.core.topology import label_as_document, label_from_document

from .arma import ARMA
from .signals import Noise, Series, Signal, Sine, Step

_KINDS: dict[str, type[Signal]] = {
    kind.__name__: kind for kind in (Noise, Sine, Step, Series, ARMA)
}


def drive_as_document(drive: Mapping[Any, Signal]) -> list[dict[str, Any]]:
    """Plain data for JSON: each signal's target, kind and arguments."""
    return [
        {"target": label_as_document(key), "signal": type(signal).__name__}
        | {field.name: getattr(signal, field.name) for field in fields(signal)}
        for key, signal in drive.items()
    ]


def drive_from_document(document: list[dict[str, Any]]) -> dict[Any, Signal]:
    """The drive that `drive_as_document` described."""
    drive = {}
    for entry in document:
        arguments = dict(entry)
        key = label_from_document(arguments.pop("target"))
        kind = _KINDS[arguments.pop("signal")]
        drive[key] = kind(**arguments)
    return drive
