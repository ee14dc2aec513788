"""A verdict is true only if it is stable."""

import math

import pytest

import bullwhip as bw


@pytest.mark.parametrize(("rate", "stable"), [(-1, True), (0, False), (1, False)])
@pytest.mark.parametrize("topology", [None, bw.Ring(3), bw.Line(2)])
def test_only_a_decaying_model_is_true(rate, stable, topology):
    model = bw.Model({"x": "y[i]", "y": "r*y[i] - x[i]"}, {"x": 0, "y": 0}, params={"r": rate})
    result = bw.stability(model, topology)
    assert result.stable is stable
    assert bool(result) is stable


def test_an_undecided_verdict_is_false():
    assert not bw.Stability(bw.supply_chain("A"), None, "undecided", False, math.nan, math.nan)


def test_a_line_takes_its_direction_from_its_unstable_infinite_chain():
    # z = -1 + 2·exp(-ik): each site doubles what its upstream neighbour passes on.
    result = bw.stability(bw.Model({"x": "2*x[i-1] - x[i]"}, {"x": 0}), bw.Line(4))
    assert result
    assert "travels downstream" in str(result)


def test_a_range_is_true_only_if_some_value_is_stable():
    chain = bw.supply_chain("A")  # It is stable for T < 1.
    assert bw.stable_range(chain, "T", (0.5, 3))
    assert not bw.stable_range(chain, "T", (2, 3))
