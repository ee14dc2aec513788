"""The steady state and the slopes there, each method called directly."""

import numpy as np
import pytest
import sympy as sp
from scipy.special import lambertw

import bullwhip as bw
from bullwhip._model.core.domains import Domains
from bullwhip._model.core.jacobian import require_differentiable, wave_matrices
from bullwhip._model.core.model import point_of
from bullwhip._model.core.steady_root import enclose_root
from bullwhip._model.core.steady_state import steady_state
from bullwhip._model.expressions.exact_values import precision

X = sp.Symbol("x_eq", real=True)


def test_a_linear_unknown_is_eliminated_and_another_left_as_a_root():
    state = steady_state(point_of(bw.Model({"x": "exp(-x[i]) - x[i]", "y": "x[i]^2 - y[i]"})).law)
    assert state.values == {"x": X, "y": X**2}
    assert state.implicit == {X: sp.exp(-X) - X}


def test_a_root_is_enclosed_to_more_than_the_digits_of_a_float():
    with precision(192):
        root = enclose_root(Domains([]), X, sp.exp(-X) - X, {})
    assert float(root) == pytest.approx(lambertw(1).real, rel=1e-15)
    assert root.rad() < 1e-40


def test_a_pole_is_no_root():
    with precision(192), pytest.raises(bw.BullwhipError, match="no steady value"):
        enclose_root(Domains([]), X, 1 / (3 * X - 1), {})


def test_the_wave_matrix_of_a_nonlinear_lattice():
    model = bw.Model({"x": "x[i+1]*x[i-1] - x[i]^3"}, {"x": 1})
    k = np.linspace(0, np.pi, 5)
    assert wave_matrices(point_of(model), k)[:, 0, 0] == pytest.approx(2 * np.cos(k) - 3)


def test_only_a_kink_at_the_steady_state_is_refused():
    point = point_of(bw.Model({"x": "Abs(b - 1) - Abs(x[i] - 1)"}, {"x": "b"}))
    require_differentiable(point.with_values({"b": 2}))
    with pytest.raises(bw.BullwhipError, match="1 on one side and -1 on the other"):
        require_differentiable(point.with_values({"b": 1}))
