"""`Run`: the result of a simulation, with everything that repeats it."""

from __future__ import annotations

import html
import os
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bullwhip._base.numbers import Array
from bullwhip._base.results import Printed
from bullwhip._model.core.model import Model, point_of
from bullwhip._model.core.topology import Topology
from bullwhip._model.sites.signals import Signal
from bullwhip._simulation.general.past import Past

from .emerging_wave import emerging_wave

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False)
class Run(Printed):
    """A simulation's saved frames, and the extremes of its first field from `measure_from` on."""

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
    rtol: float | None = None  # of an adaptive method, for which `dt` is the longest step allowed
    atol: float | None = None
    _past: Past | None = None  # what delays will read if the run is continued

    def __post_init__(self) -> None:
        for array in (self._times, self._frames, self._extremes):
            array.flags.writeable = False

    @cached_property
    def data(self) -> xr.Dataset:
        """One variable for each field, over `t` and `i`."""
        return self._dataset(
            ("t", "i"), zip(self.model.fields, self._frames[:, :, :-1], strict=True)
        )

    @cached_property
    def end(self) -> xr.Dataset:
        """The fields of site u+1 over `t`. In a supply chain, the market and its consumption."""
        return self._dataset(("t",), zip(self.model.fields, self._frames[:, :, -1], strict=True))

    @cached_property
    def extremes(self) -> xr.Dataset:
        """The first field's `lowest` and `highest` value at each site, over every measured step."""
        return self._dataset(("i",), zip(("lowest", "highest"), self._extremes, strict=True))

    def _dataset(self, dims: tuple[str, ...], variables: Any) -> xr.Dataset:
        import xarray as xr

        coordinates = {"t": self._times, "i": self.topology.labels}
        return xr.Dataset({n: (dims, v) for n, v in variables}, {d: coordinates[d] for d in dims})

    @property
    def t_end(self) -> float:
        return float(self._times[-1])

    @property
    def amplitude(self) -> float:
        """The largest peak-to-peak swing of the first field at any site."""
        return float(np.max(self._extremes[1] - self._extremes[0]))

    @cached_property
    def _wave(self) -> tuple[float, float]:
        return emerging_wave(
            point_of(self.model),
            self.topology,
            self._frames[:, self._times >= self.measure_from],
            self._past,
        )

    @property
    def wavelength(self) -> float:
        """In sites, of the strongest wave in the measured frames. NaN if nothing varies."""
        return self._wave[0]

    @property
    def wave_speed(self) -> float:
        """Of that wave's crests, in sites per unit of time. A negative one points upstream."""
        return self._wave[1]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a netCDF file for `load`. An existing file is replaced whole or not at all."""
        from .storage import save

        save(self, path)

    def __str__(self) -> str:
        drive = "".join(f", {key!r} driven by {signal}" for key, signal in self.drive.items())
        step = f"rtol = {self.rtol:g}, atol = {self.atol:g}" if self.rtol else f"dt = {self.dt:g}"
        still = not self.drive and np.allclose(self._frames, self._frames[:, :1], 1e-9, 1e-12)
        remark = (
            "\nNothing moved, which says nothing of stability. Give a drive or an initial bump."
        )
        return (
            f"Run on {self.topology} from t = {self._times[0]:g} to {self.t_end:g}: {self.method}, "
            f"{step}, seed {self.seed}{drive}\n"
            f"amplitude of {self.model.fields[0]} from t = {self.measure_from:g} on: "
            f"{self.amplitude:.6g}; {len(self._times)} frames{remark * still}"
        )

    def _repr_html_(self) -> str:
        return "<p>" + html.escape(str(self)).replace("\n", "<br>") + "</p>"
