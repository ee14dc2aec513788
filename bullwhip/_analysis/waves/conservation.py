"""Whether a root z = 0 at k = 0 stems from a conserved total, or only from a vanishing slope."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
import sympy as sp

from bullwhip._base.errors import BullwhipError
from bullwhip._model.core.law import Law
from bullwhip._model.core.point import Point
from bullwhip._model.core.steady_state import at_uniform_state

from .characteristic_polynomial import Pinned, characteristic_of, pinned

# The probe lies this far from the steady state, times √2, √3, …, so that it is no special point.
_PROBE_DISTANCE = 0.01
_RANK_TOLERANCE = 1e-12  # Singular values below this share of the largest are rounding.


def conserves(point: Point) -> bool:
    """Whether each root z = 0 at k = 0 has a conserved total. True where that cannot be tested.

    Such a total leaves the Jacobian of the uniform equations singular off the steady state too,
    so its rank is taken at a probe nearby.
    """
    count = characteristic_of(point).conserved
    if not count:
        return True
    state, rates = _uniform_rates(point.law, pinned(point))
    vanishing_rates = len(point.law.fields) - len(rates)
    if vanishing_rates >= count or point.site_values:
        return True
    try:
        nearby = point.steady() + _PROBE_DISTANCE * np.sqrt(np.arange(2, len(state) + 2))
        there = dict(zip(state, map(sp.Rational, nearby.tolist()), strict=True))
        slopes = point.floats([rate.diff(x).xreplace(there) for rate in rates for x in state])
    except BullwhipError:
        return True
    if not np.isfinite(slopes).all():
        return True
    rank = np.linalg.matrix_rank(slopes.reshape(len(rates), -1), rtol=_RANK_TOLERANCE)
    return bool(len(state) - rank >= count)


@lru_cache(maxsize=256)
def _uniform_rates(law: Law, fixed: Pinned) -> tuple[list[sp.Symbol], list[sp.Expr]]:
    """A symbol for each field, and those equations of a uniform state that do not vanish."""
    state = {name: sp.Dummy(name, real=True) for name in law.fields}
    rates = (
        at_uniform_state(law, rate, state).xreplace(dict(fixed)) for rate in law.rates.values()
    )
    return list(state.values()), [rate for rate in rates if rate != 0]
