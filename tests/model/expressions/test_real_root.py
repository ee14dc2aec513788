"""Roots of polynomials as SymPy functions: exact, in balls, and in floats."""

import numpy as np
import pytest
import sympy as sp

import bullwhip as bw
from bullwhip._model.expressions.real_root import PositiveRoot, RealRoot

MODEL = bw.Model({"x": "-a*x[i]"}, {"x": 0}, params={"a": 2})
a, y = MODEL.symbols["a"], sp.Symbol("y")


def root(kind, n, polynomial):
    return kind(n, *sp.Poly(polynomial, y).all_coeffs()[::-1])


@pytest.mark.parametrize("value", ["3/2", "sqrt(2)"])
def test_a_multiple_root_counts_that_often(value):
    polynomial = (y + 1) * y * (y - a) ** 3 * (y - 5) ** 2 * (y**2 + 1)
    v = MODEL.evaluate(value)
    for kind, expected in (RealRoot, [-1, 0, v, v, v, 5, 5]), (PositiveRoot, [v, v, v, 5, 5]):
        found = [root(kind, n + 1, polynomial) for n in range(len(expected))]
        assert MODEL.evaluate(found, a=value) == pytest.approx(expected, rel=1e-14)


def test_a_root_is_ordinary_sympy():
    square_root = root(PositiveRoot, 1, y**2 - a)
    assert square_root.subs(a, 4) == 2
    assert (square_root.subs(a, 2) < sp.Rational(3, 2)) is sp.true
    assert abs(square_root.subs(a, 2.0).evalf(30) ** 2 - 2) < 1e-14
    assert square_root.diff(a).subs(a, 4) == sp.Rational(1, 4)
    values = sp.lambdify(a, square_root)(np.array([9.0, 2.0, -1.0]))
    np.testing.assert_allclose(values, [3, 2**0.5, np.nan])


def test_a_missing_root_matters_only_where_it_decides():
    above_root = root(PositiveRoot, 1, y**2 - a) < 3
    assert MODEL.evaluate((a > 0) & above_root, a=-1) is False
    assert MODEL.evaluate((a < 0) | above_root, a=-1) is True
    with pytest.raises(bw.BullwhipError, match="no finite value"):
        MODEL.evaluate((a < 0) & above_root, a=-1)
