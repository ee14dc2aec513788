"""Results for models that leave a function, an offset or a reach open."""

import pickle
import re
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings, strategies as st

import bullwhip as bw

SLOPE = {"W'(N0)": -0.4}


def bando(functions=("V(h)",), domains=("a > 0", "V' > 0")):
    equations = {"h": "v[i+1] - v[i]", "v": "a*(V(h[i]) - v[i])"}
    return bw.Model(equations, {"h": "b"}, functions, domains=domains)


def following(domains=("f_s > 0", "f_dv > 0", "f_v < 0"), extra="", **steady):
    equations = {"s": "v[i+1] - v[i]", "v": f"f(s[i], v[i+1] - v[i], v[i]){extra}"}
    return bw.Model(equations, {"s": "b", **steady}, {"f(s, dv, v)": None}, domains=domains)


def test_the_paper_in_general():
    chain = bw.supply_chain({"l = 0..n": "c[l]"}, order_rate="W(x)")
    condition = bw.long_wave(chain).condition
    assert (str(condition.lhs), condition.rel_op) == ("T", "<")
    assert condition.has(sp.Sum)
    limit = chain.evaluate(condition.rhs, n=3, c1=0.2, c2=0.1, c3=0.05, tau=0.3, **SLOPE)
    assert limit == pytest.approx(0.3 + (0.5 + 0.2 + 2 * 0.1 + 3 * 0.05) / 0.4)
    written_out = condition.rhs.subs(chain.symbols["n"], 2).doit()
    assert {symbol.name for symbol in written_out.free_symbols} == {"tau", "N0", "c1", "c2"}


def test_one_far_supplier():
    chain = bw.supply_chain({0: "c0", "m": "1 - c0"}, order_rate="W(x)")
    T, tau, m, c0, N0 = (chain.symbols[name] for name in ("T", "tau", "m", "c0", "N0"))
    condition = bw.long_wave(chain).condition
    expected = tau + (sp.S.Half + m * (1 - c0)) / abs(chain.steady["lam"].diff(N0))
    assert (condition.lhs, condition.rel_op, sp.expand(condition.rhs - expected)) == (T, "<", 0)


@pytest.mark.parametrize(("last", "values"), [("5", {}), ("n", {"n": 5})])
def test_geometric_weights(last, values):
    chain = bw.supply_chain({f"l = 0..{last}": f"(1 - q)*q^l/(1 - q^({last} + 1))"}, q="1/2")
    series = bw.long_wave(chain)
    assert chain.evaluate(series.condition.rhs, **values) == pytest.approx(59 / 21, rel=1e-14)
    assert str(series.coefficients[0]) == "-W'(N0)"  # The weights sum to one for every q.


def test_bando():
    model = bando()
    series = bw.long_wave(model)
    assert str(series.condition) == "a > 2*V'(b)"
    assert [model.evaluate(series.condition, a=a, **{"V′(b)": 1}) for a in (1.9, 2.1)] == [0, 1]


def test_wilson_and_ward():
    series = bw.long_wave(following())
    f_s, f_dv, f_v = sp.symbols("f_s f_dv f_v", real=True)
    assert (series.condition.lhs, series.condition.rel_op) == (f_s, "<")
    assert sp.expand(series.condition.rhs) == f_v**2 / 2 - f_dv * f_v
    assert "Eq(f(b, 0, v_eq), 0)" in map(str, series.assumptions)


def test_an_open_result_holds_once_the_function_has_a_formula():
    driver = following().with_functions({"f(s, dv, v)": "s/2 - v + dv"})
    assert all(driver.evaluate(bw.long_wave(following()).assumptions, b=3))


def test_arrays_of_slopes_and_weights():
    chain = bw.supply_chain({"l = 0..n": "c[l]"}, "W(x)")
    limit = bw.long_wave(chain).condition.rhs
    found = chain.evaluate(limit, n=1, c1=np.array([0.1, 0.3]), **{"W'(N0)": np.array([-1, -2])})
    assert found == pytest.approx([0.6, 0.4])


def test_a_given_steady_state_is_assumed_too():
    assert "Eq(f(b, 0, v0), 0)" in map(str, bw.long_wave(following(v="v0")).assumptions)


@pytest.mark.parametrize("f_s", [-0.3, 0.3, 0.7])
def test_a_condition_holds_for_either_open_sign(f_s):
    model = following(domains=())
    series = bw.long_wave(model)
    values = {"f_s": f_s, "f_dv": 0.1, "f_v": -1}
    assert "f_v < 0" in map(str, series.assumptions)
    slowest = max(np.roots([1, 1 + 0.1 * (1 - np.exp(0.01j)), f_s * (1 - np.exp(0.01j))]).real)
    assert model.evaluate(series.condition, **values) == (slowest < 0)
    assert bw.stability(model.with_params(**values)).stable == (slowest < 0)


def test_a_parameter_keeps_the_name_of_a_slope():
    model = following(domains=["f_s < 0"], extra=" + f_s*(s[i] - b)", v=1)
    series = bw.long_wave(model)
    values = {"f_s": -1, "f_s(b, 0, 1)": 3, "f_v": -4}
    assert model.evaluate(series.coefficients[0], **values) == (3 - 1) / 4


def test_slopes_at_two_points_stay_apart():
    model = bw.Model({"x": "g(x[i], 1) + g(x[i], 2)"}, {"x": 0}, ["g(u, w)"])
    relation = bw.dispersion(model.with_params(**{"g_u(0, 1)": -1, "g_u(0, 2)": -2}))
    assert relation.roots(0.0) == pytest.approx([-3])


def test_a_derivative_in_an_equation():
    model = bw.Model({"x": "-V'(x[i])"}, {"x": 0}, ["V(x)"])
    assert model.evaluate(bw.dispersion(model).expr, z=0, k=0, **{"V''(0)": 5}) == 5
    well = model.with_functions({"V(y)": "3*y^2/2"})
    assert bw.dispersion(well).roots(0.0) == pytest.approx([-3])


def test_an_open_result_is_pickled():
    series = bw.long_wave(bw.supply_chain({"l = 0..n": "c[l]"}, order_rate="W(x)"))
    assert pickle.loads(pickle.dumps(series)) == series


# Stencils with open sizes: linear or not, late, nested, and on both sides.
PULLS = [
    "V(sum(c[l]*h[i+l], l = 0..n))",
    "sum(c[l]*V(h[i+l] + l), l = -1..n)",
    "V(h[i+m]) + p*(v[i-m+1] - v[i])",
    "V(h[i]) + sum(p^l*diff(h[i+l+m], t), l = 0..n)",
    "sum(V(h[i+l](t - p)), l = 0..n)/(n + 1) + tanh(v[i+2*m] - v[i])",
    "sum(sum(c[l]*p^j*V(h[i+l-j]), j = 0..l), l = 0..n)",
    "sqrt(sum(c[l]*V(h[i+l])^2, l = 0..n)) + V'(h[i+m])",
]
fractions = st.integers(1, 9).map(lambda tenths: Fraction(tenths, 10))


@pytest.mark.parametrize("pull", PULLS)
@settings(max_examples=3)
@given(st.integers(0, 3), st.integers(-2, 3), st.lists(fractions, min_size=8, max_size=8))
def test_an_open_result_with_values_is_that_of_the_ordinary_model(pull, n, m, numbers):
    def model(pull, formula):
        equations = {"h": "v[i+1] - v[i]", "v": f"a*({pull} - v[i])"}
        return bw.Model(equations, {"h": "b"}, {"V(x)": formula})

    formula = "1 + tanh(x)"
    general = model(pull, None)
    typed = pull.replace("..n", f"..{n}").replace("(n ", f"({n} ").replace("m]", f"({m})]")
    ordinary = model(typed.replace("m+", f"({m})+"), formula)
    names = ("a", "b", "p", "c_m1", "c0", "c1", "c2", "c3")
    values = {name: x for name, x in zip(names, numbers, strict=True) if name in ordinary.symbols}
    sizes = {name: size for name, size in {"n": n, "m": m}.items() if name in general.symbols}
    filled = general.with_functions({"V(x)": formula})

    coefficients = filled.evaluate(bw.long_wave(general, 3).coefficients, **sizes, **values)
    assert coefficients == pytest.approx(
        ordinary.evaluate(bw.long_wave(ordinary, 3).coefficients, **values)
    )
    [root, *_] = bw.dispersion(ordinary.with_params(**values)).roots(0.7)
    residual = filled.evaluate(bw.dispersion(general).expr, z=root, k=0.7, **sizes, **values)
    assert abs(residual) < 1e-8


@pytest.mark.parametrize(
    "motion",
    [
        "x''[j] = V(sum(c[l]*h[j+l], l = -1..n)) - x'[j]",
        "x''[j] = V((x[j+n] - x[j])/n) + p*V(x[j] - x[j-n]) - x'[j]",
        "x''[j] = sum(c[l]*V((x[j+l] - x[j])/l), l = 1..n) - x'[j]",
        "x'[j] = V(p*sum(c[l]*h[j+l], l = 0..n))",
        "x''[j] = V(seen[j+n] + p*seen'[j]) - x'[j] \n seen[j] = sum(p^l*h[j+l]^2, l = 0..n)",
    ],
)
def test_positions_and_named_quantities_at_open_offsets(motion):
    rest = "\n h[j] = x[j+1] - x[j] \n V(y) = tanh(y/4) \n steady state: h = 1"
    general = bw.Model(motion + rest)
    ordinary = bw.Model(re.sub(r"\bn\b", "2", motion) + rest)
    numbers = {"p": 0.3, "c_m1": 0.1, "c0": 0.4, "c1": 0.7, "c2": 0.2}
    values = {name: numbers[name] for name in ordinary.symbols}
    expected = ordinary.evaluate(bw.long_wave(ordinary).coefficients, **values)
    found = general.evaluate(bw.long_wave(general).coefficients, n=2, **values)
    assert found == pytest.approx(expected)
    filled = general.with_params(n=2, **values)
    assert filled.evaluate(bw.long_wave(filled).coefficients) == pytest.approx(expected)


def test_a_chain_without_losses_needs_no_formula():
    assert str(bw.long_wave(bw.supply_chain("B", "W(x)", loss=0)).coefficients[0]) == "-W'(N0)"


NEEDS_NUMBERS = [
    bw.stability,
    bw.verify,
    bw.kernel_source,
    bw.longest_adaptation_time,
    lambda model: bw.dispersion(model).roots(1.0),
    lambda model: bw.stability(model, bw.Line(9)),
    lambda model: bw.stable_range(model, "T"),
    lambda model: bw.response(model, bw.Line(9)),
    lambda model: bw.simulate(model, bw.Ring(9), 1),
]


@pytest.mark.parametrize("call", NEEDS_NUMBERS)
def test_what_needs_numbers_names_the_open_function(call):
    with pytest.raises(bw.BullwhipError, match=r"leaves W\(x\) open.*with_functions"):
        call(bw.supply_chain("B", "W(x)"))


@pytest.mark.parametrize(
    "call",
    [
        *NEEDS_NUMBERS,
        bw.stability_conditions,
        bw.transfer_function,
        bw.amplitude_equations,
        bw.saturation,
    ],
)
def test_what_needs_a_stencil_names_the_open_offset(call):
    with pytest.raises(bw.BullwhipError, match=r"No value for m.*with_params\(m=2\)"):
        call(bw.supply_chain({0: 0.7, "m": 0.3}))
