"""The stable values of a parameter, where no algebra lists their edges.

That is so inside a function, as for N0 in W'(N0), with delays, and off the uniform ring. Then a
margin of stability is sampled, and each local extreme of it is followed, in case it crosses 0.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

from bullwhip._analysis.finite.spectrum import has_waves
from bullwhip._analysis.numeric.outcomes import STABLE, UNDECIDED, UNSTABLE
from bullwhip._analysis.waves.characteristic_polynomial import characteristic_of, is_delayed
from bullwhip._analysis.waves.verdict import decide
from bullwhip._base.errors import BullwhipError
from bullwhip._model.core.point import Point
from bullwhip._model.core.topology import Line, Topology
from bullwhip._model.expressions.exact_values import TooManyDigits, to_float
from bullwhip._model.sites.network import Network

from .edges import Interval, Span, exact_bound, simple_value
from .margins import FAINT, UNDEFINED, Margin, long_wave_margin, margin
from .samples import EXACT, NUMERICAL, ONE_WAY_LINE, Density, samples
from .sign_changes import NO_THEORY, SignChanges, Stretch

# How far inside an edge a verdict confirms it, as a share of the interval or of the parameter's
# size. Nearer, the verdict may be undecided; farther, a larger error of the edge would pass.
_CONFIRMING_STEP = 1e-3


class SampledSearch:
    """Finds stable intervals from the sign of a margin of stability.

    `stable` also fills `undefined` and `undecided`: the stretches without a linear theory, and
    those without a verdict.
    """

    def __init__(self, point: Point, name: str, low: float, high: float) -> None:
        self.point = point
        self.name = name
        self.bounds = (low, high)
        present = point.params[name]
        if present is not None and low < present < high:
            self.centre = present
        else:
            self.centre = to_float(simple_value(exact_bound(low), exact_bound(high)))
        self.undefined: list[Interval] = []
        self.undecided: list[Interval] = []
        self._errors: dict[float, BullwhipError] = {}

    def stable(self, topology: Topology | None) -> list[Span]:
        """The stable intervals on these sites, or on the infinite chain."""
        density = self._density(topology)
        stretches, blurred = self._search(lambda point: margin(point, topology), density)
        stable = _spans(stretches, STABLE)
        self.undefined = [span.interval for span in _spans(stretches, NO_THEORY)]
        self.undecided = [span.interval for span in _spans(stretches, UNDECIDED)]
        for value in blurred:
            nearest = min(_edge_values(stable), key=lambda edge: abs(edge - value))
            self.undecided.append((min(value, nearest), max(value, nearest)))
        if not self.point.law.delays:
            return stable

        onsets = _edge_values(_spans(stretches, UNSTABLE))
        confirmed = []
        for span in stable:
            if self._is_confirmed(span.interval, onsets, topology):
                confirmed.append(span)
            else:
                self.undecided.append(span.interval)
        self.undecided.sort()
        return confirmed

    def long_wave_stable(self) -> list[Span] | None:
        """The intervals that pass the long-wave test, or None if it does not apply."""
        if characteristic_of(self.point).conserved != 1:
            return None
        density = NUMERICAL if self.point.law.delays else EXACT
        stretches, _ = self._search(long_wave_margin, density)
        return _spans(stretches, STABLE)

    def _at(self, value: float) -> Point:
        return self.point.with_values({self.name: value})

    def _density(self, topology: Topology | None) -> Density:
        law = self.point.law
        sites_alike = not self.point.site_values and (law.definition.uniform or topology is None)
        if law.delays or not sites_alike or isinstance(topology, Network):
            return NUMERICAL
        if isinstance(topology, Line):
            looks_both_ways = all(law.reach)
            return NUMERICAL if looks_both_ways else ONE_WAY_LINE
        return EXACT

    def _search(
        self, measure: Callable[[Point], Margin], density: Density
    ) -> tuple[list[Stretch], list[float]]:
        """The stretches of one margin, and the undecided values that lie beside their edges."""

        @cache
        def margin_at(value: float) -> Margin:
            try:
                return measure(self._at(value))
            except TooManyDigits:
                return FAINT
            except BullwhipError as error:
                self._errors[value] = error
                return UNDEFINED

        values = samples(self.point, self.name, self.centre, self.bounds, density)
        values = [x for x in values if margin_at(x) is not FAINT]
        if all(margin_at(x) is UNDEFINED for x in values):
            if self.centre in self._errors:
                raise self._errors[self.centre]
            raise BullwhipError(
                f"The model has no usable linear theory for any {self.name} that was tried.",
                "Check the other parameters and the bounds.",
            )
        changes = SignChanges(margin_at, self.centre, numerical=density is NUMERICAL)
        stretches = changes.stretches(values, self.bounds)
        return stretches, changes.blurred

    def _is_confirmed(
        self, interval: Interval, onsets: list[float], topology: Topology | None
    ) -> bool:
        """With delays, a margin sees only some waves. The verdict near each onset sees them all."""
        low, high = interval
        size = abs(self.centre) if self.centre else 1.0
        step = _CONFIRMING_STEP * min(high - low, size)
        values = []
        if low in onsets:
            values.append(low + step)
        if high in onsets:
            values.append(high - step)
        if not values and low < self.centre < high:
            values.append(self.centre)
        u = None if topology is None else topology.u
        return all(
            decide(point, u).verdict == STABLE
            for point in map(self._at, values)
            if has_waves(point, topology) and is_delayed(point)
        )


def _spans(stretches: list[Stretch], kind: str) -> list[Span]:
    return [stretch.span for stretch in stretches if stretch.kind == kind]


def _edge_values(spans: list[Span]) -> list[float]:
    return [value for span in spans for value in span.interval]
