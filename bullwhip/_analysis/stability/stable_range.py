"""`stable_range`: the values of one parameter at which a model is stable."""

from __future__ import annotations

import math
from dataclasses import dataclass

from bullwhip._analysis.waves.characteristic_polynomial import characteristic_of, pinned
from bullwhip._base.errors import BullwhipError, brief
from bullwhip._base.numbers import number_pair
from bullwhip._base.results import Printed
from bullwhip._model.core.model import Model, point_of
from bullwhip._model.core.point import Point
from bullwhip._model.core.topology import Topology, require_fit
from bullwhip._model.core.uniformity import require_uniform
from bullwhip._model.expressions.printing import plain
from bullwhip._model.expressions.symbols import look_up

from .edges import Bounds, Interval, Span
from .exact_range import ExactSearch, enters_algebraically
from .sampled_range import SampledSearch
from .wording import describe_waves


@dataclass(frozen=True, repr=False)
class StableRange(Printed):
    """The values of one parameter at which a model is stable.

    Attributes
    ----------
    model : Model
        The model, which gives the other parameters their values.
    name : str
        The parameter that is varied.
    topology : Topology or None
        The sites. None is the infinite chain.
    bounds : (float, float)
        The range that was searched.
    intervals : tuple of (float, float)
        The open intervals in which the model is stable, in rising order.
    wavenumbers : tuple of pairs
        For each edge, the k of the wave that is neutral there. It is None at one of the `bounds`
        or without waves, and NaN where all waves lose stability at once.
    long_wave_intervals : tuple of (float, float), or None
        What z₂ alone would give, or None where that test does not apply.
    exact : bool
        If true, every edge is a root of a polynomial and none can be missing. Otherwise the
        edges come from a search.
    undecided : tuple of (float, float)
        The stretches in which the numerical method of that search could not tell.

    Examples
    --------
    >>> import bullwhip as bw
    >>> found = bw.stable_range(bw.supply_chain("A"), "T")
    >>> found.intervals, found.exact
    (((0.0, 1.0),), True)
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
        if not intervals:
            return f"no {self.name}"
        return " or ".join(self._inequality(low, high) for low, high in intervals)

    def _inequality(self, low: float, high: float) -> str:
        """An interval in words, without the edges that are only bounds."""
        if (low, high) == self.bounds:
            return f"every {self.name}"
        if low == self.bounds[0]:
            return f"{self.name} < {high:.7g}"
        if high == self.bounds[1]:
            return f"{self.name} > {low:.7g}"
        return f"{low:.7g} < {self.name} < {high:.7g}"

    def __str__(self) -> str:
        point = point_of(self.model)
        where = "" if self.topology is None else f" on {self.topology}"
        if self.bounds != point.law.domains.interval(self.name):
            where += f", between {self.bounds[0]:g} and {self.bounds[1]:g}"
        how = "" if self.exact else " (by search)"
        lines = [f"stable for {self._phrase(self.intervals)}{where}{how}"]
        for interval, waves in zip(self.intervals, self.wavenumbers, strict=True):
            for edge, k in zip(interval, waves, strict=True):
                if k is not None:
                    neutral = "all waves" if math.isnan(k) else describe_waves(k)
                    lines.append(f"  at {edge:.7g}, {neutral} turn")
        if not self.intervals and characteristic_of(point).idle:
            lines.append(
                "  one branch has z = 0 at every k, so the model is marginal at best. Leave out "
                "the field that only follows the others, or see stability_map()"
            )
        if self._undefined:
            missing = self._phrase(self._undefined)
            lines.append(f"  no steady state with a linear theory was found for {missing}")
        if self.undecided:
            lines.append(f"  the verdict is undecided for {self._phrase(self.undecided)}")
        if self.long_wave_intervals is not None:
            allowed = self._phrase(self.long_wave_intervals)
            if allowed != self._phrase(self.intervals):
                lines.append(f"  the long-wave test alone would allow {allowed}")
        return "\n".join(lines)


def stable_range(
    model: Model, name: str, bounds: Bounds | None = None, topology: Topology | None = None
) -> StableRange:
    """The stable values of one parameter, while the others stay as they are.

    Parameters
    ----------
    model : Model
        A model whose other parameters have values.
    name : str
        The parameter to vary.
    bounds : (float or None, float or None), optional
        The lowest and highest value of `name` to consider. The default is its domain.
    topology : Ring, Line or Network, optional
        The sites. The default is the infinite chain.

    Returns
    -------
    StableRange
        The stable intervals, with the wave that is neutral at each edge.

    Raises
    ------
    BullwhipError
        If the parameter cannot vary alone, or the bounds leave no value of it.

    Examples
    --------
    >>> import bullwhip as bw
    >>> bw.stable_range(bw.supply_chain("D", c0=0.7), "T")
    stable for T < 1.599151
      at 1.599151, waves 2.982 sites long (k = 2.10669) turn
      the long-wave test alone would allow T < 2.2
    """
    point = point_of(model)
    name = free_parameter(model, name)
    if topology is not None:
        require_fit(point.law, topology)
    low, high = _within_domain(point, name, bounds)
    if topology is None and model.symbols[name] in dict(pinned(point)):
        require_uniform(point.with_values({name: None}))
    exact = enters_algebraically(point, name, topology)
    if exact:
        search: ExactSearch | SampledSearch = ExactSearch(point, name, low, high)
    else:
        search = SampledSearch(point, name, low, high)
    stable = search.stable(topology)
    long_wave_stable = search.long_wave_stable() if topology is None else None
    return StableRange(
        model,
        name,
        topology,
        (low, high),
        intervals=_intervals(stable),
        wavenumbers=tuple((span.low.wavenumber, span.high.wavenumber) for span in stable),
        long_wave_intervals=None if long_wave_stable is None else _intervals(long_wave_stable),
        exact=exact,
        undecided=tuple(search.undecided) if isinstance(search, SampledSearch) else (),
        _undefined=tuple(search.undefined) if isinstance(search, SampledSearch) else (),
    )


def _intervals(spans: list[Span]) -> tuple[Interval, ...]:
    return tuple(span.interval for span in spans)


def free_parameter(model: Model, name: object) -> str:
    """The name of a parameter that can be varied on its own. Any other is refused."""
    point = point_of(model)
    found = look_up("parameter", name, model.symbols)
    if found in point.site_values:
        raise BullwhipError(
            f"{found} has a value for each site, so it cannot vary as one number.",
            f"To give all sites the same, start from model.with_params({found}=1).",
        )
    identity = point.law.domains.identity
    if identity is not None and model.symbols[found] in identity.free_symbols:
        raise BullwhipError(
            f"{found} cannot vary alone, since the weights must keep their sum: {plain(identity)}.",
            f"Let another weight make up for it, as in {{0: '{found}', 1: '1 - {found}'}}.",
        )
    return found


def _within_domain(point: Point, name: str, bounds: Bounds | None) -> Interval:
    """The user's bounds, cut to the parameter's domain."""
    domain = point.law.domains.interval(name)
    if bounds is None:
        return domain
    low, high = number_pair(bounds, "bounds")
    low = max(low, domain[0])
    high = min(high, domain[1])
    if not low < high:
        raise BullwhipError(
            f"The bounds {brief(bounds)} leave no value of {name}, whose domain runs from "
            f"{domain[0]:g} to {domain[1]:g}.",
            "Give (low, high) within it.",
        )
    return low, high
