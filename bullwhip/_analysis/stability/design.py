"""The manager's questions: how slowly may one adapt, and how far ahead must one look?"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product

from bullwhip._analysis.numeric.outcomes import STABLE
from bullwhip._analysis.waves.verdict import decide
from bullwhip._base.errors import BullwhipError
from bullwhip._base.numbers import exact_number, non_negative_number
from bullwhip._base.results import Printed
from bullwhip._model.core.model import Model, point_of

from .stable_range import free_parameter, stable_range

# A design has this many digits, so that it can be typed again.
_DIGITS = 10
# A limit itself is marginal, and has an error. So values at these distances from it are tried in
# turn, in units of the last digit.
_STEPS_INSIDE = (0, 1, 10, 1000, 100_000)


@dataclass(frozen=True, repr=False)
class Design(Printed):
    """A value of one parameter that keeps the infinite chain stable. `float` gives that value.

    Attributes
    ----------
    model : Model
        The chain with that value. It is strictly stable, at its T and at (1 + margin) · T.
    name : str
        The parameter: "T" or "tau".
    value : float
        Its value, in units of time. It is inf if there is no longest T; `model` then has a
        stable one.
    limit : float
        Where stability ends, without a margin.
    margin : float
        The share by which T may grow.
    weights : dict or None
        The weight of each offset, if the design comes from `best_weights`.

    Examples
    --------
    >>> import bullwhip as bw
    >>> design = bw.longest_adaptation_time(bw.supply_chain("A"), margin=0.25)
    >>> round(design.value, 6), design.limit, bw.stability(design.model).verdict
    (0.8, 1.0, 'stable')
    """

    model: Model
    name: str
    value: float
    limit: float
    margin: float
    weights: dict[int, float] | None = None

    def __float__(self) -> float:
        return self.value

    def __str__(self) -> str:
        weights = "" if self.weights is None else f"weights {self.weights}: "
        margin = f", with a margin of {self.margin:g} on T" if self.margin else ""
        return f"{weights}{self.name} = {self.value:.7g}{margin} (the limit is {self.limit:.7g})"


def _with_margin(model: Model, margin: float) -> Model:
    """The model at (1 + margin) · T."""
    name = free_parameter(model, "T")
    point = point_of(model)
    point.accurate([model.symbols[name]])  # Refuses a T that has no value.
    return model.with_params(T=point.values[name] * (1 + exact_number(margin, "margin")))


def is_safe(model: Model, margin: float) -> bool:
    """Whether the infinite chain is stable both at T and at (1 + margin) · T."""
    chains = {model, _with_margin(model, margin)}
    return all(decide(point_of(chain)).verdict == STABLE for chain in chains)


def _inside(edge: float, side: int) -> Iterable[float]:
    """The rounded edge, and then values ever farther above it (`side` 1) or below it (−1)."""
    exponent = math.floor(math.log10(abs(edge))) if edge else 0
    last_digit = 10.0 ** (exponent - (_DIGITS - 1))
    return (float(f"{edge + side * last_digit * step:.{_DIGITS}g}") for step in _STEPS_INSIDE)


def longest_adaptation_time(model: Model, margin: float = 0.0) -> Design:
    """The largest adaptation time T at which every wave decays.

    Parameters
    ----------
    model : Model
        A supply chain whose other parameters have values.
    margin : float, default 0
        The chain is to be stable still at (1 + margin) · T.

    Returns
    -------
    Design
        `.value` is T, and `.model` the chain with it.

    Raises
    ------
    BullwhipError
        If no T makes the chain stable with this margin.

    Examples
    --------
    >>> import bullwhip as bw
    >>> bw.longest_adaptation_time(bw.supply_chain("D", c0=0.8), margin=0.2)
    T = 1.5, with a margin of 0.2 on T (the limit is 1.8)
    """
    margin = non_negative_number(margin, "margin")
    found = stable_range(model, "T")
    for low, high in reversed(found.intervals):
        if math.isinf(high):
            # There is no longest T, so any in this interval will do.
            present = model.params["T"]
            if present is None or present <= low:
                model = model.with_params(T=2 * low + 1)
            return Design(model, "T", value=high, limit=high, margin=margin)
        for value in _inside(high / (1 + margin), -1):
            if value <= low:
                continue
            chain = model.with_params(T=value)
            if is_safe(chain, margin):
                return Design(chain, "T", value, limit=high, margin=margin)
    raise BullwhipError(
        f"No adaptation time has a margin of {margin:g}: the chain is {found}.",
        "Change the weights or the forecast horizon; best_weights() finds some that work.",
    )


def shortest_horizon(model: Model, margin: float = 0.0) -> Design:
    """The shortest forecast horizon τ at which every wave decays.

    Parameters
    ----------
    model : Model
        A supply chain whose other parameters have values.
    margin : float, default 0
        The chain is to be stable still at (1 + margin) · T.

    Returns
    -------
    Design
        `.value` is τ, and `.model` the chain with it.

    Raises
    ------
    BullwhipError
        If no τ makes the chain stable with this margin.

    Examples
    --------
    >>> import bullwhip as bw
    >>> bw.shortest_horizon(bw.supply_chain("B"), margin=0.1)
    tau = 1.2, with a margin of 0.1 on T (the limit is 1)
    """
    margin = non_negative_number(margin, "margin")
    present = stable_range(model, "tau")
    slower = stable_range(_with_margin(model, margin), "tau") if margin else present
    starts = []  # of the intervals that are stable at both adaptation times, and at the present one
    for (low, high), (slower_low, slower_high) in product(present.intervals, slower.intervals):
        start = max(low, slower_low)
        if start < min(high, slower_high):
            starts.append((start, low))
    for start, limit in sorted(starts):
        for value in _inside(start, 1):
            chain = model.with_params(**{present.name: value})
            if is_safe(chain, margin):
                return Design(chain, present.name, value, limit, margin)
    raise BullwhipError(
        f"No forecast horizon makes this chain stable at T = {model.params['T']:g} with a margin "
        f"of {margin:g}.",
        "Shorten T, or change the weights; best_weights() finds some that work.",
    )
