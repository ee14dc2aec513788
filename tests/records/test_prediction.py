"""The numerical steps of a replay, against closed forms."""

import numpy as np
import pytest

import bullwhip as bw
from bullwhip._model.core.model import point_of
from bullwhip._model.sites.lattice import lattice
from bullwhip._records.prediction import linear_variances
from bullwhip._records.shortage import range_of_demand, time_below_zero


def test_a_lag_follows_a_step_exponentially():
    lag = bw.Model({"q": "q[i+1] - q[i]"}, {"q": 0})
    system = lattice(point_of(lag), bw.Line(2)).linear()
    t = np.arange(30) / 10
    expected = [np.var(1 - (1 + t) * np.exp(-t)), np.var(1 - np.exp(-t))]
    assert linear_variances(system, 0, np.ones(3), 10) == pytest.approx(expected)


def test_suppliers_can_follow_any_demand_between_the_tails_of_w():
    chain = bw.supply_chain("A", order_rate="2 - tanh(x - 3)/2")
    assert range_of_demand(lattice(point_of(chain), bw.Line(2))) == pytest.approx((1.5, 2.5))


def test_the_time_below_zero_counts_parts_of_a_step():
    stocks = np.array([[1, 0], [-3, 0], [-1, 2], [1, 1]], float)
    assert time_below_zero(np.array([0, 4, 5, 7]), stocks).tolist() == [3 + 1 + 1, 0]
