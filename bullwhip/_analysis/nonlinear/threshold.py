"""The point about which long waves are expanded: where z₂ = 0, and where the flux turns."""

from __future__ import annotations

import math
from functools import cached_property
from itertools import product

import sympy as sp

from bullwhip._analysis.algebra.jets import lowest_terms
from bullwhip._analysis.algebra.polynomials import generators
from bullwhip._analysis.stability.stability import stability
from bullwhip._analysis.stability.stable_range import variable
from bullwhip._analysis.waves.long_wave import long_wave
from bullwhip._analysis.waves.verdict import STABLE
from bullwhip._base.errors import BullwhipError, warn
from bullwhip._model.core.model import Model, point_of
from bullwhip._model.core.point import written_out
from bullwhip._model.core.steady_state import uniform
from bullwhip._model.core.uniformity import require_uniform
from bullwhip._model.expressions.printing import plain
from bullwhip._model.expressions.symbols import is_call

from .reduction import Term, reduction
from .taylor import smooth_rates

DRIFT, DIFFUSION, DISPERSION, DAMPING = (Term(1, n) for n in (1, 2, 3, 4))
SQUARE, CUBE, SKEW = Term(2, 1), Term(3, 1), Term(2, 2)

_BESIDE = 1e-6  # how far from the threshold its two sides are tested, relative to its value
_LONG = 0.1  # the wave number up to which a wave that turns first counts as long
_NEGLIGIBLE = 1e-3  # so that a turning point may be typed with four digits


class Expansion:
    """The long-wave equation of a model, as it stands and at the threshold of one parameter.

    Without a parameter that z₂ can be solved for, the model's own values stand in for the
    threshold. Near it, the two differ only at higher orders.
    """

    def __init__(self, model: Model, name: str | None) -> None:
        long_wave(model)  # It refuses a model without exactly one conserved branch.
        require_uniform(point_of(model))
        self.model = model
        self.quantity, self.general, self.direction = reduction(
            point_of(model).law, smooth_rates(point_of(model))
        )
        for term, coefficient in self.general.items():
            if (value := self.value(coefficient)) is not None and not math.isfinite(value):
                raise BullwhipError(
                    f"The coefficient of {term} is not finite, so the equations have no Taylor "
                    "series of fourth order at this steady state. Move it, or smooth the function."
                )
        self._warn_of_noise()
        self.name, self.threshold = self._solved(name)
        there = {} if self.name is None else {model.symbols[self.name]: self.threshold}
        self.neutral = {t: lowest_terms(c.xreplace(there)) for t, c in self.general.items()}

    def value(self, expr: sp.Expr) -> float | None:
        """None where a parameter is open."""
        point = point_of(self.model)
        return None if point.missing([expr]) else float(point.floats([expr])[0])

    def _warn_of_noise(self) -> None:
        law = point_of(self.model).law
        for noise, rate in product(
            [s for s in law.inputs if s.name in law.noise], law.rates.values()
        ):
            slope = uniform(law, law.expand(rate).diff(noise), self.model.steady)
            if self.value(slope) != 0:
                warn(
                    f"The noise {noise} is left out. It blurs the kinks and can move the "
                    "threshold, so compare with simulate() unless it is small."
                )
                return

    def _solved(self, name: str | None) -> tuple[str | None, sp.Expr | None]:
        """The first parameter that stands in a factor of z₂ linearly, and its value at z₂ = 0."""
        model, law = self.model, point_of(self.model).law
        inside = {*generators(self.general.values())} - {*model.symbols.values()}
        fixed = set(written_out(law, sp.Tuple(*inside, *model.steady.values()))[1])
        if law.domains.identity is not None:
            fixed |= law.domains.identity.free_symbols
        sums = [factor for factor in _factors(self.general[DIFFUSION]) if factor.is_Add]
        for candidate in model.symbols if name is None else [variable(model, name)]:
            symbol = model.symbols[candidate]
            holding = [factor for factor in sums if factor.has(symbol)]
            if symbol in fixed or len(holding) != 1:
                continue
            if not (slope := holding[0].diff(symbol)).has(symbol) and self.value(slope) != 0:
                return candidate, lowest_terms(-holding[0].xreplace({symbol: 0}) / slope)
        if name is not None:
            raise BullwhipError(
                f"z2 = {plain(self.general[DIFFUSION])} cannot be solved for {name}. Name a "
                "parameter that stands in it linearly and leaves the steady state alone, or none."
            )
        return None, None

    @cached_property
    def curvature(self) -> sp.Expr:
        """What vanishes at the turning point: W''(N0) if that is a factor of the square's term."""
        calls = [f for f in _factors(self.general[SQUARE]) if is_call(f) and sum(f.orders) == 2]
        if len(calls) != 1:
            return self.general[SQUARE]
        # The square may also vanish through another of its factors.
        others = self.value(lowest_terms(self.neutral[SQUARE] / calls[0]))
        return calls[0] if others != 0 else self.general[SQUARE]

    @cached_property
    def not_stable(self) -> str | None:
        if point_of(self.model).missing([*self.general.values()]):
            return None
        verdict = stability(self.model).verdict
        return None if verdict == STABLE else f"the steady state is {verdict}"

    @cached_property
    def no_threshold(self) -> str | None:
        """Why long waves are not the first to turn, or None if they are or values are open."""
        try:
            return self._first_to_turn()
        except _Open:
            return None

    def _known(self, expr: sp.Expr) -> float:
        if (value := self.value(expr)) is None:
            raise _Open
        return value

    def _first_to_turn(self) -> str | None:
        damping = self._known(self.neutral[DAMPING])
        if self.name is None:
            return None if damping < 0 else "shorter waves are not damped (z4 ≥ 0)"
        name, limit = self.name, self._known(self.threshold)
        low, high = point_of(self.model).law.domains.interval(name)
        if not low < limit < high:
            return f"long waves turn at {name} = {limit:.6g}, which is outside the domain of {name}"
        step = _BESIDE * (abs(limit) or 1)
        sides = [self.model.with_params(**{name: limit + h}) for h in (-step, step)]
        if point_of(sides[0]).missing([*self.general.values()]):
            raise _Open
        results = [stability(side) for side in sides]
        where = f"right beside {name} = {limit:.6g}, where long waves turn,"
        for result in results:
            if result.verdict != STABLE and (result.wavenumber or 0) > _LONG:
                return (
                    f"a short wave goes unstable first: {where} waves {result.wavelength:.4g} "
                    f"sites long (k = {result.wavenumber:.6g}) "
                    + ("already grow" if result.growth_rate > 0 else "do not decay")
                )
        if damping >= 0 or all(result.verdict != STABLE for result in results):
            return f"another mode goes unstable first: {where} the model is stable on neither side"
        return None

    @cached_property
    def no_critical_point(self) -> str | None:
        """Why the steady state is not where the modified KdV equation holds, or None."""
        try:
            square, cube, skew, dispersion = (
                self._known(self.neutral[term]) for term in (SQUARE, CUBE, SKEW, DISPERSION)
            )
        except _Open:
            square, cube, skew, dispersion = self.value(self.curvature) or 0, 1, 0, 1
        # Each is measured against the terms that shape a kink one site wide.
        if abs(square) > _NEGLIGIBLE * math.sqrt(abs(cube * dispersion)):
            value = self.value(self.curvature) or square
            return (
                "the steady state is away from the turning point: "
                f"{plain(self.curvature)} is {value:.6g}, not 0"
            )
        if abs(skew) > _NEGLIGIBLE * math.sqrt(abs(cube * dispersion)):
            return (
                "the neutral line does not turn where the flux does, since the term "
                f"{SKEW} has the coefficient {skew:.6g}, not 0"
            )
        return None


class _Open(Exception):
    """A check needs a parameter that has no value."""


def _factors(expr: sp.Expr) -> list[sp.Expr]:
    """Those of the numerator."""
    return list(sp.Mul.make_args(sp.numer(sp.factor_terms(expr) if expr.is_Add else expr)))
