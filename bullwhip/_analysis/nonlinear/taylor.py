"""The equations as Taylor polynomials about the steady state."""

from __future__ import annotations

from collections import Counter
from itertools import combinations_with_replacement
from math import factorial, prod

import sympy as sp

from bullwhip._base.errors import BullwhipError
from bullwhip._model.core.law import Law
from bullwhip._model.core.open_values import with_short_slopes
from bullwhip._model.core.point import Point
from bullwhip._model.core.steady_state import at_uniform_state, steady_state
from bullwhip._model.expressions.exact_values import Value, sign
from bullwhip._model.expressions.printing import plain
from bullwhip._model.expressions.substitution import substitute
from bullwhip._model.expressions.switches import depends_on_state, switches
from bullwhip._model.expressions.symbols import KINKS

DEGREE = 4  # (U⁴)_x is the highest power in the corrections to the modified KdV equation.


class Taylor:
    """`rates` are polynomials in the neighbours' deviations and in the keys of `inner`.

    Each key of `inner` stands for the deviation of a function's argument, which is again such a
    polynomial in the keys before it. Nothing is multiplied out, so a wide stencil costs little.
    """

    def __init__(self, law: Law, rates: tuple[sp.Expr, ...]) -> None:
        self.law = law
        self._state = steady_state(law).values
        self.inner: dict[sp.Symbol, sp.Expr] = {}
        self.rates = [self._expanded(rate) for rate in rates]

    def _at_rest(self, expr: sp.Expr) -> sp.Expr:
        at_rest = with_short_slopes(self.law, at_uniform_state(self.law, expr, self._state))
        return at_rest.xreplace(self.law.domains.elimination)

    def _expanded(self, node: sp.Expr) -> sp.Expr:
        """The expression as a polynomial, with an entry in `inner` for each function's argument."""
        if not depends_on_state(node):
            return self._at_rest(node)
        if node.is_Symbol:
            return self._at_rest(node) + node
        if node.is_Add or node.is_Mul:
            return node.func(*map(self._expanded, node.args))

        stand_ins = {arg: sp.Dummy(real=True) for arg in node.args if depends_on_state(arg)}
        for arg, stand_in in stand_ins.items():
            self.inner[stand_in] = self._expanded(arg)
        outer = node.func(*(stand_ins.get(arg, arg) for arg in node.args))
        arguments = {stand_in: arg for arg, stand_in in stand_ins.items()}
        terms = [self._at_rest(node)]
        for degree in range(1, DEGREE + 1):
            for by in combinations_with_replacement(arguments, degree):
                slope = self._at_rest(outer.diff(*by).xreplace(arguments))
                factorials = prod(factorial(count) for count in Counter(by).values())
                terms.append(slope * sp.Mul(*by) / factorials)
        return sp.Add(*terms)


def smooth_rates(point: Point) -> tuple[sp.Expr, ...]:
    """The equations, with each switch replaced by the branch that holds near the steady state."""
    law = point.law
    law.require_sizes()
    state = steady_state(law).values

    def at_rest(expr: sp.Basic) -> sp.Basic:
        return at_uniform_state(law, expr, state)

    def value(expr: sp.Basic) -> Value:
        return point.accurate([at_rest(expr)])[0]

    def branch(node: sp.Expr) -> sp.Expr:
        if isinstance(node, sp.Piecewise):
            return next((piece for piece, when in node.args if value(when)), sp.nan)
        if isinstance(node, sp.Min):
            return min(node.args, key=value)
        if isinstance(node, sp.Max):
            return max(node.args, key=value)
        side = sign(value(node.args[0]))
        return side * node.args[0] if isinstance(node, sp.Abs) else node.func(side)

    for name, rate in law.rates.items():
        for switch in switches(law.expand(rate)):
            if not point.missing([at_rest(switch)]) and not sign(value(switch)):
                raise BullwhipError(
                    f"The equation of {name} changes its form right at the steady state, where "
                    f"{plain(switch)} passes 0, so it has no Taylor series there.",
                    "Move the steady state off that point, or smooth the function.",
                )

    def is_switch(node: sp.Basic) -> bool:
        return isinstance(node, KINKS) and depends_on_state(node)

    no_inputs = dict.fromkeys(law.inputs, sp.S(0))
    return tuple(
        substitute(rate, no_inputs).replace(is_switch, branch) for rate in law.rates.values()
    )
