"""`stable_range`: the values of one parameter at which a model is stable."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from bullwhip._analysis.waves.characteristic_polynomial import form_of, pinned
from bullwhip._base.errors import BullwhipError, brief
from bullwhip._base.numbers import number_pair
from bullwhip._base.results import Printed
from bullwhip._model.core.model import Model, point_of, require_model
from bullwhip._model.core.topology import Topology, require_fit
from bullwhip._model.core.uniformity import require_uniform
from bullwhip._model.expressions.printing import plain
from bullwhip._model.expressions.symbols import look_up

from .exact_range import Edge, Slice, enters_algebraically
from .sampled_range import Interval, Scan


@dataclass(frozen=True, repr=False)
class StableRange(Printed):
    """The open `intervals` of the parameter `name` in which the model is stable.

    `wavenumbers` has the binding wave of each edge: None at one of the `bounds` or without waves,
    NaN where all waves turn at once. `long_wave_intervals` is what z₂ alone would give, or None
    where that test does not apply. With `exact`, every edge is a root of a polynomial and none can
    be missing. Otherwise the edges come from a search, and `undecided` has the stretches in which
    its numerical method could not tell.
    """

    model: Model
    name: str
    topology: Topology | None
    bounds: Interval
    intervals: tuple[Interval, ...]
    wavenumbers: tuple[tuple[float | None, float | None], ...]
    long_wave_intervals: tuple[Interval, ...] | None
    exact: bool
    undecided: tuple[Interval, ...] = ()
    _undefined: tuple[Interval, ...] = ()

    def _phrase(self, intervals: tuple[Interval, ...]) -> str:
        def one(low: float, high: float) -> str:
            if low == self.bounds[0]:
                return (
                    f"every {self.name}" if high == self.bounds[1] else f"{self.name} < {high:.7g}"
                )
            return (
                f"{self.name} > {low:.7g}"
                if high == self.bounds[1]
                else f"{low:.7g} < {self.name} < {high:.7g}"
            )

        return " or ".join(one(*interval) for interval in intervals) or f"no {self.name}"

    def __str__(self) -> str:
        where = "" if self.topology is None else f" on {self.topology}"
        if self.bounds != point_of(self.model).law.domains.interval(self.name):
            where += f", between {self.bounds[0]:g} and {self.bounds[1]:g}"
        how = "" if self.exact else " (by search)"
        lines = [f"stable for {self._phrase(self.intervals)}{where}{how}"]
        for interval, waves in zip(self.intervals, self.wavenumbers, strict=True):
            for edge, k in zip(interval, waves, strict=True):
                if k is not None:
                    wave = (
                        f"waves {2 * math.pi / k:.4g} sites long (k = {k:.6g})"
                        if k > 0
                        else "the longest waves"
                    )
                    lines.append(f"  at {edge:.7g}, {'all waves' if math.isnan(k) else wave} turn")
        if not self.intervals and form_of(point_of(self.model)).idle:
            lines.append(
                "  one branch has z = 0 at every k, so the model is marginal at best. Leave out "
                "the field that only follows the others, or see stability_map()"
            )
        if self._undefined:
            missing = self._phrase(self._undefined)
            lines.append(f"  no steady state with a linear theory was found for {missing}")
        if self.undecided:
            lines.append(f"  the verdict is undecided for {self._phrase(self.undecided)}")
        told = self.long_wave_intervals
        if told is not None and self._phrase(told) != self._phrase(self.intervals):
            lines.append(f"  the long-wave test alone would allow {self._phrase(told)}")
        return "\n".join(lines)


def stable_range(
    model: Model,
    name: str,
    bounds: tuple[float | None, float | None] | None = None,
    topology: Topology | None = None,
) -> StableRange:
    """Vary one parameter within `bounds`, by default its domain, and keep the others as they are.

    >>> import bullwhip as bw
    >>> bw.stable_range(bw.supply_chain("D", c0=0.7), "T")
    stable for T < 1.599151
      at 1.599151, waves 2.982 sites long (k = 2.10669) turn
      the long-wave test alone would allow T < 2.2
    """
    name = variable(model, name)
    if topology is not None:
        require_fit(point_of(model).law, topology)
    low, high = _bounds(model, name, bounds)
    if topology is None and model.symbols[name] in dict(pinned(point_of(model))):
        require_uniform(point_of(model).with_values({name: None}))
    exact = enters_algebraically(point_of(model), name, topology)
    finder = (Slice if exact else Scan)(point_of(model), name, low, high)
    found: list[tuple[Edge, Edge]] = finder.stable(topology)
    told = finder.long_wave_stable() if topology is None else None
    return StableRange(
        model,
        name,
        topology,
        (low, high),
        intervals=tuple((a.value, b.value) for a, b in found),
        wavenumbers=tuple((a.wavenumber, b.wavenumber) for a, b in found),
        long_wave_intervals=None if told is None else tuple((a.value, b.value) for a, b in told),
        exact=exact,
        undecided=tuple(finder.undecided) if isinstance(finder, Scan) else (),
        _undefined=tuple(finder.undefined) if isinstance(finder, Scan) else (),
    )


def variable(model: Model, name: object) -> str:
    """The name of a parameter that can be varied on its own."""
    require_model(model)
    found, identity = (
        look_up("parameter", name, model.symbols),
        point_of(model).law.domains.identity,
    )
    if found in point_of(model).site_values:
        raise BullwhipError(
            f"{found} has a value for each site, so it cannot vary as one number. To give all "
            f"sites the same, start from model.with_params({found}=1)."
        )
    if identity is not None and model.symbols[found] in identity.free_symbols:
        raise BullwhipError(
            f"{found} cannot vary alone, since the weights must keep their sum: {plain(identity)}. "
            f"Let another weight make up for it, as in {{0: '{found}', 1: '1 - {found}'}}."
        )
    return found


def _bounds(model: Model, name: str, bounds: Any) -> Interval:
    domain = point_of(model).law.domains.interval(name)
    if bounds is None:
        return domain
    low, high = number_pair(bounds, "bounds")
    low, high = max(low, domain[0]), min(high, domain[1])
    if not low < high:
        raise BullwhipError(
            f"The bounds {brief(bounds)} leave no value of {name}, whose domain runs from "
            f"{domain[0]:g} to {domain[1]:g}. Give (low, high) within it."
        )
    return low, high
