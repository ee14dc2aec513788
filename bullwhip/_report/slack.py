"""A model without the limits that its steady state keeps clear of, such as a large buffer.

Small deviations never reach them, so the linear theory is the same, and its formulas are short.
"""

from __future__ import annotations

import sympy as sp

from bullwhip._base.errors import BullwhipError
from bullwhip._model.core.model import Model, as_document, point_of
from bullwhip._model.core.steady_state import steady_state, uniform
from bullwhip._model.expressions.printing import _SourcePrinter
from bullwhip._model.expressions.symbols import parameter, place_of, places_in

NOTE = "Near this steady state each Min and Max takes one of its terms, so the others are left out."


class _Printer(_SourcePrinter):
    def _print_Symbol(self, expr: sp.Symbol) -> str:
        if (place := place_of(expr)) is None:
            return super()._print_Symbol(expr)
        text = place._replace(rate=False).symbol.name
        return f"diff({text}, t)" if place.rate else text


def without_slack(model: Model) -> Model:
    """The model itself if it has no Min or Max, or if its values do not settle them all."""
    law = point_of(model).law
    if not any(rate.has(sp.Min, sp.Max) for rate in law.written.values()):
        return model

    def at_rest(term: sp.Expr) -> float:
        known = {p.symbol: sp.S(0) for p in places_in(term) if p.rate}
        term = uniform(law, law.with_inputs(term.xreplace(known)), steady_state(law).values)
        return float(model.evaluate(term))

    def taken(switch: sp.Min | sp.Max) -> sp.Expr:
        values = [at_rest(term) for term in switch.args]
        best = min(values) if isinstance(switch, sp.Min) else max(values)
        if values.count(best) > 1:
            raise BullwhipError("The steady state lies on a kink.")
        return switch.args[values.index(best)]

    def text(rate: sp.Expr) -> str:
        alike = {p.symbol: parameter(p.field) for p in places_in(rate) if p.field in model.symbols}
        rate = rate.xreplace(alike).replace(lambda node: isinstance(node, sp.Min | sp.Max), taken)
        return str(_Printer().doprint(rate))

    try:
        parts = as_document(model)
        parts |= {"equations": {name: text(rate) for name, rate in law.written.items()}, "ends": {}}
        values = parts.pop("params")
        parts |= {"domains": [], "uniform": False}
        left = Model(**parts).symbols
        kept = [bound for name in left for bound in law.domains.bounds.get(name, [])]
        kept += [bound for name in law.fields for bound in law.domains.bounds.get(name, [])]
        kept += [] if law.domains.identity is None else [law.domains.identity]
        parts |= {"domains": kept, "uniform": True}
        bare = Model(**parts)
        return bare.with_params(**{n: v for n, v in values.items() if n in bare.symbols})
    except BullwhipError:
        return model
