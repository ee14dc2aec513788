"""Chains that order once a period, as plain loops. They share no code with the package."""

import numpy as np


def forecasts(kind, seen, before, L, mu, values):
    """F_1..F_L from the demands that a tier has seen, the latest last."""
    if kind == "moving average":
        p = values["p"]
        return [sum(([mu] * p + seen)[-p:]) / p] * L
    if kind == "smoothing":
        return [before + values["alpha"] * (seen[-1] - before)] * L
    if kind == "ar1":
        return [mu + values["rho"] ** j * (seen[-1] - mu) for j in range(1, L + 1)]
    return [mu] * L


def ordering_rule(
    demand, u, kind="mean", L=1, Ti=1, Tw=None, safety=0, share_demand=False, returns=True, **values
):
    """The orders and stocks by period and site, for demands that deviate so from their mean."""
    mu, N0 = values.get("mu", 100), values.get("N0", 0)
    orders = [[mu] * L for _ in range(u)]
    stocks = [[N0 + safety * mu] for _ in range(u)]
    seen = [[] for _ in range(u)]
    latest = [mu] * u
    for deviation in demand:
        asked = mu + deviation
        for i in reversed(range(u)):
            stocks[i].append(stocks[i][-1] + orders[i][-L] - asked)
            seen[i] = [*seen[i][-100:], mu + deviation if share_demand else asked]
            *meanwhile, latest[i] = forecasts(kind, seen[i], latest[i], L, mu, values)
            pipeline = sum(orders[i][len(orders[i]) - L + 1 :])
            order = latest[i] + (N0 + safety * latest[i] - stocks[i][-1]) / Ti
            order += (sum(meanwhile) - pipeline) / (Tw or Ti)
            asked = order if returns else max(order, 0)
            orders[i].append(asked)
    return np.array(orders).T[L:], np.array(stocks).T[1:]


def arma_impulse(ar, ma, periods):
    """The demand after one shock of size 1."""
    shocks = [1, *ma, *[0] * periods]
    demand = []
    for t in range(periods):
        demand.append(shocks[t] + sum(a * d for a, d in zip(ar, reversed(demand), strict=False)))
    return np.array(demand)


def variance_ratios(u, ar=(), ma=(), periods=1500, **rule):
    """Of orders and stocks by site, as sums of squares of the answer to one shock."""
    demand = arma_impulse(ar, ma, periods)
    orders, stocks = ordering_rule(demand, u, **rule | {"mu": 0})
    return [(answer**2).sum(axis=0) / (demand**2).sum() for answer in (orders, stocks)]


def beer_game(weeks, theta=0.36, alpha=0.26, beta=0.34, S=17):
    """The board itself, with its slots, stocks and backlogs. Orders and N by week and site."""
    stock, backlog, forecast, on_order = [12.0] * 4, [0.0] * 4, [4.0] * 4, [16.0] * 4
    shipments = [[4.0, 4.0] for _ in range(4)]  # on their way to each site
    mail = [[4.0, 4.0] for _ in range(4)]  # each site's orders, on their way to its supplier
    orders, net = [], []
    for week in range(1, weeks + 1):
        arrived = [slots.pop(0) for slots in shipments]
        opened = [slots.pop(0) for slots in mail]
        shipments[0].append(opened[0])
        for i, asked in enumerate([*opened[1:], 4 if week <= 4 else 8]):
            shipped = min(stock[i] + arrived[i], backlog[i] + asked)
            stock[i] += arrived[i] - shipped
            backlog[i] += asked - shipped
            if i < 3:
                shipments[i + 1].append(shipped)
            on_order[i] -= arrived[i]
            forecast[i] += theta * (asked - forecast[i])
            gap = S - (stock[i] - backlog[i]) - beta * on_order[i]
            mail[i].append(max(0, forecast[i] + alpha * gap))
            on_order[i] += mail[i][-1]
        orders.append([slots[-1] for slots in mail])
        net.append(np.subtract(stock, backlog))
    return np.array(orders), np.array(net)
