"""Runs as netCDF files. docs/formats.md describes the format."""

from __future__ import annotations

import json
import os
from typing import Any

import numpy as np
import xarray as xr

from bullwhip import __version__
from bullwhip._base.errors import BullwhipError
from bullwhip._base.files import as_path, replacing
from bullwhip._model.core.model import Model, as_document
from bullwhip._model.sites.network import topology_as_document, topology_from_document
from bullwhip._model.sites.signals import drive_as_document, drive_from_document
from bullwhip._simulation.general.past import Past

from .run import Run

FORMAT, VERSION = "bullwhip run", 1


def save(run: Run, path: str | os.PathLike[str]) -> None:
    # No field's name holds a space, so these names never clash with one.
    dataset = run.data.assign({f"{name} at end": values for name, values in run.end.items()})
    dataset = dataset.assign({f"measured {name}": values for name, values in run.extremes.items()})
    # Labels may be of any kind, so they travel with the topology.
    dataset = dataset.assign_coords(i=np.arange(1, run.topology.u + 1))
    optional: dict[str, Any] = {"rtol": run.rtol, "atol": run.atol} if run.rtol else {}
    if (past := run._past) is not None:
        dataset["past times"] = "past time", past.times
        dataset["past values"] = ("past step", "past node", "past row", "past site"), past.values
        optional |= {"past_rows": json.dumps(past.names), "past_born": past.born}
    dataset.attrs = {
        "format": FORMAT,
        "format_version": VERSION,
        "bullwhip_version": __version__,
        "model": json.dumps(as_document(run.model)),
        "topology": json.dumps(topology_as_document(run.topology)),
        "drive": json.dumps(drive_as_document(run.drive)),
        **{name: getattr(run, name) for name in _SETTINGS},
        **optional,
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
    past = None
    if "past_rows" in attrs:
        arrays = np.array(dataset["past times"]), np.array(dataset["past values"])
        past = Past(tuple(json.loads(attrs["past_rows"])), *arrays, float(attrs["past_born"]))
    return Run(
        model=model,
        topology=topology_from_document(json.loads(attrs["topology"])),
        drive=drive_from_document(json.loads(attrs["drive"])),
        **{name: kind(attrs[name]) for name, kind in _SETTINGS.items()},
        _times=np.array(dataset["t"]),
        _frames=np.array(frames),
        _extremes=np.array([dataset["measured lowest"], dataset["measured highest"]]),
        rtol=float(attrs["rtol"]) if "rtol" in attrs else None,
        atol=float(attrs["atol"]) if "atol" in attrs else None,
        _past=past,
    )
