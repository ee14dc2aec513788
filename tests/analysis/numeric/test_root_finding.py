"""Determinants, counts and roots of characteristic matrices, against Lambert's W and NumPy."""

import numpy as np
import pytest
from scipy import sparse
from scipy.special import lambertw

from bullwhip._analysis.numeric.argument_principle import UNKNOWN, count_roots, roots_around
from bullwhip._analysis.numeric.characteristic_matrix import CharacteristicMatrix, wrapped
from bullwhip._analysis.numeric.collocation import collocated
from bullwhip._analysis.numeric.growth import Growth, largest
from bullwhip._analysis.numeric.mode_decomposition import modes
from bullwhip._analysis.numeric.rightmost_roots import (
    growth_of,
    largest_eigenvalues,
    leading_roots,
    polished,
)
from bullwhip._analysis.numeric.time_marching import TimeMarching, spectral_bound


def delayed_decay(*rates):
    """x′(t) = −a·x(t − 1) for each rate a. Its roots are the branches of W(−a)."""
    values = -np.array(rates, float)[:, None]
    first = np.zeros(values.shape, int)
    return CharacteristicMatrix(1, first, first, values, np.ones(values.shape))


def undelayed(matrix):
    """x′ = matrix · x."""
    rows, columns = np.nonzero(matrix)
    values = matrix[rows, columns][None]
    return CharacteristicMatrix(
        len(matrix), rows[None], columns[None], values, np.zeros(values.shape)
    )


def tridiagonal(size, below, above):
    """Its eigenvalues are −2 + 2·√(below·above)·cos(nπ/(size + 1))."""
    return below * np.eye(size, k=-1) - 2 * np.eye(size) + above * np.eye(size, k=1)


@pytest.mark.parametrize("size", [2, 5, 30, 120], ids=["by hand", "dense", "banded", "sparse"])
def test_the_determinant_is_the_product_over_the_eigenvalues(size):
    matrix = np.random.default_rng(0).normal(size=(size, size))
    gaps = 0.3 + 0.7j - np.linalg.eigvals(matrix)
    log, slope = undelayed(matrix).log_det(np.array([0]), np.array([0.3 + 0.7j]), np.array([1e-7]))
    assert wrapped(log - np.log(gaps).sum()) == pytest.approx(0, abs=1e-9)
    assert slope == pytest.approx((1 / gaps).sum(), rel=1e-4)


def test_the_box_holds_every_root_right_of_the_line():
    roots = lambertw(-5, np.arange(-50, 50))
    roots = roots[roots.real >= -1]
    [height], [right] = delayed_decay(5).box(-1)
    assert np.abs(roots.imag).max() <= height <= 5 * np.e * (1 + 1e-12)
    assert roots.real.max() <= right


def test_balancing_makes_a_lopsided_chain_symmetric():
    balanced = undelayed(tridiagonal(10, 4, 0.25)).balanced()
    assert -balanced.matrix(0, 0).toarray() == pytest.approx(tridiagonal(10, 1, 1))


@pytest.mark.parametrize("sigma", [0, -1, -2.5])
def test_the_argument_principle_counts_the_branches_of_lambert_w(sigma):
    rates = [0.2, 1, 2, 9]
    expected = [(lambertw(-a, np.arange(-99, 99)).real > sigma).sum() for a in rates]
    assert count_roots(delayed_decay(*rates), sigma).roots.tolist() == expected


def test_a_count_that_runs_out_of_determinants_is_unknown():
    assert count_roots(delayed_decay(9), -2.5, limit=10).roots.tolist() == [UNKNOWN]


def test_a_small_circle_tells_the_multiplicity():
    characteristic = undelayed(np.diag([-1.0, -1.0, -3.0]))
    assert [roots_around(characteristic, z, 1e-4) for z in (-1, -2, -3)] == [2, 0, 1]


def test_collocation_converges_faster_than_any_low_power():
    errors = [
        np.abs(np.linalg.eigvals(collocated(delayed_decay(1), order)) - lambertw(-1)).min()
        for order in (4, 12)
    ]
    assert errors[1] < 1e-11 < errors[0] < 1e-2


def test_aberths_correction_leads_close_guesses_to_different_roots():
    [roots] = polished(undelayed(np.diag([-1.0, -2.0])), np.array([[-0.9, -0.8]]))
    assert np.sort(roots) == pytest.approx([-2, -1])


def test_the_leading_roots_are_the_first_branches_of_lambert_w():
    [roots] = leading_roots(delayed_decay(2), 4)
    assert roots[np.argsort(roots.imag)] == pytest.approx(lambertw(-2, [-2, -1, 0, 1]), rel=1e-12)


@pytest.mark.parametrize(("rate", "verdict"), [(1.5, "stable"), (1.6, "unstable")])
def test_the_growth_of_a_batch_is_that_of_its_worst_system(rate, verdict):
    growth = growth_of(delayed_decay(0.5, rate, 1))
    assert growth.verdict == verdict
    assert growth.is_sharp
    assert growth.rate == pytest.approx(lambertw(-rate).real, abs=1e-12)


def test_a_root_is_right_however_far_the_matrix_is_from_normal():
    growth = growth_of(undelayed(tridiagonal(60, 2.5, 0.1)))
    assert growth.rate == pytest.approx(-2 + np.cos(np.pi / 61), abs=1e-9)


def test_a_part_with_wide_bounds_leaves_the_whole_undecided():
    known = Growth(-1, -1, -1 + 0j, is_sharp=True)
    assert largest([known, Growth(high=-2)]) == known
    assert largest([known, Growth(high=1)]).verdict == "undecided"


def test_arnoldis_method_finds_the_largest_eigenvalues():
    diagonal = 0.5 ** np.arange(50)
    found = largest_eigenvalues(lambda x: diagonal * x, 50)
    assert np.sort(found)[::-1] == pytest.approx(diagonal[:6])


def test_mode_decomposition_recovers_the_factors_of_a_signal():
    factors = np.array([0.5, 0.9 * np.exp(0.3j), 1.1])
    shapes = np.random.default_rng(0).normal(size=(3, 8))
    found, _ = modes(factors ** np.arange(12)[:, None] @ shapes, noise=1e-10)
    assert np.sort(found) == pytest.approx(factors)


def test_time_marching_finds_the_mode_that_persists():
    growth = TimeMarching(undelayed(tridiagonal(10, 1, 1))).growth(sign_only=False)
    assert growth.is_sharp
    assert growth.rate == pytest.approx(-2 + 2 * np.cos(np.pi / 11), abs=1e-7)


def test_time_marching_bounds_a_delayed_decay_from_above():
    growth = TimeMarching(delayed_decay(1)).growth(sign_only=True)
    assert lambertw(-1).real < growth.high < 0


def test_the_spectral_bound_lies_just_above_the_spectral_radius():
    matrix = np.random.default_rng(0).random((6, 6))
    radius = np.abs(np.linalg.eigvals(matrix)).max()
    assert radius <= spectral_bound(sparse.csr_array(matrix)) < 1.001 * radius
