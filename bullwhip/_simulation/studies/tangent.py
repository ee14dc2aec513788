"""A model with its tangent equations, as one larger model that simulates like any other."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from itertools import count, islice

import numpy as np
import sympy as sp

from bullwhip._base import limits
from bullwhip._base.errors import BullwhipError, warn
from bullwhip._model.core.law import Law, law_of
from bullwhip._model.core.model import Model, model_at, point_of
from bullwhip._model.core.notation_record import Notation
from bullwhip._model.core.point import Point
from bullwhip._model.expressions.printing import plain
from bullwhip._model.expressions.substitution import substitute
from bullwhip._model.expressions.switches import depends_on_state, switches
from bullwhip._model.expressions.symbols import place_of
from bullwhip._model.notation.writing import equation_text

# A rate is evaluated this far to either side of a switch, with enough digits to tell the sides
# apart. A continuous rate then differs by far less than the least jump.
_ASIDE = sp.Rational(1, 10**30)
_DIGITS = 40
_LEAST_JUMP = 1e-12  # relative. A smaller one may come from values that were typed as floats.


def with_tangent(model: Model) -> Model:
    """The model's fields, followed by an infinitesimal change of each. Site u+1 has none.

    For dx/dt = f(x), the changes follow the variational equations d(δx)/dt = f′(x) · δx.
    """
    point = point_of(model)
    law = point.law
    if 2 * len(law.fields) > limits.FIELDS:
        raise BullwhipError(
            f"With its tangent equations this model has {2 * len(law.fields)} fields, past the "
            f"limit of {limits.FIELDS}.",
            "Spread like fields over the sites of a Ring.",
        )
    _require_continuous(point)
    equations, ends = _tangent_texts(law)
    old = law.definition
    definition = old._replace(
        equations=(*old.equations, *equations.items()),
        ends=(*old.ends, *ends.items()),
        steady=(*old.steady, *((name, "0") for name in equations)),
        notation=Notation(parameters=old.notation.parameters),
    )
    return model_at(Point(law_of(definition), point.values, point.site_values))


@lru_cache(maxsize=64)
def _tangent_texts(law: Law) -> tuple[dict[str, str], dict[str, str]]:
    """The equations of the changes and their rules for the ends, under names that are free."""
    candidates = (f"delta{n}" for n in count(1))
    free = (name for name in candidates if name not in str(law.definition))
    names = dict(zip(law.fields, islice(free, len(law.fields)), strict=True))

    def texts(equations: Mapping[str, sp.Expr]) -> dict[str, str]:
        return {
            names[field]: equation_text(_variation(law.expand(rate), names), law.scope)
            for field, rate in equations.items()
        }

    return texts(law.written), texts(law.written_ends)


def _variation(node: sp.Expr, names: Mapping[str, str]) -> sp.Expr:
    """By the chain rule, so that a function of a long sum is differentiated only once."""
    if not depends_on_state(node) or isinstance(node, sp.Heaviside | sp.sign):
        return sp.S(0)
    if node.is_Symbol:
        place = place_of(node)
        assert place is not None
        return place._replace(field=names[place.field]).symbol if place.field in names else sp.S(0)
    if node.is_Add:
        return sp.Add(*(_variation(arg, names) for arg in node.args))
    if isinstance(node, sp.Piecewise):
        return sp.Piecewise(*((_variation(piece, names), when) for piece, when in node.args))
    terms = []
    for n, arg in enumerate(node.args):
        change = _variation(arg, names)
        if change != 0:
            x = sp.Dummy(real=True)
            slope = node.func(*node.args[:n], x, *node.args[n + 1 :]).diff(x)
            term = sp.powsimp(slope).xreplace({x: arg}) * change
            is_radicand = node.is_Pow and n == 0 and not node.exp.is_integer
            if is_radicand and arg.has(sp.Min, sp.Max):  # Where it is cut off at 0, term is 0/0.
                term = sp.Piecewise((term, arg > 0), (0, True))
            terms.append(term)
    return sp.Add(*terms)


def _require_continuous(point: Point) -> None:
    """Passing a jump shifts nearby orbits by an amount that no slope tells of."""
    law = point.law
    parameters = {
        law.parameters[name]: sp.Rational(np.ravel(value)[0])
        for name, value in point.params.items()
        if value is not None
    }
    for name, written in (*law.written.items(), *law.written_ends.items()):
        rate = law.expand(written)
        # Arbitrary values, at which a jump is unlikely to have the height 0.
        others = sorted(rate.free_symbols - parameters.keys(), key=str)
        arbitrary = {symbol: sp.Rational(37 + 11 * n, 53) for n, symbol in enumerate(others)}
        for switch in switches(rate, (sp.Piecewise, sp.Heaviside, sp.sign)):
            jumps = _jumps(rate, switch, parameters | arbitrary)
            where = f"where {plain(switch)} passes 0"
            if jumps is None:
                warn(
                    f"The equation of {name} may jump {where}. If it does, the exponents miss "
                    "that stretching."
                )
            elif jumps:
                raise BullwhipError(
                    f"The equation of {name} jumps {where}, so its tangent equations do not hold "
                    "there.",
                    "Smooth the jump, for example by tanh.",
                )


def _jumps(rate: sp.Expr, switch: sp.Expr, values: dict[sp.Symbol, sp.Expr]) -> bool | None:
    """Whether the rate jumps where the switch passes 0. None if no such state can be found.

    One is sought by varying a field in which the switch is linear.
    """
    for x in sorted(filter(depends_on_state, switch.free_symbols), key=str):
        along = substitute(switch, {s: value for s, value in values.items() if s != x})
        slope = along.diff(x)
        if slope.is_number and slope != 0:
            root = -along.xreplace({x: 0}) / slope
            below = substitute(rate, values | {x: root - _ASIDE}).evalf(_DIGITS)
            above = substitute(rate, values | {x: root + _ASIDE}).evalf(_DIGITS)
            if below.is_real and above.is_real:
                return bool(abs(above - below) > _LEAST_JUMP * (1 + abs(above)))
    return None
