"""The numerical methods for a finite set of sites, each called directly."""

import numpy as np
import pytest
from scipy import sparse
from scipy.special import ndtri

import bullwhip as bw
from bullwhip._model.core.model import point_of
from bullwhip._model.sites import newton
from bullwhip._model.sites.delayed_matrix import DelayedMatrix
from bullwhip._model.sites.site_equations import SiteEquations
from bullwhip._model.sites.site_jacobian import linearised


def diagonal(values):
    return sparse.diags_array(values).tocsr()


def test_the_homotopy_reaches_a_root_from_which_newton_alone_runs_away():
    root = newton.find_root(
        lambda x: np.arctan(x - 1), lambda x: diagonal(1 / (1 + (x - 1) ** 2)), np.array([9.0]), 1
    )
    assert root == pytest.approx([1], rel=1e-12)


def test_the_homotopy_gives_up_where_there_is_no_root():
    assert newton.find_root(lambda x: x**2 + 1, lambda x: diagonal(2 * x), np.ones(1), 1) is None


def test_the_homotopy_keeps_a_conserved_total():
    exchange = sparse.csr_array([[-1.0, 1.0], [1.0, -1.0]])
    root = newton.find_root(lambda x: exchange @ x, lambda x: exchange, np.array([1.0, 5.0]), 1)
    assert root == pytest.approx([3, 3])


def test_a_wide_system_is_solved_by_iteration(monkeypatch):
    monkeypatch.setattr(newton, "_BAND_ENTRIES", 0)
    monkeypatch.delattr(newton, "splu")
    matrix = np.random.default_rng(0).random((6, 6)) + 6 * np.eye(6)
    solution = newton._solve(sparse.csr_array(matrix), np.ones(6), block=2)
    assert solution == pytest.approx(np.linalg.solve(matrix, np.ones(6)), rel=1e-4)


def test_delayed_entries_add_and_multiply_as_matrices_do():
    now = DelayedMatrix.picking(np.arange(2))
    delays, z = np.array([1.0, 2.0]), 0.3 + 1j
    mixing = np.array([[1.0, 2.0], [0.0, 3.0]])
    entries = DelayedMatrix.total([now, now, now.delayed(delays)]).premultiplied(
        sparse.csr_array(mixing)
    )
    expected = mixing @ np.diag(2 + np.exp(-z * delays))
    assert entries.matrix((2, 2), z).toarray() == pytest.approx(expected)


def test_the_rates_and_the_jacobian_of_a_line():
    model = bw.Model({"x": "x[i+1]^2 - a*x[i]"}, {"x": 0}, params={"a": [1, 2]})
    sites = SiteEquations(point_of(model), bw.Line(2))
    state = np.array([[1.0, 3.0, 5.0]])
    assert sites.rates(state).tolist() == [[8, 19, 0]]
    jacobian = linearised(sites, state, strict=True).matrix().toarray()
    assert jacobian.tolist() == [[-1, 6, 0], [0, -2, 10], [0, 0, 0]]


def test_noise_follows_splitmix64():
    first_from_seed_0 = 0xE220A8397B1DCDAF
    [value] = bw.Noise(2, hold=1)._at(np.array([1.5]), stream=0)
    assert value == pytest.approx(2 * ndtri(first_from_seed_0 / 2**64), rel=1e-12)
