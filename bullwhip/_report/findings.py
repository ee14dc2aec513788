"""What `bullwhip analyze` and the report say of a model. Each part is computed once, on demand.

A part that does not exist for this model is the error that says why, so the others still stand.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import sympy as sp

from bullwhip._analysis.stability.exact_range import enters_algebraically
from bullwhip._analysis.stability.stability import Stability, stability
from bullwhip._analysis.stability.stable_range import StableRange, stable_range, variable
from bullwhip._analysis.waves.dispersion import Dispersion, dispersion
from bullwhip._analysis.waves.long_wave import LongWave, long_wave
from bullwhip._base import limits
from bullwhip._base.errors import BullwhipError
from bullwhip._base.numbers import whole_number
from bullwhip._model.core.jacobian import bulk_slopes
from bullwhip._model.core.model import Model, point_of, require_model
from bullwhip._model.core.point import written_out
from bullwhip._model.core.steady_state import steady_state
from bullwhip._model.core.topology import Line, Ring, Topology
from bullwhip._model.core.uniformity import is_uniform, require_uniform
from bullwhip._model.define.supply_chain import is_supply_chain
from bullwhip._model.sites.lattice import lattice

from .slack import without_slack

if TYPE_CHECKING:
    from bullwhip._verify import Verification

    from .experiment import Experiment
    from .gain_check import GainCheck
    from .sites import Sites

T = TypeVar("T")
_MOST_LIMITS = 4
_MOST_SEARCHED = 50  # sites
USUAL_LENGTH = 200  # of a chain that has no infinite form


def attempt(compute: Callable[..., T], *arguments: Any) -> T | BullwhipError:
    try:
        return compute(*arguments)
    except BullwhipError as error:
        return error


class Findings:
    """The verdict and the limits are those of the `topology`, where None is the infinite chain."""

    def __init__(
        self, model: Model, order: int, simulation: bool, topology: Topology | None = None
    ) -> None:
        require_model(model)
        self.model, self.chosen, self.is_uniform = model, topology, is_uniform(point_of(model))
        if topology is None and not self.is_uniform:
            topology = Line(point_of(model).site_count or USUAL_LENGTH)
        if topology is not None:
            lattice(point_of(model), topology)  # It refuses one that does not fit.
        self.topology = topology
        self.linear = without_slack(model) if self.is_uniform else model  # for the formulas
        self.order = whole_number(order, "The order of the series", 1, limits.ORDER)
        self.simulation = simulation
        self.open = [name for name, value in model.params.items() if value is None]
        self.is_supply_chain = is_supply_chain(model) and "W" in point_of(model).law.functions

    @cached_property
    def stability(self) -> Stability | BullwhipError:
        if self.topology is None and isinstance(self.dispersion, BullwhipError):
            return self.dispersion
        return attempt(stability, self.model, self.topology)

    @cached_property
    def sites(self) -> Sites | None:
        """Of a finite chain with a verdict, unless it is a ring of like sites."""
        if self.topology is None or isinstance(self.stability, BullwhipError):
            return None
        if isinstance(self.topology, Ring) and self.is_uniform:
            return None
        from .sites import Sites  # It loads xarray, which takes half a second.

        return Sites(self.model, self.topology, self.stability.verdict == "stable")

    @cached_property
    def dispersion(self) -> Dispersion | BullwhipError:
        if refusal := attempt(require_uniform, point_of(self.model)):
            # Its remedy is a finite chain, which these findings have already turned to.
            return BullwhipError(f"{refusal.cause} So there is no theory of the infinite chain.")
        return attempt(dispersion, self.linear)

    @cached_property
    def long_wave(self) -> LongWave | BullwhipError:
        if isinstance(self.dispersion, BullwhipError):
            return self.dispersion
        return attempt(long_wave, self.linear, self.order)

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
        model = self.linear
        if isinstance(self.dispersion, BullwhipError):
            return []
        parts = [*bulk_slopes(point_of(model).law).values(), *point_of(model).law.delays]
        acting = {symbol for part in parts for symbol in written_out(point_of(model).law, part)[1]}
        return [
            name
            for name, symbol in model.symbols.items()
            if symbol in acting and attempt(variable, model, name) == name
        ]

    @cached_property
    def algebraic_levers(self) -> list[str]:
        """Those whose limits are roots of a polynomial. The others need a slower search."""
        return [
            name for name in self.levers if enters_algebraically(point_of(self.model), name, None)
        ]

    @cached_property
    def limits(self) -> dict[str, StableRange]:
        found = {n: attempt(stable_range, self.model, n, None, self.topology) for n in self._varied}
        return {name: limit for name, limit in found.items() if isinstance(limit, StableRange)}

    @property
    def _varied(self) -> list[str]:
        """The only open parameter, or else the first, the forecast horizon and the quick ones."""
        topology = self.topology
        if topology is None or (isinstance(topology, Ring) and self.is_uniform):
            if self.open:
                return [name for name in self.open if name in self.levers and len(self.open) == 1]
            wanted = set(self.algebraic_levers)
            if not steady_state(
                point_of(self.model).law
            ).implicit:  # Such a state makes a search slow.
                wanted |= {*self.levers[:1], *["tau"] * self.is_supply_chain}
            return [name for name in self.levers if name in wanted][:_MOST_LIMITS]
        # Site by site a search is slow, and only a chain that is unstable needs its answer.
        is_unstable = not self.open and getattr(self.stability, "verdict", None) == "unstable"
        numbers = [
            name for name in self.model.symbols if name not in point_of(self.model).site_values
        ]
        return numbers[:1] if is_unstable and topology.u <= _MOST_SEARCHED else []

    @cached_property
    def experiment(self) -> Experiment:
        from .experiment import Experiment

        return Experiment(self)

    @cached_property
    def check(self) -> Verification | BullwhipError:
        from bullwhip._verify import verify

        if not self.is_uniform:
            return BullwhipError("There is no check on single waves, since this chain has none.")
        return attempt(verify, self.model)

    @cached_property
    def gain_check(self) -> GainCheck | BullwhipError | None:
        """None where there are no gains."""
        found, verdict = self.sites and self.sites.response, self.stability
        if not found or isinstance(found, BullwhipError) or isinstance(verdict, BullwhipError):
            return None
        from .gain_check import check_gains

        return attempt(check_gains, found, -verdict.growth_rate)

    def value(self, expr: sp.Basic | tuple[sp.Basic, ...]) -> Any:
        """An expression's value, or None if it has none with these parameters."""
        found = attempt(self.model.evaluate, expr)
        return None if isinstance(found, BullwhipError) else found
