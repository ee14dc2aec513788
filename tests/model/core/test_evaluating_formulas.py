"""Going on with a result: on arrays, and in plain SymPy."""

import numpy as np
import pytest
import sympy as sp

import bullwhip as bw

CHAIN = bw.supply_chain("C", c0=0.7)
SERIES = bw.long_wave(CHAIN)


def limit(tau, c0, N0):
    return tau + (1.5 - c0) * 2 * np.cosh(N0 - 3) ** 2


def test_arrays_broadcast():
    tau, N0 = np.linspace(0, 1, 4)[:, None], [2, 3, 3.5]
    found = CHAIN.evaluate(SERIES.condition.rhs, τ=tau, N0=N0, c0="1/4")
    assert found == pytest.approx(limit(tau, 0.25, np.array(N0)), rel=1e-13)
    assert CHAIN.evaluate("T", tau=tau).tolist() == [[2]] * 4
    assert CHAIN.evaluate(True, tau=[0, 1]).tolist() == [True, True]
    assert CHAIN.evaluate(SERIES.condition, T=np.zeros((0, 2))).shape == (0, 2)


def test_a_condition_on_its_boundary_is_decided_exactly():
    tenths = np.arange(1, 31)
    found = CHAIN.evaluate(SERIES.condition, T=tenths[:, None] / 10, tau=tenths / 10)
    assert found.dtype == bool
    assert (found == (tenths[:, None] < tenths + 16)).all()


def test_a_slope_that_floats_round_to_zero_does_not_decide_a_condition():
    assert CHAIN.evaluate("W'(N0) < 0", N0=[3, 40]).all()
    assert CHAIN.evaluate(SERIES.condition.rhs, N0=[40]) == pytest.approx(limit(0, 0.7, 40))


def test_the_relation_and_its_matrix_vanish_on_complex_arrays_of_roots():
    relation = bw.dispersion(CHAIN)
    k = np.linspace(0.1, 3, 5)
    wave = {"k": k[:, None], "z": relation.roots(k)}
    assert abs(CHAIN.evaluate(relation.expr, **wave)).max() < 1e-14
    matrices = CHAIN.evaluate(relation.matrix, **wave)
    assert matrices.shape == (5, 2, 2, 2)
    assert abs(np.linalg.det(matrices)).max() < 1e-14
    assert CHAIN.evaluate(relation.expr, k=np.pi, z=[1]) == pytest.approx([3.4])


def test_a_steady_value_without_a_formula_follows_the_array():
    model = bw.Model({"x": "a - x[i] - x[i]^3"}, params={"a": 1})
    assert model.evaluate(model.steady["x"], a=[2, 10, 30]) == pytest.approx([1, 2, 3])


def test_an_open_slope_takes_an_array():
    equations = {"h": "v[i+1] - v[i]", "v": "a*(V(h[i]) - v[i])"}
    model = bw.Model(equations, {"h": "b"}, ["V(h)"], {"a": 1}, domains=["V' > 0", "a > 0"])
    condition = bw.long_wave(model).condition
    assert model.evaluate(condition, **{"V'(b)": [0.4, 0.5]}).tolist() == [True, False]
    holds = sp.lambdify([model.symbols["a"], model.explicit("V'(b)")], model.explicit(condition))
    assert holds(1, np.array([0.4, 0.6])).tolist() == [True, False]


def test_open_offsets_and_reaches_go_with_arrays():
    far = bw.supply_chain({0: "c0", "m": "1 - c0"})
    bound = bw.long_wave(far).condition.rhs
    assert far.evaluate(bound, m=3, c0=[0.5, 1]) == pytest.approx([4, 1])
    assert far.evaluate(bound, m=[1, 2], c0=0.5) == pytest.approx([2, 3])
    general = bw.supply_chain({"l = 0..n": "c[l]"})
    bound = bw.long_wave(general).condition.rhs
    assert general.evaluate(bound, n=1, c0=[0.5, 1], c1=[0.5, 0]) == pytest.approx([2, 1])


def test_one_entry_that_breaks_an_assumption_is_warned_of():
    equations = {"h": "v[i+1] - v[i]", "v": "a*(V(h[i]) - v[i])"}
    model = bw.Model(equations, {"h": 1}, {"V(x)": "s*x"}, {"a": 1, "s": 1})
    condition = bw.long_wave(model).condition
    assert model.evaluate(condition, s=[0.1, 1]).tolist() == [True, False]
    with pytest.warns(bw.BullwhipWarning, match="derived for"):
        model.evaluate(condition, s=[0.1, -1, 1])


def test_where_there_is_no_value():
    found = CHAIN.evaluate("sqrt(T - 2)/tau", T=[1, 3, 6], tau=[1, 0, 1])
    assert found == pytest.approx([np.nan, np.nan, 2], nan_ok=True)
    with pytest.warns(bw.BullwhipWarning, match="At 1 of these 2 points"):
        assert CHAIN.evaluate("sqrt(T - 2) < 5", T=[1, 3]).tolist() == [False, True]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"T": [1, -1, 2]}, "T = -1 is outside its domain"),
        ({"T": [1, 2], "tau": [1, 2, 3]}, r"T has \(2,\), tau has \(3,\)"),
        ({"T": [1, np.nan]}, "must be finite"),
        ({"T": [1j]}, "real numbers"),
        ({"k": [[1], [1, 2]]}, "real numbers"),
        ({"Tau": [1]}, "Did you mean"),
        ({"T": [1], "c0": None}, "No value for c0"),
    ],
)
def test_bad_arrays_are_refused(values, message):
    with pytest.raises(bw.BullwhipError, match=message):
        CHAIN.evaluate(SERIES.condition, **values)


def test_every_entry_must_keep_the_identity():
    model = bw.supply_chain({0: "p", 1: "q"})
    assert model.evaluate("p*q", p=[0.1, 0.5], q=[0.9, 0.5]) == pytest.approx([0.09, 0.25])
    with pytest.raises(bw.BullwhipError, match="not 1"):
        model.evaluate("p", p=[0.1, 0.5, 0.9], q=[0.9, 0.4, 0.1])


def test_an_explicit_result_is_lambdified_and_differentiated():
    formula = CHAIN.explicit(SERIES.condition.rhs).subs("Nc", 3)
    N0 = np.linspace(2, 4, 5)
    assert sp.lambdify(sp.symbols("tau c0 N0"), formula)(1, 0.5, N0) == pytest.approx(
        limit(1, 0.5, N0)
    )
    slope = formula.diff(CHAIN.symbols["N0"]).subs({"c0": 1, "N0": 4})
    assert float(slope) == pytest.approx(np.sinh(2))
    kinked = bw.supply_chain("A", order_rate="Max(0, 5 - x)")
    assert sp.lambdify("N0", kinked.explicit(["W'(N0)", "W''(N0)"]))(3) == (-1, 0)


def test_a_whole_result_is_refused_with_a_formula_that_works():
    model = bw.models.bando(a=3)
    with pytest.raises(bw.BullwhipError, match=r"long_wave\(model\)\.condition"):
        model.evaluate(bw.long_wave(model))
    assert model.evaluate(bw.long_wave(model).condition)


def test_a_condition_in_text_is_typeset():
    assert bw.latex("a ≥ 2*tau") == r"a \geq 2 \tau"
