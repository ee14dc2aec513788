"""The methods for lines, called directly on a chain whose matrix is a tridiagonal Toeplitz one."""

import numpy as np
import pytest

import bullwhip as bw
from bullwhip._analysis.finite.frequency_response import _vertices
from bullwhip._analysis.finite.line_spectrum import continued_spectrum, exact_spectrum
from bullwhip._analysis.finite.site_spectrum import finite_growth
from bullwhip._model.core.model import point_of
from bullwhip._model.sites.lattice import lattice


@pytest.fixture(scope="module")
def point():
    return point_of(bw.Model({"x": "x[i-1]/4 - 2*x[i] + x[i+1]"}, steady={"x": 0}))


def rightmost(u):
    return -2 + np.cos(np.pi / (u + 1))


def test_a_short_line_is_solved_exactly(point):
    found = exact_spectrum(point, bw.Line(10))
    assert (found.verdict, found.exact) == ("stable", True)
    assert found.root == pytest.approx(rightmost(10), rel=1e-14)


def test_the_root_of_a_short_line_is_followed_to_a_long_one(point):
    found = continued_spectrum(point, complex(rightmost(100)), short=100, u=400)
    assert found.root == pytest.approx(rightmost(400), abs=1e-10)


def test_the_blocks_of_a_lattice_give_the_same_root(point):
    assert finite_growth(lattice(point, bw.Line(10))).rate == pytest.approx(rightmost(10))


def test_the_vertex_of_a_parabola_is_found_from_an_uneven_grid():
    omega = np.array([0, 0.5, 1.2, 3.0])
    top, where = _vertices(omega, 2 - (omega[:, None] - 1) ** 2)
    assert [*top, *where] == pytest.approx([2, 1])
