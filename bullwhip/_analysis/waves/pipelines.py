"""Pipelines that a law in periods keeps as running totals.

P(t) = P(t−1) + q(t−1) − q(t−L) is the sum of the last L − 1 orders, plus whatever it was miscounted
by at the start. That constant is a root at exp(z) = 1 which nothing can excite, and which the same
rule does not have if the sum is written out. So it does not count.
"""

from __future__ import annotations

import random
from functools import lru_cache

import sympy as sp
from flint import fmpq, fmpq_mat

from bullwhip._analysis.algebra.polynomials import drawn_values, generators, value_at
from bullwhip._model.core.law import Equations, Law
from bullwhip._model.expressions.substitution import substitute
from bullwhip._model.expressions.symbols import places_in


@lru_cache(maxsize=256)
def pipelines(law: Law) -> tuple[str, ...]:
    """The fields that add up what comes in, and take the same off again some periods later.

    Their balance vanishes once all lags are dropped, perhaps with the help of fields that only
    pass values on, such as the deliveries r(t) = q(t − L). That must hold at the ends too.
    """
    if not law.definition.in_periods:
        return ()
    found = _pipelines_in(law, law.rates)
    near_ends = _pipelines_in(law, law.near_ends) if law.written_ends else found
    return tuple(name for name in found if name in near_ends)


def _pipelines_in(law: Law, balances: Equations) -> list[str]:
    totals = [name for name in law.fields if _reads_own_past(name, balances[name])]
    rows = _at_drawn_states(law, {name: _without_lags(balances[name]) for name in law.fields})
    passing_on = [rows[name] for name in law.fields if name not in totals]

    def rank(matrix: list[list[fmpq]]) -> int:
        return int(fmpq_mat(matrix).rank()) if matrix else 0

    return [
        name
        for name in totals
        if any(place.field != name for place in places_in(balances[name]))
        and rank([*passing_on, rows[name]]) == rank(passing_on)
    ]


def _reads_own_past(name: str, balance: sp.Expr) -> bool:
    places = places_in(balance)
    return any(place.field == name and place.offset == 0 and place.delay for place in places)


def _without_lags(balance: sp.Expr) -> sp.Expr:
    return substitute(balance, {p.symbol: p._replace(delay="").symbol for p in places_in(balance)})


def _at_drawn_states(law: Law, balances: dict[str, sp.Expr]) -> dict[str, list[fmpq]]:
    """Each balance at as many random states as there are fields, with one draw of parameters."""
    draw = random.Random(0)
    parts = generators(balances.values())
    moving = [part for part in parts if places_in(part) or part.has(*law.inputs)]
    drawn = drawn_values(parts, draw)
    rows: dict[str, list[fmpq]] = {name: [] for name in balances}
    for _ in balances:
        drawn |= drawn_values(moving, draw)
        for name, balance in balances.items():
            rows[name].append(value_at(balance, drawn))
    return rows
