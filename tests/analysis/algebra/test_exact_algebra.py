"""Polynomials, real roots and jets, each called directly."""

import pytest
import sympy as sp
from flint import fmpq, fmpq_poly

from bullwhip._analysis.algebra import polynomials
from bullwhip._analysis.algebra.jets import Jets, as_expression
from bullwhip._analysis.algebra.real_roots import between, cosine_roots, real_roots

a, b = sp.symbols("a b")


def test_bareiss_gives_the_leading_minors():
    def matrix(x, y):
        return [[x, y, x + 1], [y * y, x - y, 2 * x], [x * y, y + 3, x * x]]

    found = polynomials.leading_minors(matrix(*polynomials.ring(2).gens()))
    expected = [sp.Matrix(matrix(a, b))[:n, :n].det().expand() for n in (1, 2, 3)]
    assert [polynomials.expanded(minor, [a, b]) for minor in found] == expected


def test_an_expression_survives_the_way_through_polynomials():
    expr = a / (1 + sp.tanh(b)) ** 2 - 3 / a
    names = polynomials.generators([expr])
    ring = polynomials.ring(len(names))
    variables = dict(zip(names, ring.gens(), strict=True))
    top, bottom = polynomials.fraction(expr, variables, ring.constant(1))
    back = polynomials.factored(top, names) / polynomials.factored(bottom, names)
    assert sp.cancel(back - expr) == 0


def test_each_real_root_is_isolated_once():
    x = fmpq_poly([0, 1])
    roots = real_roots((x**2 - 2) ** 2 * (x**2 + 1) * x)
    assert [float(root) for root in roots] == pytest.approx([-(2**0.5), 0, 2**0.5])
    left, right = between(roots)
    assert -(2**0.5) < float(left) < 0 < float(right) < 2**0.5


def test_cosine_roots_tells_the_sides_of_one_apart():
    x = fmpq_poly([0, 1])
    hair = fmpq(1, 10**40)
    assert len(cosine_roots(x - 1 + hair)) == 3
    assert len(cosine_roots(x - 1 - hair)) == 2


def test_jets_follow_the_chain_rule():
    jets = Jets([a])
    U = jets.U
    second = (U * U).dx(2)  # 2 U U_xx + 2 U_x²
    assert as_expression(second.coefficient([0, 2]), [a]) == 2
    assert as_expression(second.coefficient([1, 1]), [a]) == 2
    in_time = (U * U).dt(jets.jet(1 / a) * U.dx())  # 2 U U_x / a
    assert as_expression(in_time.coefficient([0, 1]), [a]) == 2 / a
