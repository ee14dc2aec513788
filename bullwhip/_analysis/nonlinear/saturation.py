"""`saturation`: how large the waves get just past the threshold."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import sympy as sp
import xarray as xr
from numpy.typing import ArrayLike
from sympy.logic.boolalg import Boolean

from bullwhip._analysis.algebra.jets import lowest_terms
from bullwhip._analysis.waves.dispersion import dispersion
from bullwhip._base.errors import BullwhipError, warn
from bullwhip._base.numbers import Array, real_array
from bullwhip._base.results import Printed
from bullwhip._model.core.model import Model, point_of
from bullwhip._model.core.steady_state import uniform
from bullwhip._model.expressions.printing import display, equation, plain
from bullwhip._model.expressions.switches import switches

from .amplitude_equations import modified_kdv
from .kink import Kink, coefficient, kink
from .reduction import TERMS, Term
from .threshold import CUBE, DAMPING, DIFFUSION, DISPERSION, DRIFT, Expansion

_SPREAD = Term(3, 2)  # how z₂ changes with U²


@dataclass(frozen=True, repr=False)
class Saturation(Printed):
    """Kinks between two plateaus: `centre` ± `half_range` · tanh((i − `speed`·t) / `width`).

    That is the conserved `quantity`, to leading order in the distance of `parameter` from its
    `threshold`. A negative speed points upstream. The formulas rely on the `assumptions`, which
    have been checked as far as the model has values, and on long waves being the first to turn.
    """

    model: Model
    quantity: sp.Expr
    parameter: str | None
    threshold: sp.Expr | None
    half_range: sp.Expr
    centre: sp.Expr
    speed: sp.Expr
    width: sp.Expr
    assumptions: tuple[Boolean, ...]
    _spinodal: sp.Expr = field(compare=False)  # the U² at which uniform states turn

    def coexistence(self, values: ArrayLike | None = None) -> xr.Dataset:
        """The plateaus `low` and `high` at these values of the parameter, or NaN if there are none.

        Uniform states are unstable between `neutral_low` and `neutral_high`, to leading order.
        The default values run from the threshold to a quarter past it.
        """
        if self.parameter is None:
            raise BullwhipError(
                "The coexistence curve runs along a parameter that z2 = 0 can be solved for, and "
                "this model has none. Give it one that stands in z2 linearly, such as a rate."
            )
        values = self._past_threshold(self.parameter) if values is None else values
        axis = real_array(values, f"The values of {self.parameter}").ravel()
        steady = uniform(point_of(self.model).law, self.quantity, self.model.steady)
        formulas = [steady, self.centre, self.half_range**2, self._spinodal]
        rows = [
            point_of(self.model).with_values({self.parameter: v}).floats(formulas) for v in axis
        ]
        level, centre, *squares = np.reshape(rows, (-1, 4)).T
        half, inner = (np.sqrt(np.where(square >= 0, square, np.nan)) for square in squares)
        curves = {"low": centre - half, "high": centre + half}
        curves |= {"neutral_low": level - inner, "neutral_high": level + inner}
        return xr.Dataset(
            {name: (self.parameter, curve) for name, curve in curves.items()},
            {self.parameter: axis},
        )

    def _past_threshold(self, name: str) -> Array:
        limit = self.model.evaluate(self.threshold)
        slope = (self.half_range**2).diff(self.model.symbols[name])
        step = np.copysign((abs(limit) or 1) / 4, self.model.evaluate(slope, **{name: limit}))
        # Both curves are parabolas, so squares space the points evenly along them.
        values = limit + step * np.linspace(1e-4, 1, 60) ** 2
        low, high = point_of(self.model).law.domains.interval(name)
        return values[(low < values) & (values < high)]

    def _formulas(self) -> dict[str, sp.Expr]:
        return {
            "half range": self.half_range,
            "centre": self.centre,
            "speed": self.speed,
            "width": self.width,
        }

    def _here(self) -> str:
        point, formulas = point_of(self.model), self._formulas()
        if point.missing([*formulas.values()]):
            return "With parameters open, it is not checked that long waves turn first."
        if not point.floats([self.half_range**2])[0] > 0:
            return "At these values long waves do not grow, so there are no kinks."
        values = zip(formulas, point.floats([*formulas.values()]), strict=True)
        return "At these values: " + ", ".join(f"{n} {v:.4g}" for n, v in values) + "."

    def __str__(self) -> str:
        where = "" if self.parameter is None else f" {self.parameter} = {plain(self.threshold)}"
        return "\n".join(
            [
                f"Kinks of {plain(self.quantity)}, to leading order past the threshold{where}:",
                *(f"  {name} = {plain(formula)}" for name, formula in self._formulas().items()),
                *([f"given {' and '.join(map(plain, self.assumptions))}"] * bool(self.assumptions)),
                self._here(),
            ]
        )

    def _repr_latex_(self) -> str:
        names = ("A", "centre", "speed", "width")
        lines = [*map(equation, map(sp.Symbol, names), self._formulas().values())]
        if self.parameter is not None:
            lines.append(equation(sp.Symbol("threshold"), self.threshold))
        given = [sp.Tuple(*self.assumptions)] if self.assumptions else []
        note = f"A is the half range, to leading order past the threshold. {self._here()}"
        return display([*lines, *given], note)


def saturation(model: Model, parameter: str | None = None) -> Saturation:
    """The kink that the corrections to the modified KdV equation select.

    The threshold is that of `parameter`, by default the first one that z₂ = 0 can be solved for.

    >>> import bullwhip as bw
    >>> chain = bw.supply_chain("A", T=1.1)
    >>> chain.evaluate(bw.saturation(chain).half_range)
    0.5
    """
    expansion = Expansion(model, parameter)
    if reason := expansion.no_threshold or expansion.no_critical_point:
        raise _refusal(reason)
    leading, corrections = modified_kdv(expansion)
    c = dict.fromkeys(TERMS, sp.S(0)) | leading | corrections
    if c[DIFFUSION] == 0 or expansion.value(c[CUBE] * c[DISPERSION]) == 0:
        raise _refusal(f"one of the terms {DIFFUSION}, {DISPERSION} and {CUBE} is missing")
    generic = kink(tuple(t for t in TERMS if t in {*corrections, DAMPING, _SPREAD}))
    values = {coefficient(term): value for term, value in c.items()}
    found = Kink(*(formula.xreplace(values) for formula in generic))

    # Each must be positive, whichever side of the threshold the model is on.
    growth = -c[DIFFUSION]
    spinodal = growth / (3 * c[_SPREAD])
    needs = {
        "the cubic term has the sign that makes pulses, not kinks": -c[CUBE] / c[DISPERSION],
        "the transition is subcritical, so waves jump to a finite size": found.height / growth,
    }
    assumptions = [equation(expansion.curvature, sp.S(0))] * (expansion.curvature != 0)
    for reason, need in needs.items():
        need = lowest_terms(need)
        if (value := expansion.value(need)) is not None and not value > 0:
            raise _refusal(reason)
        if not need.is_number:
            factor, rest = need.as_coeff_Mul()
            assumptions.append((sp.Gt if factor > 0 else sp.Lt)(rest, 0, evaluate=False))
    _warn_of_short_waves(expansion)
    if (room := expansion.value(lowest_terms(found.height / spinodal))) is not None and room < 1:
        warn("The plateaus lie where uniform states are still unstable, so long ones may break up.")

    height, steepness, speed, shift = map(lowest_terms, found)
    _warn_of_switches(expansion, height, shift)
    return Saturation(
        model,
        expansion.quantity,
        expansion.name,
        expansion.threshold,
        half_range=sp.sqrt(height, evaluate=False),
        centre=uniform(point_of(model).law, expansion.quantity, model.steady) + shift,
        speed=speed - expansion.general[DRIFT],
        width=sp.sqrt(1 / steepness, evaluate=False),
        assumptions=tuple(assumptions),
        _spinodal=lowest_terms(spinodal),
    )


def _refusal(reason: str) -> BullwhipError:
    return BullwhipError(
        f"The theory of kinks does not apply, because {reason}. simulate() and bifurcation() "
        "measure the waves of any model."
    )


def _warn_of_short_waves(expansion: Expansion) -> None:
    """Long waves may turn first, and a second band still grow at the model's own values."""
    if point_of(expansion.model).missing([*expansion.general.values()]):
        return
    k = np.linspace(0, np.pi, 721)[1:]
    growing = dispersion(expansion.model).roots(k)[:, 0].real > 0
    if (second := np.flatnonzero(growing[1:] & ~growing[:-1])).size:
        warn(
            f"At these values, short waves from k = {k[second[0] + 1]:.3g} on grow too, which the "
            "kinks know nothing of. The formulas hold closer to the threshold."
        )


def _warn_of_switches(expansion: Expansion, height: sp.Expr, shift: sp.Expr) -> None:
    """The expansion knows only the branch that holds at the steady state, not a capacity beyond."""
    model, law = expansion.model, point_of(expansion.model).law
    if not (expansion.value(height) or 0) > 0:
        return
    steps = list(zip(model.steady.items(), expansion.direction, strict=True))
    levels = 0, shift - sp.sqrt(height), shift + sp.sqrt(height)
    states = [{name: rest + step * U for (name, rest), step in steps} for U in levels]
    for name, rate in law.rates.items():
        for switch in switches(law.expand(rate)):
            at_rest, *plateaus = (expansion.value(uniform(law, switch, s)) or 0 for s in states)
            if any(value * at_rest < 0 for value in plateaus):
                warn(
                    f"The equation of {name} changes its form before the plateaus are reached, "
                    "which the kinks know nothing of. The formulas hold closer to the threshold."
                )
                return
