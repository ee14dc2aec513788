"""`response`: how much an open chain amplifies what drives its downstream end."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bullwhip._analysis.finite.gains import Gains
from bullwhip._analysis.finite.peak_gains import FrequencyResponse
from bullwhip._analysis.finite.site_spectrum import closed_groups
from bullwhip._analysis.finite.spectrum import spectrum
from bullwhip._analysis.finite.variance import log_variances, warn_if_nonlinear
from bullwhip._analysis.numeric.outcomes import STABLE, UNDECIDED
from bullwhip._base.errors import BullwhipError, brief, require_type, warn
from bullwhip._base.numbers import Array, real_array
from bullwhip._base.results import Tabular
from bullwhip._model.core.law import Law
from bullwhip._model.core.model import Model, point_of, require_model
from bullwhip._model.core.topology import Topology, require_fit
from bullwhip._model.expressions.symbols import look_up
from bullwhip._model.sites.lattice import lattice
from bullwhip._model.sites.signals import Noise, Signal, Target, read_drive

from .stability import Stability


def _exp(logs: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.exp(logs)


@dataclass(frozen=True, repr=False)
class Response(Tabular):
    """The gains from the field `input` at site u+1 to the field `output` at each site.

    `input` may be any key of a drive: ("lam", 7) adds to d/dt of that field at one site.
    A gain past the range of a float is inf, and stays usable in its `log10_` twin.
    """

    model: Model
    topology: Topology
    input: str | tuple[str, Any]
    output: str
    _root: complex = field(compare=False)

    @cached_property
    def _chain(self) -> FrequencyResponse:
        return FrequencyResponse(lattice(point_of(self.model), self.topology), self._root)

    @cached_property
    def _target(self) -> Target:
        return _read_input(self.model, self.topology, self.input)

    @cached_property
    def _gains(self) -> Gains:
        return Gains(self._chain.sites, [self._target.name] if self._target.site is None else [])

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Response, (self.model, self.topology, self.input, self.output, self._root)

    def log10_gain(self, omega: ArrayLike) -> Array:
        """The logarithm of `gain`."""
        frequencies, output = real_array(omega, "omega"), self.model.fields.index(self.output)
        if (np.abs(frequencies) > 1e20).any():
            raise BullwhipError("omega is too large to work with. Keep it below 1e20.")
        parts = self._gains.logs(frequencies.ravel(), self._target) if frequencies.size else []
        rows = [row[:-1, output].copy() for part in parts for row in part]
        return np.reshape(rows, (*frequencies.shape, self.topology.u)) / math.log(10)

    def gain(self, omega: ArrayLike) -> Array:
        """|output / input| for a sine of each angular frequency: shape `omega.shape + (u,)`."""
        return _exp(self.log10_gain(omega) * math.log(10))

    @cached_property
    def _peaks(self) -> tuple[Array, Array]:
        return self._chain.peaks(self._gains, self._target, self.model.fields.index(self.output))

    @property
    def peak_gain(self) -> Array:
        """Each site's largest gain over all frequencies."""
        return _exp(self._peaks[0])

    @property
    def log10_peak_gain(self) -> Array:
        return self._peaks[0] / math.log(10)

    @property
    def peak_omega(self) -> Array:
        return self._peaks[1].copy()

    @property
    def peak_period(self) -> Array:
        """The period that each site amplifies most. It is inf where slow changes pass best."""
        with np.errstate(divide="ignore"):
            return 2 * np.pi / self._peaks[1]

    def std(self, drive: Mapping[Any, Signal]) -> xr.Dataset:
        """The stationary standard deviation of each field and site, under `Noise` or a `Sine`.

        `bullwhip_ratio` is the variance of `output` over its variance at site u+1, where that is
        not zero. Each variable has a twin with the prefix `log10_`. As in `simulate`, the model's
        own noises, such as forecast errors, act too.
        """
        logs = log_variances(
            self._chain, read_drive(point_of(self.model).law, self.topology, drive)
        )
        warn_if_nonlinear(self._chain.sites, _exp(logs / 2))
        columns = {name: logs[:-1, n] / 2 for n, name in enumerate(self.model.fields)}
        output = logs[:, self.model.fields.index(self.output)]
        if np.isfinite(output[-1]):
            columns["bullwhip_ratio"] = output[:-1] - output[-1]
        variables = {name: ("i", _exp(values)) for name, values in columns.items()}
        variables |= {
            f"log10_{name}": ("i", values / math.log(10)) for name, values in columns.items()
        }
        return xr.Dataset(variables, {"i": self.topology.labels})

    def _layout(self) -> tuple[str, Sequence[str], Iterable[Sequence[object]]]:
        gains = [
            g if math.isfinite(g) else f"10^{log:.2f}"
            for g, log in zip(self.peak_gain.tolist(), self.log10_peak_gain, strict=True)
        ]
        rows = zip(self.topology.labels.tolist(), gains, self.peak_period.tolist(), strict=True)
        if isinstance(self.input, tuple):
            source = f"a disturbance of {self.input[0]} at site {self.input[1]}"
        else:
            source = self.input + " at site u+1" * (self.input in self.model.fields)
        text = f"Gain from {source} to {self.output}, on {self.topology}:"
        return text, ["site", "peak gain", "at the period"], rows


def _read_input(model: Model, topology: Topology, key: Any) -> Target:
    for part in key if isinstance(key, tuple) else [key]:
        require_type(part, Hashable, "input", "a field, or a pair such as ('lam', 2)")
    return next(iter(read_drive(point_of(model).law, topology, {key: Noise(0)})))


def _require_felt(law: Law, target: Target) -> None:
    if target.site is None and target.name in law.fields and target.name not in law.felt_from_end:
        others = " or ".join(f"input={name!r}" for name in law.felt_from_end)
        raise BullwhipError(
            f"No equation reads {target.name} at site u+1, so every gain would be 0. "
            f"{f'Use {others}' if others else 'Number the sites so that the leader is i+1'}, or "
            f"disturb one site with input=({target.name!r}, 1)."
        )


def response(
    model: Model,
    topology: Topology,
    *,
    input: str | tuple[str, Any] | None = None,
    output: str | None = None,
) -> Response:
    """The linear response of a line or a network. `input` and `output` default to the last field.

    >>> import bullwhip as bw
    >>> bw.response(bw.supply_chain("A"), bw.Line(10)).peak_gain[0].round(5).item()
    4.21399
    """
    require_model(model)
    require_fit(point_of(model).law, topology)
    if closed := closed_groups(topology):
        [site] = topology.labels[closed[0][:1]].tolist()
        raise BullwhipError(
            f"On {topology}, the output of site {brief(site)} "
            "goes round for ever, so there is no end to drive. Use a Line, or a Network in which "
            "every cycle sells something to the market."
        )
    key = model.fields[-1] if input is None else input
    target = _read_input(model, topology, key)
    output = look_up("field", model.fields[-1] if output is None else output, model.fields)
    _require_felt(point_of(model).law, target)
    found = spectrum(point_of(model), topology)
    if found.verdict != STABLE:
        told = Stability(
            model, topology, found.verdict, found.exact, found.root.real, 0.0, _bounds=found.bounds
        )
        headline = str(told).splitlines()[0]
        if found.verdict != UNDECIDED:
            raise BullwhipError(
                f"This chain never settles to a response, since it is {headline} "
                "Use simulate(), or choose parameters at which it is stable."
            )
        warn(f"The response only means something if the chain is stable, which is {headline}")
    if (
        np.abs(found.root)
        < 1e-14 * FrequencyResponse(lattice(point_of(model), topology), found.root).scale
    ):
        raise BullwhipError(
            f"The slowest mode has the rate {abs(found.root):.2g}, which floats cannot tell from 0 "
            "beside the fastest. Move the steady state to where the sites react to each other."
        )
    key = (target.name, key[1]) if isinstance(key, tuple) else target.name
    return Response(model, topology, key, output, found.root)
