"""When a chain falls short of a demand: in what it can order, and in what it has in stock."""

from __future__ import annotations

import numpy as np
import sympy as sp

from bullwhip._base.numbers import Array
from bullwhip._model.expressions.float_values import evaluate
from bullwhip._model.expressions.symbols import Place
from bullwhip._model.sites.lattice import Lattice

_STOCK = Place("N", 0).symbol
_ASKED = Place("lam", 1).symbol
# Changes of the stock, in parts of its steady value, that reach far into both tails of W.
_DECADES = np.geomspace(1e-2, 1e6, 41)
_STOCK_CHANGES = np.concatenate([[0], -_DECADES, _DECADES])


def range_of_demand(sites: Lattice) -> tuple[float, float]:
    """The lowest and the highest consumption that every supplier could match at some stock."""
    stocks, rates = sites.steady
    # How each rate moves with the consumption. It is more upstream if goods are converted.
    slopes = rates / rates[-1] if rates[-1] else np.ones_like(rates)
    stock_unit = np.abs(stocks).max() or 1
    step = abs(rates[-1]) or 1
    matched = []  # by stock and supplier
    with np.errstate(all="ignore"):
        for change in _STOCK_CHANGES:
            levels = np.append(stocks[:-1] + change * stock_unit, stocks[-1])
            # A rate adapts in proportion to its distance from the order, so two values fix that.
            here = sites.rates(np.array([levels, rates]))[1, :-1]
            there = sites.rates(np.array([levels, rates + step * slopes]))[1, :-1]
            matched.append(rates[-1] + step * here / (here - there))
    return float(np.fmin.reduce(matched).max()), float(np.fmax.reduce(matched).min())


def time_out_of_stock(sites: Lattice, times: Array, stocks: Array, rates: Array) -> Array:
    """For how long each supplier lacks what is asked of it. `rates` has site u+1 last."""
    spare = stocks
    if (limit := delivery_limit(sites)) is not None:
        values = {s: sites.value(s)[:-1] for s in limit.free_symbols - {_STOCK}}
        asked = (rates @ sites.downstream.T)[:, :-1]
        spare = evaluate([limit], values | {_STOCK: stocks})[0] - asked
    return time_below_zero(times, spare)


def time_below_zero(times: Array, values: Array) -> Array:
    """For how long each column is negative, with straight lines between its rows."""
    before, after = values[:-1], values[1:]
    below = np.maximum(-before, 0) + np.maximum(-after, 0)
    span = np.abs(before) + np.abs(after)
    return np.diff(times) @ np.divide(below, span, out=np.zeros_like(span), where=span > 0)


def delivery_limit(sites: Lattice) -> sp.Expr | None:
    """The most that a stock can deliver, where buffers keep it from turning negative."""
    for delivery in sites.point.law.written["N"].atoms(sp.Min):
        if delivery.has(_ASKED):
            for limit in delivery.args:
                if limit.has(_STOCK) and not limit.has(_ASKED):
                    return limit
    return None
