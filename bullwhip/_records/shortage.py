"""When a chain falls short of a demand: in what it can order, and in what it has in stock."""

from __future__ import annotations

import numpy as np
import sympy as sp

from bullwhip._base.numbers import Array
from bullwhip._model.expressions.float_values import evaluate
from bullwhip._model.expressions.symbols import Place
from bullwhip._model.sites.lattice import Lattice

_STOCK, _ASKED = Place("N", 0).symbol, Place("lam", 1).symbol


def range_of_demand(sites: Lattice) -> tuple[float, float]:
    """The lowest and the highest consumption that every supplier could match at some stock."""
    stocks, rates = sites.steady
    # How each rate moves with the consumption. It is more upstream if goods are converted.
    slopes = rates / rates[-1] if rates[-1] else np.ones_like(rates)
    offsets = np.concatenate([[0], *(side * np.geomspace(1e-2, 1e6, 41) for side in (-1, 1))])
    step, matched = abs(rates[-1]) or 1, []
    with np.errstate(all="ignore"):
        for offset in offsets:
            levels = np.append(stocks[:-1] + offset * (np.abs(stocks).max() or 1), stocks[-1])
            # A rate adapts in proportion to its distance from the order, so two values fix that.
            here, there = (
                sites.rates(np.array([levels, rates + change * slopes]))[1, :-1]
                for change in (0, step)
            )
            matched.append(rates[-1] + step * here / (here - there))
    return float(np.fmin.reduce(matched).max()), float(np.fmax.reduce(matched).min())


def time_out_of_stock(sites: Lattice, times: Array, stocks: Array, rates: Array) -> Array:
    """For how long each supplier lacks what is asked of it. `rates` has site u+1 last."""
    spare = stocks
    if (limit := delivery_limit(sites)) is not None:
        values = {s: sites.value(s)[:-1] for s in limit.free_symbols - {_STOCK}}
        asked = (rates @ sites.downstream.T)[:, :-1]
        spare = evaluate([limit], values | {_STOCK: stocks})[0] - asked
    before, after = spare[:-1], spare[1:]
    # The part of the straight line between two frames that lies below zero.
    below, total = np.maximum(-before, 0) + np.maximum(-after, 0), np.abs(before) + np.abs(after)
    return np.diff(times) @ np.divide(below, total, out=np.zeros_like(total), where=total > 0)


def delivery_limit(sites: Lattice) -> sp.Expr | None:
    """The most that a stock can deliver, where buffers keep it from turning negative."""
    deliveries = [m for m in sites.point.law.written["N"].atoms(sp.Min) if m.has(_ASKED)]
    limits = (limit for m in deliveries for limit in m.args)
    return next((limit for limit in limits if limit.has(_STOCK) and not limit.has(_ASKED)), None)
