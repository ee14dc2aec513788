"""The state space of a finite system, and the matrix of one wave."""

import sys

import numpy as np
import pytest
import sympy as sp

import bullwhip as bw


def gain(system, source, target, omega):
    A, B = system.A.toarray(), system.B.toarray()
    answer = np.linalg.solve(1j * omega * np.eye(len(A)) - A, B)
    return answer[system.states.index(target), system.inputs.index(source)]


def test_python_control_finds_the_gain_of_the_closed_form():
    T, tau, slope, z = 2, 0.4, 0.5, 0.3j
    stage = slope * (1 + tau * z) / (T * z**2 + z + slope * (1 + tau * z))
    system = bw.linearize(bw.supply_chain("B", T=T, tau=tau), bw.Line(4))
    assert system.inputs == (("N", 5), ("lam", 5))
    assert gain(system, ("lam", 5), ("lam", 2), 0.3) == pytest.approx(stage**3)
    assert system.to_control()["lam[1]", "lam[5]"](z) == pytest.approx(stage**4)


def test_each_input_has_the_gain_that_response_finds():
    chain, line = bw.supply_chain("E", c0=0.7, tau=0.3), bw.Line(3)
    system = bw.linearize(chain, line)
    assert system.inputs == (("N", 4), ("lam", 4), ("market", None))
    for source in system.inputs:
        expected = np.ravel(bw.response(chain, line, input=source[0]).gain(0.4))[0]
        assert abs(gain(system, source, ("lam", 1), 0.4)) == pytest.approx(expected)


def test_a_ring_has_the_roots_of_its_waves_and_no_input():
    system = bw.linearize(bw.models.bando(a=1, b=2), bw.Ring(5))
    waves = np.exp(2j * np.pi * np.arange(5) / 5)
    roots = np.concatenate([np.roots([1, 1, 1 - wave]) for wave in waves])
    assert system.B.shape == (10, 0)
    assert np.poly(system.to_control().poles()) == pytest.approx(np.poly(roots), abs=1e-9)


def test_inputs_noises_and_a_moving_end():
    model = bw.Model(
        {"x": "x[i+1] - x[i] + 2*w + 3*xi"},
        {"x": 0},
        inputs={"w": 0, "xi": "Noise(1, 1)"},
        ends={"x[end]": "5*w - 7*x[end]"},
    )
    system = bw.linearize(model, bw.Line(2))
    assert system.states == (("x", 1), ("x", 2), ("x", 3))
    assert system.inputs == (("x", 3), ("w", None), ("xi", 1), ("xi", 2))
    assert system.A.toarray().tolist() == [[-1, 1, 0], [0, -1, 1], [0, 0, -7]]
    assert system.B.toarray().tolist() == [[0, 2, 3, 0], [1, 2, 0, 3], [0, 5, 0, 0]]


def test_a_network_keeps_its_labels():
    network = bw.Network([[0, 1], [0, 0]], labels=["Mill Inc.", "shop"])
    system = bw.linearize(bw.supply_chain("A"), network)
    assert gain(system, ("lam", 3), ("lam", "Mill Inc."), 0) == pytest.approx(1)
    assert system.to_control().state_labels[0] == "N[Mill Inc_]"


def test_a_delay_is_refused_and_both_remedies_work():
    delayed = bw.Model({"x": "x[i+1](t - d) - x[i]"}, {"x": 0}, params={"d": 0.01})
    with pytest.raises(bw.BullwhipError, match="no finite state space"):
        bw.linearize(delayed, bw.Line(1))
    assert bw.linearize(delayed.with_params(d=0), bw.Line(1)).B.toarray().tolist() == [[1]]
    lagged = bw.Model({"x": "y[i] - x[i]", "y": "(x[i+1] - y[i])/0.01"}, {"x": 0})
    found = gain(bw.linearize(lagged, bw.Line(1)), ("x", 2), ("x", 1), 1)
    assert found == pytest.approx(np.exp(-0.01j) / (1 + 1j), rel=1e-4)


def test_python_control_is_optional_and_not_given_too_much(monkeypatch):
    system = bw.linearize(bw.supply_chain("A"), bw.Line(5000))
    with pytest.raises(bw.BullwhipError, match="10,001 states"):
        system.to_control()
    monkeypatch.setitem(sys.modules, "control", None)
    with pytest.raises(bw.BullwhipError, match="pip install control"):
        system.to_control()


@pytest.mark.parametrize(
    "model",
    [
        bw.supply_chain({-1: "p", 2: "q"}, delay=1),
        bw.supply_chain("E"),
        bw.supply_chain({0: "1/(1 + q)", 1: "q/(1 + q)"}),
        bw.models.helbing_laemmer(),
        bw.models.hilliges_weidlich(),
        bw.models.intelligent_driver(),
        bw.Model({"x": "(y[i+1] - x[i])/a", "y": "(x[i-1] - y[i])/(2*a*b)"}, {"x": 0}),
    ],
    ids=lambda model: " ".join(model.symbols),
)
def test_the_determinant_of_the_matrix_is_the_relation(model):
    relation = bw.dispersion(model)
    sides = model.explicit([relation.matrix, relation.expr])
    symbols = sorted(sp.Tuple(*sides).free_symbols, key=str)
    values = {symbol: sp.Rational(100, 71 + 9 * n) for n, symbol in enumerate(symbols)}
    matrix, expr = (side.xreplace(values).evalf() for side in sides)
    assert np.linalg.det(np.array(matrix, complex)) == pytest.approx(complex(expr), rel=1e-10)
