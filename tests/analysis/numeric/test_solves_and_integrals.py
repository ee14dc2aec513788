"""Sparse solves and integrals in logarithms, against dense algebra and closed forms."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from bullwhip._analysis.numeric.banded_solver import Banded
from bullwhip._analysis.numeric.block_substitution import BlockSubstitution, _iterate
from bullwhip._analysis.numeric.irreducible_blocks import Blocks
from bullwhip._analysis.numeric.log_quadrature import log_integral
from bullwhip._model.sites.delayed_matrix import DelayedMatrix


def entries_of(matrix, delay=0.0):
    matrix = sparse.coo_array(matrix)
    return DelayedMatrix(matrix.row, matrix.col, matrix.data, np.full(matrix.nnz, delay))


def test_blocks_are_the_cycles_in_the_order_in_which_they_read_each_other():
    reads = np.array([[0, 1, 0, 0], [1, 0, 1, 0], [0, 0, 1, 1], [0, 0, 0, 1]], float)
    blocks = Blocks(entries_of(reads), np.ones(4, bool))
    assert blocks.sizes[blocks.labels].tolist() == [2, 2, 1, 1]
    assert blocks.levels[blocks.labels].tolist() == [2, 2, 1, 0]


def test_a_banded_solve_in_scaled_units_agrees_with_a_dense_one():
    matrix = np.triu(np.tril(np.random.default_rng(0).normal(size=(8, 8)), 3), -2)
    z = 0.2 + 1j
    units = 1.5 ** (np.arange(8) // 2)
    expected = np.linalg.solve(z * np.eye(8) - matrix * np.exp(-0.4 * z), np.ones(8))
    resolvent = Banded(entries_of(matrix, delay=0.4), size=8, fields=2).resolvent(z, ratio=1.5)
    assert resolvent(1 / units) * units == pytest.approx(expected)


@pytest.mark.parametrize("block", [1, 2, 3, 30])
def test_block_substitution_agrees_with_a_dense_solve(block):
    size = 3 * block
    random = np.random.default_rng(0)
    matrix = random.normal(size=(size, size)) * np.kron(np.tri(3), np.ones((block, block)))
    drives = random.normal(size=(size, 2))
    z = 0.7j
    expected = np.linalg.solve(z * np.eye(size) - matrix * np.exp(-0.4 * z), drives)
    solver = BlockSubstitution(entries_of(matrix, delay=0.4), np.ones(size, bool), fields=1)
    assert solver.log_moduli(np.array([z]), drives)[:, 0] == pytest.approx(np.log(np.abs(expected)))


def test_block_substitution_goes_past_the_range_of_a_float():
    matrix = 1e50 * np.eye(20, k=-1) - np.eye(20)
    solver = BlockSubstitution(entries_of(matrix), np.ones(20, bool), fields=1)
    logs = solver.log_moduli(np.zeros(1, complex), np.eye(20, 1))
    assert logs.ravel() == pytest.approx(np.log(1e50) * np.arange(20))


def test_iteration_gets_the_small_components_right_too():
    matrix = sparse.csr_array((1 + 1j) * np.eye(40) - 0.1 * np.roll(np.eye(40), 1, axis=0))
    source = np.eye(40, 1, dtype=complex)
    found = _iterate(matrix, source, sites=np.arange(40) // 2)
    assert found[:, 0] == pytest.approx(spsolve(matrix, source), rel=1e-6, abs=0)


def test_quadrature_is_accurate_for_each_function_at_any_size():
    rates = np.array([[1.0, 5000.0]])
    logs = log_integral(lambda x: x[:, None, None] * rates, np.array([0.0, 1.0]), functions=2)
    assert logs == pytest.approx(rates + np.log(-np.expm1(-rates) / rates), abs=1e-6)
