"""Sums, open functions and open offsets: how they are read, filled in and refused."""

import pytest
import sympy as sp

import bullwhip as bw
from bullwhip._model.core.model import as_document, point_of

FAR = {0: "c0", "m": "1 - c0"}


def rate(text, **keywords):
    return bw.Model({"x": text}, {"x": 0}, **keywords)


@pytest.mark.parametrize(
    ("text", "written_out"),
    [
        ("sum(c[l]*x[i+l], l = -1..1)", "c_m1*x[i-1] + c0*x[i] + c1*x[i+1]"),
        ("sum(x[i-2*l+1](t - l*d), l=1…2)", "x[i-1](t - d) + x[i-3](t - 2*d)"),
        ("sum(sum(Max(j, 1)*x[i+l], j = 0..l), l = 1..2)", "2*x[i+1] + 4*x[i+2]"),
        ("l*x[i] + sum(l*x[i+l], l = 1..1)", "l*x[i] + x[i+1]"),
        ("sum(x[i+l], l = 1..0) - x[i]", "-x[i]"),
    ],
)
def test_a_sum_is_its_terms(text, written_out):
    assert rate(text).equations == rate(written_out).equations


def test_declared_names_win():
    assert rate("sum(x[i], 2)", functions={"sum(a, b)": "a*b"}).evaluate("sum(3, 2)") == 6
    assert list(rate("-sum*x[i]").params) == ["sum"]
    both = rate("f_s(x[i], 1)", functions={"f(s, v)": "s", "f_s(s, v)": "5*s"})
    assert both.evaluate("f_s(1, 1)") == 5


def test_a_value_gives_the_model_that_would_have_been_typed():
    values = {"c0": -1, "c1": 0.5}
    typed = rate("sum(c[l]*x[i+l], l = 0..1)/1", params=values)
    assert rate("sum(c[l]*x[i+l], l = 0..n)/n", params={"n": 1, **values}) == typed
    lines = "x'[i] = sum(c[l]*x[i+l], l = 0..{}) \n steady state: x = 0 \n parameters: c1 = 2"
    assert bw.Model(lines.format("n") + ", n = 1") == bw.Model(lines.format(1))
    assert bw.supply_chain(FAR, m=2, c0=0.7) == bw.supply_chain("D", c0=0.7)
    assert bw.supply_chain("l = 0..n: c[l]", n=1) == bw.supply_chain(["c0", "c1"])
    assert bw.supply_chain(FAR, m=0) == bw.supply_chain({0: 1})


@pytest.mark.parametrize("m", [-3, -1, 1, 2])
def test_a_later_value_gives_the_same_rules_at_the_ends(m):
    later = point_of(bw.supply_chain(FAR).with_params(m=m)).law
    ordinary = point_of(bw.supply_chain({0: "c0", m: "1 - c0"})).law
    assert (later.rates, later.near_ends) == (ordinary.rates, ordinary.near_ends)


@pytest.mark.parametrize("weights", [(0.2, 0.5, 0.3), (-0.2, 0.9, 0.3)])
def test_a_later_reach_gives_the_same_line(weights):
    values = dict(zip(("c_m1", "c0", "c1"), weights, strict=True))
    later = bw.supply_chain({"l = -n..n": "c[l]"}, tau=0.2).with_params(n=1, **values)
    ordinary = bw.supply_chain(dict(zip((-1, 0, 1), weights, strict=True)), tau=0.2)
    gains = [bw.response(chain, bw.Line(4)).gain([0.3]) for chain in (later, ordinary)]
    assert gains[0] == pytest.approx(gains[1], rel=1e-10)


def test_the_market_is_never_an_offset():
    assert bw.Strategy({0: 0.7, "market": 0.3}) == bw.Strategy({0: 0.7}, market=0.3)


def test_an_open_model_is_stored_whole():
    chain = bw.supply_chain({"l = 0..n": "c[l]"}, "W(x)").with_params(**{"W'": -0.5})
    assert chain.params["W'(N0)"] == -0.5
    assert bw.Model(**as_document(chain)) == chain


def test_a_formula_takes_the_place_of_the_slopes():
    model = rate("f(x[i], x[i+1])", functions=["f(own, next)"], domains=["f_own < 0"])
    filled = model.with_params(f_own=-9).with_functions({"f(x, y)": "y - 2*x"})
    assert (dict(filled.params), filled.evaluate("f_x")) == ({}, -2)
    with pytest.raises(bw.BullwhipError, match=r"f_x is 2 here.*f_x < 0"):
        model.with_functions({"f(x, y)": "2*x"})


def test_a_replaced_formula_takes_its_parameters_along():
    chain = bw.supply_chain("A", domains=["Nc > 0"]).with_functions({"W(x)": "exp(-x/K)"})
    assert dict(chain.params) == {"T": 2, "K": None, "N0": 3}


def test_a_users_symbols_as_offset_and_slope():
    assert bw.Strategy({0: "c0", sp.Symbol("m"): "1 - c0"}) == bw.Strategy(FAR)
    model = rate("f(x[i], x[i+1])", functions=["f(s, v)"])
    assert model.evaluate(2 * sp.Symbol("f_s"), f_s=3) == 6


def open_chain(**values):
    return bw.supply_chain("A", "W(x)", **values)


BAD = {
    "No function 'U'": lambda: rate("U'(x[i])", functions=["V(h)"]),
    "No function 'Z'": lambda: open_chain().with_functions({"Z(x)": "x"}),
    "takes 1 argument": lambda: open_chain().with_functions({"W(x, y)": "x"}),
    "No parameter 'f_w'": lambda: rate("f(x[i], 1)", functions=["f(s, v)"], domains=["f_w > 0"]),
    "Name it, as in f_s": lambda: rate("f'(x[i], 1)", functions=["f(s, v)"]),
    "limit of order 4": lambda: rate("V'''''(x[i])", functions=["V(h)"]),
    "not understood": lambda: rate("V(x[i])", functions=["V(h)"], domains=["V' == 1"]),
    "outside its domain": lambda: open_chain(**{"W'(N0)": 1}),
    "No parameter 'N1'": lambda: open_chain(**{"W'(N1)": -1}),
    "follows from the formula": lambda: bw.supply_chain("A", **{"W'(N0)": -1}),
    "needs a range": lambda: rate("sum(x[i])"),
    "limit of 1,000 terms": lambda: rate("sum(l*x[i], l = 0..1e9)"),
    "written out, its sums": lambda: rate("sum(sum(l*j*x[i], j = 1..999), l = 1..999)"),
    "from 3 down to 0": lambda: rate("sum(x[i+l], l = 3..0)"),
    "whole numbers or names": lambda: rate("sum(x[i+l], l = 0..n/2)"),
    "name of its own": lambda: rate("sum(x[i], k = 0..2)"),
    "write a site as": lambda: rate("sum(x[l], l = 0..2)"),
    "Move that term into the sum": lambda: rate("sum(x[i+l], l = 0..n) - x[i+l]"),
    "Write the limits as numbers": lambda: rate("sum(x[i+l](t - l), l = 0..n)"),
    "cannot be 1.5": lambda: bw.supply_chain(FAR, m=1.5),
    "with m >= 1": lambda: bw.supply_chain(FAR, domains=["m >= 1"], m=0),
    r"with c\[l\] >= 0": lambda: bw.supply_chain(
        {"l = 0..n": "c[l]"}, domains=["c[l] >= 0"], n=1, c0=1.5, c1=-0.5
    ),
    "No sum in the model": lambda: bw.supply_chain({"l = 0..n": "c[l]"}, domains=["w[l] >= 0"]),
    "No value for n": lambda: bw.supply_chain({"l = 0..n": "c[l]"}, c0=0.5),
    "c0 cannot differ": lambda: bw.Model(
        "x'[j] = y[j+1] \n y[j] = sum(c[l]*x[j+l], l = 0..n) \n steady state: x = 0"
    ).with_params(n=1, c0=[1, 2]),
    "No parameter 'c2'": lambda: bw.supply_chain({"l = 0..n": "c[l]"}).with_params(n=1, c2=0),
    "limit of 100 sites": lambda: bw.supply_chain(FAR, m=101),
    "under the key 'market'": lambda: bw.supply_chain({0: 0.7, "markte": 0.3}),
    "cannot be an offset": lambda: bw.supply_chain({0: 0.7, "T": 0.3}),
    "sum to 2": lambda: bw.supply_chain({"l = 0..n": "2/(n + 1)"}),
    "index of its own": lambda: bw.Model(
        {"x": "sum(y[i+l], l = 0..n)", "y": "sum(diff(x[i+l], t), l = 0..n)"}, {"x": 0, "y": 0}
    ),
    "market is an input": lambda: rate("x[i+market]", inputs={"market": "x[end]"}),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_gets_its_cause(message):
    with pytest.raises(bw.BullwhipError, match=message):
        BAD[message]()
