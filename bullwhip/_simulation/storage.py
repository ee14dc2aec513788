"""Runs as netCDF files. docs/formats.md describes the format."""

from __future__ import annotations

import json
import os
from typing import Any

import numpy as np
import xarray as xr

from .. import __version__
from .._model.errors import BullwhipError
from .._model.files import as_path, replacing
from .._model.model import Model, as_document
from .._model.signals import drive_as_document, drive_from_document
from .._model.topology import Line, Ring
from .run import Run

FORMAT, VERSION = "bullwhip run", 1


def save(run: Run, path: str | os.PathLike[str]) -> None:
    # No field's name holds a space, so these names never clash with one.
    dataset = run.data.assign({f"{name} at end": values for name, values in run.end.items()})
    dataset = dataset.assign({f"measured {name}": values for name, values in run.extremes.items()})
    dataset.attrs = {
        "format": FORMAT,
        "format_version": VERSION,
        "bullwhip_version": __version__,
        "model": json.dumps(as_document(run.model)),
        "topology": type(run.topology).__name__,
        "drive": json.dumps(drive_as_document(run.drive)),
        **{name: getattr(run, name) for name in _SETTINGS},
    }
    with replacing(path) as draft:
        encoding = {name: {"fletcher32": True} for name in dataset.variables}
        dataset.to_netcdf(draft, engine="h5netcdf", encoding=encoding)


_SETTINGS: dict[str, Any] = {
    "method": str,
    "dt": float,
    "seed": int,
    "save_every": float,
    "measure_from": float,
}


def load(path: str | os.PathLike[str]) -> Run:
    """Read a run that `Run.save` wrote."""
    file = as_path(path)
    if not file.is_file():
        raise BullwhipError(f"There is no file {file}. Check the path.")
    try:
        dataset = xr.load_dataset(file, engine="h5netcdf", decode_times=False)
        if dataset.attrs.get("format") != FORMAT:
            raise BullwhipError(f"{file} is not a saved run. Open other netCDF files with xarray.")
        if dataset.attrs["format_version"] > VERSION:
            raise BullwhipError(
                f"{file} has format version {dataset.attrs['format_version']}, and this bullwhip "
                f"reads up to {VERSION}. Upgrade bullwhip."
            )
        return _run(dataset)
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise BullwhipError(
            f"Cannot read {file}: it is cut off, damaged or no netCDF file ({error}). "
            "Copy it again from where it was saved."
        ) from None


def _run(dataset: xr.Dataset) -> Run:
    attrs = dataset.attrs
    model = Model(**json.loads(attrs["model"]))
    frames = [np.column_stack([dataset[name], dataset[f"{name} at end"]]) for name in model.fields]
    return Run(
        model=model,
        topology={"Line": Line, "Ring": Ring}[attrs["topology"]](dataset.sizes["i"]),
        drive=drive_from_document(json.loads(attrs["drive"])),
        **{name: kind(attrs[name]) for name, kind in _SETTINGS.items()},
        _times=np.array(dataset["t"]),
        _frames=np.array(frames),
        _extremes=np.array([dataset["measured lowest"], dataset["measured highest"]]),
    )
