"""What `bullwhip analyze` and the report say of a model. Each part is computed once, on demand.

A part that does not exist for this model is the error that says why, so the others still stand.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import sympy as sp

from .._analysis.dispersion import Dispersion, dispersion
from .._analysis.long_wave import LongWave, long_wave
from .._analysis.range_algebra import enters_algebraically
from .._analysis.ranges import StableRange, stable_range, variable
from .._analysis.stability import Stability, stability
from .._model import limits
from .._model.errors import BullwhipError
from .._model.jacobian import bulk_slopes
from .._model.model import Model, require_model, require_uniform
from .._model.numbers import whole_number
from .._model.point import written_out

if TYPE_CHECKING:
    from .._verify import Verification
    from .experiment import Experiment

T = TypeVar("T")
_MOST_LIMITS = 4


def attempt(compute: Callable[..., T], *arguments: Any) -> T | BullwhipError:
    try:
        return compute(*arguments)
    except BullwhipError as error:
        return error


class Findings:
    def __init__(self, model: Model, order: int, simulation: bool) -> None:
        require_model(model)
        self.model = model
        self.order = whole_number(order, "The order of the series", 1, limits.ORDER)
        self.simulation = simulation
        self.open = [name for name, value in model.params.items() if value is None]
        self.is_supply_chain = model.fields == ("N", "lam") and "W" in model._law.functions

    @cached_property
    def stability(self) -> Stability | BullwhipError:
        if isinstance(self.dispersion, BullwhipError):
            return self.dispersion
        return attempt(stability, self.model)

    @cached_property
    def dispersion(self) -> Dispersion | BullwhipError:
        refusal = attempt(require_uniform, self.model)
        return refusal or attempt(dispersion, self.model)

    @cached_property
    def long_wave(self) -> LongWave | BullwhipError:
        return attempt(long_wave, self.model, self.order)

    @cached_property
    def long_wave_limit(self) -> float | None:
        """The value of the bound that the long-wave condition sets on a parameter."""
        series = self.long_wave
        if isinstance(series, BullwhipError) or not series.condition.args:
            return None
        return self.value(series.condition.rhs) if series.condition.lhs.is_Symbol else None

    @cached_property
    def levers(self) -> list[str]:
        """The parameters that act on the linear theory, and that can vary on their own."""
        model = self.model
        if isinstance(self.dispersion, BullwhipError):
            return []
        slopes = bulk_slopes(model._law).values()
        acting = {symbol for slope in slopes for symbol in written_out(model._law, slope)[1]}
        return [
            name
            for name, symbol in model.symbols.items()
            if symbol in acting and attempt(variable, model, name) == name
        ]

    @cached_property
    def algebraic_levers(self) -> list[str]:
        """Those whose limits are roots of a polynomial. The others need a slower search."""
        return [name for name in self.levers if enters_algebraically(self.model, name, None)]

    @cached_property
    def limits(self) -> dict[str, StableRange]:
        """The stable range of the only open parameter, or else of the first few quick ones."""
        names = self.open or self.algebraic_levers[:_MOST_LIMITS]
        if len(self.open) > 1:
            return {}
        found = {n: attempt(stable_range, self.model, n) for n in names if n in self.levers}
        return {name: limit for name, limit in found.items() if isinstance(limit, StableRange)}

    @cached_property
    def experiment(self) -> Experiment:
        from .experiment import Experiment

        return Experiment(self.model, self.is_supply_chain)

    @cached_property
    def check(self) -> Verification | BullwhipError:
        from .._verify import verify

        return attempt(verify, self.model)

    def value(self, expr: sp.Basic | tuple[sp.Basic, ...]) -> Any:
        """An expression's value, or None if it has none with these parameters."""
        found = attempt(self.model.evaluate, expr)
        return None if isinstance(found, BullwhipError) else found
