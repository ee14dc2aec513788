"""The manager's questions: how slowly may one adapt, and how far ahead must one look?"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

from bullwhip._analysis.numeric.outcomes import STABLE
from bullwhip._analysis.waves.verdict import decide
from bullwhip._base.errors import BullwhipError
from bullwhip._base.numbers import exact_number, non_negative_number
from bullwhip._base.results import Printed
from bullwhip._model.core.model import Model, point_of

from .stable_range import stable_range, variable


@dataclass(frozen=True, repr=False)
class Design(Printed):
    """A `value` of the parameter `name`, and the `model` that has it.

    That model is strictly stable, at its T and at (1 + margin) · T. `limit` is where stability
    ends without a margin. `weights` is set by `best_weights`.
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


def with_margin(model: Model, margin: float) -> Model:
    name = variable(model, "T")
    point_of(model).sharp([model.symbols[name]])
    return model.with_params(T=point_of(model).values[name] * (1 + exact_number(margin, "margin")))


def is_safe(model: Model, margin: float) -> bool:
    return all(
        decide(point_of(chain)).verdict == STABLE for chain in {model, with_margin(model, margin)}
    )


def _inside(edge: float, side: int) -> Iterable[float]:
    """The edge to ten digits, and then values ever farther to one side of it."""
    unit = 10.0 ** (math.floor(math.log10(abs(edge) or 1)) - 9)
    return (float(f"{edge + side * unit * step:.10g}") for step in (0, 1, 10, 1000, 100_000))


def longest_adaptation_time(model: Model, margin: float = 0.0) -> Design:
    """The largest T at which the chain is stable, and still is at (1 + margin) · T.

    >>> import bullwhip as bw
    >>> bw.longest_adaptation_time(bw.supply_chain("D", c0=0.8), margin=0.2)
    T = 1.5, with a margin of 0.2 on T (the limit is 1.8)
    """
    margin = non_negative_number(margin, "margin")
    found = stable_range(model, "T")
    for low, high in reversed(found.intervals):
        if math.isinf(high):
            usable = model if (model.params["T"] or low) > low else model.with_params(T=2 * low + 1)
            return Design(usable, "T", high, high, margin)
        for value in _inside(high / (1 + margin), -1):
            if value > low and is_safe(chain := model.with_params(T=value), margin):
                return Design(chain, "T", value, high, margin)
    raise BullwhipError(
        f"No adaptation time has a margin of {margin:g}: the chain is {found}. "
        "Change the weights or the forecast horizon; best_weights() finds some that work."
    )


def shortest_horizon(model: Model, margin: float = 0.0) -> Design:
    """The smallest τ at which the chain is stable, and still is at (1 + margin) · T.

    >>> import bullwhip as bw
    >>> bw.shortest_horizon(bw.supply_chain("B"), margin=0.1)
    tau = 1.2, with a margin of 0.1 on T (the limit is 1)
    """
    margin = non_negative_number(margin, "margin")
    present = stable_range(model, "tau")
    slower = stable_range(with_margin(model, margin), "tau") if margin else present
    starts = sorted(
        max(a, b)
        for a, c in present.intervals
        for b, d in slower.intervals
        if max(a, b) < min(c, d)
    )
    for start in starts:
        for value in _inside(start, 1):
            if is_safe(chain := model.with_params(**{present.name: value}), margin):
                return Design(chain, present.name, value, present.intervals[0][0], margin)
    raise BullwhipError(
        f"No forecast horizon makes this chain stable at T = {model.params['T']:g} with a margin "
        f"of {margin:g}. Shorten T, or change the weights; best_weights() finds some that work."
    )
