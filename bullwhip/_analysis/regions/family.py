"""A model's characteristic polynomial with some parameters fixed, and the ranges of the others."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import cached_property
from itertools import permutations

import sympy as sp
from flint import fmpq
from sympy.logic.boolalg import Boolean

from bullwhip._analysis.algebra.boxes import POSITIVE, Range
from bullwhip._analysis.algebra.elimination import TooLarge, small_product
from bullwhip._analysis.algebra.polynomials import Poly
from bullwhip._analysis.waves.characteristic_polynomial import (
    FIRST_GENERATOR,
    Characteristic,
    linearised,
    pinned,
    require_no_delay,
    rounded,
)
from bullwhip._analysis.waves.conservation import always_conserves, conservation_needs
from bullwhip._analysis.waves.routh_hurwitz import COS, reduced_minors, without_conserved
from bullwhip._base.errors import BullwhipError
from bullwhip._model.core.open_values import open_value_name
from bullwhip._model.core.point import Point, written_out
from bullwhip._model.core.steady_state import steady_assumptions, steady_state
from bullwhip._model.expressions.exact_values import is_finite, sign
from bullwhip._model.expressions.printing import equation, latex, plain
from bullwhip._model.expressions.symbols import calls_in, is_call, k, look_up, parameter

from .ranges import enclosure, range_of
from .writing import Writer


def known_name(point: Point, name: object) -> str:
    """The name of a parameter, or of an open function's slope. Any other is refused."""
    return open_value_name(point.law, name) or look_up("parameter", name, point.law.parameters)


def rounding_note(constants: Sequence[sp.Expr]) -> list[str]:
    """A line that says which irrational values were rounded, if any was."""
    if not constants:
        return []
    return [f"({', '.join(map(plain, constants))}: irrational, and rounded to about 20 digits)"]


def rounding_row(constants: Sequence[sp.Expr]) -> list[str]:
    """The same in LaTeX."""
    if not constants:
        return []
    return [
        rf"\text{{with }}{', '.join(map(latex, constants))}\text{{ rounded to about 20 digits}}"
    ]


def _in_root(poly: Poly, own: int, other: int, side: int) -> Poly:
    """With r² for the variable `own` and `other`·r^side for `other`, times a power of r."""
    terms = [(list(powers), value) for powers, value in poly.terms()]
    for powers, _ in terms:
        powers[own] = 2 * powers[own] + side * powers[other]
    lowest = min(powers[own] for powers, _ in terms)
    for powers, _ in terms:
        powers[own] -= lowest
    return poly.context().from_dict({tuple(powers): value for powers, value in terms})


class Family:
    """The models that differ from a point only in the parameters that are not `fixed`.

    Attributes
    ----------
    poly
        The characteristic polynomial, with the rational values put in.
    names, box
        What each variable of a Routh–Hurwitz minor stands for, and its range.
    constants
        The variables that are fixed at an irrational value, each with a rational next to it.
    is_closed
        Whether the last minor must be positive at k = 0 too, as it must for one conserved branch.
    premises
        What the derivation takes for granted, such as a delay of 0.
    """

    def __init__(self, point: Point, fixed: Collection[str], eliminate: bool = True) -> None:
        self.point = point
        self.fixed = fixed
        self.time = point.law.time
        self.form: Characteristic = linearised(point, eliminate)
        require_no_delay(point, "The Routh–Hurwitz criterion")
        self.conserved = linearised(point).conserved
        self.is_closed = self.conserved <= 1
        for name in fixed:
            if name not in point.values:
                raise BullwhipError(
                    f"{name} has no value to be fixed at.",
                    f"Give it one, as in with_params({name}=1).",
                )
        self.values = {parameter(name): point.values[name] for name in fixed}
        self.names = [sp.S(0), sp.cos(k), *map(self._with_values, self.form.generators)]
        self.box = [Range(), Range(fmpq(-1), fmpq(1), True, True)]
        self.constants: dict[int, fmpq] = {}
        rationals = {}
        for n, generator in enumerate(self.form.generators):
            if FIRST_GENERATOR + n in self.form.lags:
                value = fmpq(1)
            elif self.open_in(generator):
                self.box.append(range_of(point.law, generator, self.values))
                continue
            else:
                [value] = point.accurate([generator])
            if not is_finite(value):
                raise BullwhipError(
                    f"{plain(generator)} has no finite value here.", "Check the parameters."
                )
            self.box.append(enclosure(value))
            if isinstance(value, fmpq) or not sign(value):
                rationals[n] = rounded(value)
            else:
                self.constants[FIRST_GENERATOR + n] = rounded(value)
        self.poly = self.form.with_values(rationals)

    def take_square_roots(self) -> None:
        """Where a positive parameter p also acts through c·√p or c/√p, let it act through √p alone.

        The variable of p then stands for √p, and that of the other term for the constant c.
        """
        for own, other in permutations(range(FIRST_GENERATOR, len(self.names)), 2):
            p = self.names[own]
            if not p.is_Symbol or self.box[own].signs != POSITIVE:
                continue
            c, exponent = self.names[other].as_coeff_exponent(p)
            if abs(exponent) != sp.S.Half or not c.is_number:
                continue
            self.poly = _in_root(self.poly, own, other, int(2 * exponent))
            [value] = self.point.accurate([c])
            self.names[own], self.names[other] = sp.sqrt(p), c
            self.box[own] = range_of(self.point.law, sp.sqrt(p), self.values)
            self.box[other] = enclosure(value)
            if isinstance(value, fmpq):
                self.poly = self.poly.subs({other: value})
            else:
                self.constants[other] = rounded(value)

    def _with_values(self, generator: sp.Expr) -> sp.Expr:
        """A slope such as V'(b) keeps its name, by which it may take a value."""
        return generator if calls_in(generator) else generator.xreplace(self.values)

    def open_in(self, expr: sp.Expr) -> set[str]:
        """The names on which an expression's value depends, and which are not fixed."""
        law = self.point.law
        needs = written_out(law, expr).needs - steady_state(law).implicit.keys()
        return {symbol.name for symbol in needs}.difference(self.fixed)

    @property
    def held(self) -> list[tuple[sp.Expr, sp.Expr]]:
        """What is open, and yet must keep its value for the theory to hold, such as a delay."""
        taken = [*pinned(self.point), *((delay, sp.S.Zero) for delay in self.form.delays)]
        return [(left, right) for left, right in taken if self.open_in(left.xreplace(self.values))]

    @property
    def premises(self) -> list[Boolean]:
        stated = [equation(left, right) for left, right in self.held]
        return stated + list(steady_assumptions(self.point.law))

    def writer(self, first: str | None = None) -> Writer:
        """Solves for `first` if it can, then for the parameters in their order, then for slopes."""
        preferred = [first, *self.point.law.parameters]

        def rank(n: int) -> int:
            name = plain(self.names[n])
            return preferred.index(name) if name in preferred else len(preferred)

        named = (n for n, name in enumerate(self.names) if name.is_Symbol or is_call(name))
        unknowns = sorted((n for n in named if n not in self.constants), key=rank)
        return Writer(self.names, self.box, unknowns)

    @cached_property
    def conserves(self) -> bool | None:
        """Whether each root z = 0 at k = 0 has a conserved total. None if the parameters decide."""
        return always_conserves(self.point, self.values)

    @cached_property
    def must_vanish(self) -> list[sp.Expr]:
        """Where the parameters decide that: the terms that are all 0 exactly where it is so."""
        needs = conservation_needs(self.point, self.values) if self.conserves is None else []
        if needs is None:
            raise TooLarge("the parameters decide whether a total is conserved")
        return needs

    @cached_property
    def tests(self) -> list[Poly]:
        """Given `must_vanish`, the model is stable exactly where all are positive.

        Only the last one holds cos k.
        Hermite's matrix is positive definite for all waves if it is so for one, and its
        determinant never vanishes. So the other minors are needed at one wave only.
        """
        if self.conserves is False:
            return [0 * self.poly]
        *others, last = reduced_minors(self.poly, self.conserved, self.time, small_product)
        if self.is_closed:
            return [*(minor.subs({COS: 1}) for minor in others), last]
        at_rest = without_conserved(self.poly, self.conserved, self.time)
        uniform = reduced_minors(at_rest, 0, self.time, small_product)
        return [*uniform, *(minor.subs({COS: -1}) for minor in others), last]
