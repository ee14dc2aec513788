"""Whether a root z = 0 at k = 0 stems from a conserved total, or only from a vanishing slope."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
import sympy as sp

from bullwhip._base.errors import BullwhipError
from bullwhip._model.core.law import Law
from bullwhip._model.core.point import Point
from bullwhip._model.core.steady_state import uniform

from .characteristic_polynomial import Pinned, form_of, pinned


def conserves(point: Point) -> bool:
    """A conserved total leaves the uniform equations singular off the steady state too."""
    count = form_of(point).conserved
    if not count:
        return True
    state, rates = _uniform_rates(point.law, pinned(point))
    if len(point.law.fields) - len(rates) >= count or point.site_values:
        return True
    try:
        nearby = point.steady() + 0.01 * np.sqrt(np.arange(2, len(state) + 2))
        there = dict(zip(state, map(sp.Rational, nearby.tolist()), strict=True))
        slopes = point.floats([rate.diff(x).xreplace(there) for rate in rates for x in state])
    except BullwhipError:
        return True
    if not np.isfinite(slopes).all():
        return True
    rank = np.linalg.matrix_rank(slopes.reshape(len(rates), -1), rtol=1e-12)
    return bool(len(state) - rank >= count)


@lru_cache(maxsize=256)
def _uniform_rates(law: Law, fixed: Pinned) -> tuple[list[sp.Symbol], list[sp.Expr]]:
    """A symbol for each field, and those equations of a uniform state that do not vanish."""
    state = {name: sp.Dummy(name, real=True) for name in law.fields}
    rates = (uniform(law, rate, state).xreplace(dict(fixed)) for rate in law.rates.values())
    return list(state.values()), [rate for rate in rates if rate != 0]
