"""Steady states that are hard to find, and refusals that give the true reason."""

import numpy as np
import pandas as pd
import pytest

import bullwhip as bw


def steady(model):
    return model.evaluate(list(model.steady.values()))


@pytest.mark.parametrize(
    ("u", "v", "expected"),
    [
        ("1 - 3*u[i] + u[i]^2*v[i]", "2*u[i] - u[i]^2*v[i]", (1, 2)),
        ("a - 4*u[i] + u[i]^2*v[i]", "3*u[i] - u[i]^2*v[i]", (2, 1.5)),
        ("5*(a - u[i] + u[i]^2*v[i])", "a*(1 - u[i]^2*v[i])", (3, 1 / 9)),
    ],
)
def test_reactions(u, v, expected):
    model = bw.Model({"u": u, "v": v}, params={"a": 2} if "a" in u else {})
    assert steady(model) == pytest.approx(expected)


def test_coupled_equations_are_not_said_to_leave_the_state_open():
    with pytest.raises(bw.BullwhipError, match="u and v cannot be solved for one at a time"):
        bw.Model({"u": "exp(u[i]*v[i]) - 2", "v": "u[i]^2 + v[i]^2 - 4"})


@pytest.mark.parametrize(
    ("rate", "listed"),
    [
        ("(x[i] - 1.01)*(x[i] - 1.02)", "1.01, 1.02"),
        ("(x[i] - 1.01)*(x[i] - 1.02)*(x[i] - 1.03)/(1 + x[i]^2)", "1.01, 1.02, 1.03"),
        ("(x[i] - 1.01)^2*(x[i] - 5)", "1.01, 5"),
        ("tanh(x[i] - 1.01)*(x[i] - 1.02)*(x[i] - 5)", "1.01, 1.02, 5"),
        ("tanh(x[i] - 1.013)^2*(x[i] - 5)", "1.013, 5"),
    ],
)
def test_close_and_double_roots_are_found(rate, listed):
    with pytest.raises(bw.BullwhipError, match=rf"several steady values \({listed}\)"):
        steady(bw.Model({"x": rate}))


def test_a_domain_picks_one_of_a_close_pair():
    model = bw.Model({"x": "(x[i] - 1.01)*(x[i] - 1.02)"}, domains=["x < 1.015"])
    assert steady(model) == (1.01,)


@pytest.mark.parametrize(
    ("read", "remedy"),
    [("v[i+1]", "actuator lag"), ("v[i](t - 1)", "actuator lag"), ("v[i]", "Solve it")],
)
def test_an_implicit_equation(read, remedy):
    with pytest.raises(bw.BullwhipError, match=remedy):
        bw.Model({"v": f"c*diff({read}, t) - v[i]"})


def test_a_series_of_values_is_read_by_its_index():
    values = {"T": 1.5, "N0": 2.5}
    assert bw.supply_chain("A", params=pd.Series(values)) == bw.supply_chain("A", **values)


@pytest.mark.parametrize("params", [pd.DataFrame({"T": [2.0]}), np.array([1, 2]), 0])
def test_params_must_be_a_mapping(params):
    with pytest.raises(bw.BullwhipError, match="a mapping"):
        bw.supply_chain("A", params=params)


def test_weights_that_always_sum_to_two():
    with pytest.raises(bw.BullwhipError, match="sum to 2"):
        bw.Strategy({0: "2/(1 + r)", 1: "2*r/(1 + r)"})


def test_a_market_above_the_strategy_table(tmp_path):
    file = tmp_path / "chain.toml"
    file.write_text("market = 0.1\n[strategy]\nweights = {0 = 0.9}\n")
    assert bw.read_model(file) == bw.supply_chain(bw.Strategy({0: 0.9}, market=0.1))
