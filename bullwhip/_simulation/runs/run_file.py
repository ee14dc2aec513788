"""The netCDF file of a run, written and read. docs/formats.md describes the format."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from bullwhip._base.errors import BullwhipError
from bullwhip._base.files import PathLike, as_path, write_netcdf
from bullwhip._base.numbers import Array
from bullwhip._model.core.model import Model, as_document, point_of
from bullwhip._model.core.topology import Topology
from bullwhip._model.sites.drive_documents import drive_as_document, drive_from_document
from bullwhip._model.sites.network import topology_as_document, topology_from_document
from bullwhip._model.sites.signals import Signal
from bullwhip._simulation.general.past import Past

if TYPE_CHECKING:
    import xarray as xr

FORMAT = "bullwhip run"
VERSION = 1
MAP = "map"  # the method of a run in periods


@dataclass(frozen=True, eq=False, repr=False)
class RunContents:
    """What a run consists of, in memory and in its file. `Run` adds what is read from that."""

    model: Model
    topology: Topology
    method: str
    dt: float
    seed: int
    drive: dict[Any, Signal]
    save_every: float
    measure_from: float
    _times: Array
    _frames: Array  # by field, time and site. The last site is u+1.
    _extremes: Array  # lowest and highest, by site. NaN if the run ended before `measure_from`.
    rtol: float | None = None
    atol: float | None = None
    _past: Past | None = None  # what delays will read if the run is continued
    _positions: dict[str, Array] = field(default_factory=dict)  # each by time and site


def write_run(run: RunContents, path: PathLike) -> None:
    """Write the file with checksums, replacing an older one whole or not at all."""
    import xarray as xr

    # Labels may be of any kind, so they travel with the topology, and the sites are numbered.
    coordinates = {"t": run._times, "i": np.arange(1, run.topology.u + 1)}
    dataset = xr.Dataset(_variables(run), coordinates, _attributes(run))
    encoding = {name: {"fletcher32": True} for name in dataset.variables}
    write_netcdf(path, dataset, encoding=encoding)


def _variables(run: RunContents) -> dict[str, tuple[tuple[str, ...], Array]]:
    """No field's name holds a space, so the other names never clash with one."""
    fields = dict(zip(run.model.fields, run._frames, strict=True))
    variables: dict[str, tuple[tuple[str, ...], Array]] = {}
    for name, frames in fields.items():
        variables[name] = ("t", "i"), frames[:, :-1]
    for name, frames in run._positions.items():
        variables[name] = ("t", "i"), frames
    for name, frames in fields.items():
        variables[f"{name} at end"] = ("t",), frames[:, -1]
    variables["measured lowest"] = ("i",), run._extremes[0]
    variables["measured highest"] = ("i",), run._extremes[1]
    if run._past is not None:
        dimensions = "past step", "past node", "past row", "past site"
        variables["past times"] = ("past time",), run._past.times
        variables["past values"] = dimensions, run._past.values
    return variables


def _attributes(run: RunContents) -> dict[str, object]:
    from bullwhip import __version__

    attributes: dict[str, object] = {
        "format": FORMAT,
        "format_version": VERSION,
        "bullwhip_version": __version__,
        "model": json.dumps(as_document(run.model)),
        "topology": json.dumps(topology_as_document(run.topology)),
        "drive": json.dumps(drive_as_document(run.drive)),
        "method": run.method,
        "dt": run.dt,
        "seed": run.seed,
        "save_every": run.save_every,
        "measure_from": run.measure_from,
    }
    if run.rtol:
        attributes |= {"rtol": run.rtol, "atol": run.atol}
    if run._past is not None:
        attributes |= {"past_rows": json.dumps(run._past.names), "past_born": run._past.born}
    return attributes


def read_run(path: PathLike) -> RunContents:
    """Read the file, or say why it is no saved run."""
    import xarray as xr

    file = as_path(path)
    if not file.is_file():
        raise BullwhipError(f"There is no file {file}.", "Check the path.")
    try:
        dataset = xr.load_dataset(file, engine="h5netcdf", decode_times=False)
        if dataset.attrs.get("format") != FORMAT:
            raise BullwhipError(
                f"{file} is not a saved run.", "Open other netCDF files with xarray."
            )
        version = dataset.attrs["format_version"]
        if version > VERSION:
            raise BullwhipError(
                f"{file} has format version {version}, and this bullwhip reads up to {VERSION}.",
                "Upgrade bullwhip.",
            )
        return _contents(dataset)
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise BullwhipError(
            f"Cannot read {file}: it is cut off, damaged or no netCDF file ({error}).",
            "Copy it again from where it was saved.",
        ) from None


def _contents(dataset: xr.Dataset) -> RunContents:
    attrs = dataset.attrs
    model = Model(**json.loads(attrs["model"]))
    frames = [np.column_stack([dataset[name], dataset[f"{name} at end"]]) for name in model.fields]
    positions = [each.name for each in point_of(model).law.definition.notation.positions]
    past = None
    if "past_rows" in attrs:
        past = Past(
            names=tuple(json.loads(attrs["past_rows"])),
            times=np.array(dataset["past times"]),
            values=np.array(dataset["past values"]),
            born=float(attrs["past_born"]),
        )
    return RunContents(
        model=model,
        topology=topology_from_document(json.loads(attrs["topology"])),
        drive=drive_from_document(json.loads(attrs["drive"])),
        method=str(attrs["method"]),
        dt=float(attrs["dt"]),
        seed=int(attrs["seed"]),
        save_every=float(attrs["save_every"]),
        measure_from=float(attrs["measure_from"]),
        _times=np.array(dataset["t"]),
        _frames=np.array(frames),
        _extremes=np.array([dataset["measured lowest"], dataset["measured highest"]]),
        rtol=float(attrs["rtol"]) if "rtol" in attrs else None,
        atol=float(attrs["atol"]) if "atol" in attrs else None,
        _past=past,
        _positions={name: np.array(dataset[name]) for name in positions if name in dataset},
    )
