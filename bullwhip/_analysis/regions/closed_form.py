"""The stability condition without k.

Each factor of the last Routh–Hurwitz minor must keep its sign on −1 ≤ cos k ≤ 1. For one that is
at most quadratic, a formula says when it does. For any other, the plane of two combinations of
the parameters is cut into cells.
"""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from bullwhip._analysis.algebra.boxes import NEGATIVE, POSITIVE, ZERO, Range, signs_of_factor
from bullwhip._analysis.algebra.elimination import TooLarge, small_product
from bullwhip._analysis.algebra.inequalities import (
    FALSE,
    Formula,
    all_of,
    any_of,
    has_sign,
    inequalities_in,
    simplified,
)
from bullwhip._analysis.algebra.polynomials import Poly, by_power, fraction, generators
from bullwhip._analysis.waves.routh_hurwitz import COS

from .combinations import Combined
from .family import Family
from .plane import Plane
from .ranges import range_of


class ClosedForm:
    """Derives `formula`, or raises `TooLarge`. It is solved for `first` where that is possible.

    `rounded` lists the irrational constants that had to be replaced by fractions.
    """

    def __init__(self, family: Family, first: str | None = None) -> None:
        self.family = family
        self.writer = family.writer(first)
        self.rounded: list[sp.Expr] = []
        self._anchor = {COS: 1 if family.is_closed else -1}  # a wave at which no test may vanish
        conserving = [self._vanishes(term) for term in family.must_vanish]
        *others, self._last = family.tests
        self._given = simplified(all_of([*conserving, *map(has_sign, others)]), family.box)
        waves = FALSE if self._given == FALSE else self._on_all_waves()
        self.formula = self.writer.written(simplified(all_of([self._given, waves]), family.box))

    def _vanishes(self, term: sp.Expr) -> Formula:
        """That a term in the parameters is 0."""
        context = self.family.poly.context()
        variables = dict(zip(self.family.names, context.gens(), strict=True))
        del variables[sp.S.Zero]  # It only holds the place of z.
        if all(part in variables for part in generators([term])):
            top, _ = fraction(term, variables, context.constant(1))
            return has_sign(top, ZERO)
        if 0 not in range_of(self.family.point.law, term, {}).signs:
            return FALSE
        return sp.Eq(term.as_coeff_Mul()[1], 0, evaluate=False)

    def _on_all_waves(self) -> Formula:
        """That the last test is positive."""
        factors = [
            factor
            for factor, _ in self._last.factor()[1]
            if factor.degrees()[COS] and 0 in signs_of_factor(factor, self.family.box)
        ]
        at_anchor = self._last.subs(self._anchor)
        if at_anchor.is_zero() or not factors:
            return has_sign(at_anchor)
        parts = []
        for factor in factors:
            cofactor = at_anchor / factor.subs(self._anchor)
            positive = self._quadratic if factor.degrees()[COS] <= 2 else self._in_plane
            parts.append(positive(cofactor, factor))
        return all_of(parts)

    def _quadratic(self, cofactor: Poly, factor: Poly) -> Formula:
        """That cofactor · factor is positive.

        With y = tan²(k/2), the factor is a positive multiple of A + B·y + C·y², for y from 0 to ∞.
        That is positive if A > 0 and C > 0, and either B ≥ 0 or B² < 4AC. No leading coefficient
        has to differ from 0.
        """
        parts = by_power(factor, COS)
        a0, a1, a2 = (parts.get(j, 0 * factor) for j in range(3))
        A, B, C = a0 + a1 + a2, 2 * (a0 - a2), a0 - a1 + a2
        at_longest = POSITIVE if self.family.is_closed else POSITIVE | ZERO
        ends = [has_sign(cofactor * A, at_longest), has_sign(cofactor * C)]
        if a2.is_zero():
            return all_of(ends)
        no_root = has_sign(4 * small_product(A, C) - small_product(B, B))
        return all_of([*ends, any_of([has_sign(cofactor * B, POSITIVE | ZERO), no_root])])

    def _in_plane(self, cofactor: Poly, factor: Poly) -> Formula:
        """That cofactor · factor is positive, for a factor of any degree."""
        cases = []
        for side, allowed in (1, POSITIVE), (-1, NEGATIVE):
            same_side = has_sign(cofactor, allowed)
            ends = [has_sign(side * factor.subs({COS: x}), POSITIVE | ZERO) for x in (1, -1)]
            facts = inequalities_in(self._given)
            if simplified(all_of([same_side, *ends]), self.family.box, facts) != FALSE:
                cases.append(all_of([same_side, self._plane(side * factor).formula()]))
        return any_of(cases)

    def _plane(self, factor: Poly) -> Plane:
        family = self.family
        whole = Combined([factor], family.names, family.box)
        combined = self._combined(whole)
        constants = {n: family.constants[n] for n in whole.variables if n in family.constants}
        if len(combined.variables) > 2 and constants:
            combined = self._combined(whole.rounded(constants))
            self.rounded += [family.names[n] for n in constants]
        variables = combined.variables
        if len(variables) > 2:
            raise TooLarge(
                f"a condition has degree {factor.degrees()[COS]} in cos(k), and the parameters "
                f"enter it through {len(variables)} combinations"
            )
        # The boundary is simplest as a function that gives the variable of the lower degree.
        degrees = combined.polys[0].degrees()
        variables = sorted(self._in_order(variables), key=lambda n: degrees[n])
        while len(variables) < 2:
            combined = combined.with_variable(sp.Dummy(), Range())
            variables.append(len(combined.names) - 1)
        return Plane(combined, variables[1], variables[0], family.is_closed)

    def _combined(self, whole: Combined) -> Combined:
        """In as few variables as products, and if need be sums, allow."""

        def with_products(polys: Combined) -> Combined:
            # A variable that may vanish can lead a product, but seldom stand behind its leader.
            order = self._in_order(polys.variables)
            return polys.with_products(sorted(order, key=lambda n: 0 not in polys.box[n].signs))

        combined = with_products(whole)
        return combined if len(combined.variables) <= 2 else with_products(whole.with_sums())

    def _in_order(self, variables: Sequence[int]) -> list[int]:
        others = sorted(variables, key=lambda n: n in self.family.constants)
        return [n for n in dict.fromkeys([*self.writer.unknowns, *others]) if n in variables]
