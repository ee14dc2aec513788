"""`response`: how much an open chain amplifies what drives its downstream end."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._model.errors import BullwhipError, require_type, warn
from .._model.model import Model
from .._model.numbers import Array, real_array
from .._model.printing import Tabular
from .._model.signals import Signal, Target, read_drive
from .._model.symbols import look_up
from .._model.topology import Line, Topology
from .frequency import FrequencyResponse
from .stability import Stability, stability
from .variance import log_variances, warn_if_nonlinear
from .verdict import STABLE, UNDECIDED


def _exp(logs: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.exp(logs)


@dataclass(frozen=True, repr=False)
class Response(Tabular):
    """The gains from the field `input` at site u+1 to the field `output` at each site.

    A gain past the range of a float is inf, and stays usable in its `log10_` twin.
    """

    model: Model
    topology: Topology
    input: str
    output: str
    _stability: Stability = field(compare=False)

    @cached_property
    def _chain(self) -> FrequencyResponse:
        return FrequencyResponse(self.model, self.topology.u, self._stability)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Response, (self.model, self.topology, self.input, self.output, self._stability)

    def log10_gain(self, omega: ArrayLike) -> Array:
        """The logarithm of `gain`."""
        frequencies, fields = real_array(omega, "omega"), self.model.fields
        target, prescribed = Target(self.input), [fields.index(self.input)]
        rows = [
            self._chain.log_gain(w, target, prescribed)[:-1, fields.index(self.output)]
            for w in frequencies.flat
        ]
        return np.reshape(rows, (*frequencies.shape, self.topology.u)) / math.log(10)

    def gain(self, omega: ArrayLike) -> Array:
        """|output / input| for a sine of each angular frequency, with shape `omega.shape + (u,)`."""
        return _exp(self.log10_gain(omega) * math.log(10))

    @cached_property
    def _peaks(self) -> tuple[Array, Array]:
        return self._chain.peaks(Target(self.input), self.model.fields.index(self.output))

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
        """The stationary standard deviation of every field at every site, under `Noise` or a `Sine`.

        `bullwhip_ratio` is the variance of `output` over its variance at site u+1, where that is
        not zero. Each variable has a twin with the prefix `log10_`.
        """
        logs = log_variances(self._chain, read_drive(self.model._law, self.topology, drive))
        warn_if_nonlinear(self.model, _exp(logs / 2))
        columns = {name: logs[:-1, n] / 2 for n, name in enumerate(self.model.fields)}
        output = logs[:, self.model.fields.index(self.output)]
        if np.isfinite(output[-1]):
            columns["bullwhip_ratio"] = output[:-1] - output[-1]
        variables = {name: ("i", _exp(values)) for name, values in columns.items()}
        variables |= {
            f"log10_{name}": ("i", values / math.log(10)) for name, values in columns.items()
        }
        return xr.Dataset(variables, {"i": np.arange(1, self.topology.u + 1)})

    def _layout(self) -> tuple[str, Sequence[str], Iterable[Sequence[object]]]:
        gains = [
            g if math.isfinite(g) else f"10^{log:.2f}"
            for g, log in zip(self.peak_gain.tolist(), self.log10_peak_gain, strict=True)
        ]
        rows = zip(range(1, self.topology.u + 1), gains, self.peak_period.tolist(), strict=True)
        text = f"Gain from {self.input} at site u+1 to {self.output}, on {self.topology}:"
        return text, ["site", "peak gain", "at the period"], rows


def response(
    model: Model, topology: Topology, *, input: str | None = None, output: str | None = None
) -> Response:
    """The linear response of an open chain. `input` and `output` default to the last field.

    >>> import bullwhip as bw
    >>> bw.response(bw.supply_chain("A"), bw.Line(10)).peak_gain[0].round(5).item()
    4.21399
    """
    require_type(topology, Line, "The topology of a response", "Line(u), which has an end to drive")
    verdict = stability(model, topology)
    names = [
        look_up("field", model.fields[-1] if name is None else name, model.fields)
        for name in (input, output)
    ]
    if verdict.verdict == UNDECIDED:
        warn(f"The response only means something if the chain is stable, which is {verdict}")
    elif verdict.verdict != STABLE:
        raise BullwhipError(
            f"This chain never settles to a response, since it is {verdict} "
            "Use simulate(), or choose parameters at which it is stable."
        )
    return Response(model, topology, names[0], names[1], verdict)
