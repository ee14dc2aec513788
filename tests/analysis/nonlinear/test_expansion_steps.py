"""The steps of the weakly non-linear theory, each against a closed form."""

import pytest
import sympy as sp

import bullwhip as bw
from bullwhip._analysis.nonlinear import reduction as terms
from bullwhip._analysis.nonlinear.kink import coefficient, kink
from bullwhip._analysis.nonlinear.reduction import reduction
from bullwhip._analysis.nonlinear.taylor import Taylor, smooth_rates
from bullwhip._model.core.model import point_of


def test_the_taylor_polynomial_of_an_exponential():
    point = point_of(bw.Model({"x": "1 - exp(x[i])"}, steady={"x": 0}))
    taylor = Taylor(point.law, smooth_rates(point))
    [deviation] = taylor.inner
    assert sp.Poly(-taylor.rates[0], deviation).all_coeffs() == [
        *(1 / sp.factorial(n) for n in (4, 3, 2, 1)),
        0,
    ]


def test_a_difference_reduces_to_the_series_of_the_shift():
    point = point_of(bw.Model({"x": "x[i+1] - x[i]"}, steady={"x": 0}))
    found = reduction(point.law, smooth_rates(point)).coefficients
    expected = {terms.Term(1, n): 1 / sp.factorial(n) for n in (1, 2, 3, 4)}
    assert {term: c for term, c in found.items() if c != 0} == expected


@pytest.mark.parametrize(("g3", "g4", "g5"), [(3, 0.75, -1.5), (1, 2, 0.5)])
def test_the_selected_kink_has_the_speed_of_the_solvability_condition(g3, g4, g5):
    # R_t = R_xxx − (R³)_x − (g3 R_xx + g4 R_xxxx + g5 (R³)_xx) has R = √c·tanh(√(c/2)(x − ct)).
    c = 5 * g3 / (2 * g4 - 3 * g5)
    corrections = {terms.DIFFUSION: -g3, terms.DAMPING: -g4, terms.CUBE_DIFFUSION: -g5}
    equation = {terms.DISPERSION: 1, terms.CUBE: -1} | corrections
    values = {coefficient(term): value for term, value in equation.items()}
    found = [float(formula.subs(values)) for formula in kink(tuple(corrections))]
    assert found == pytest.approx([c, c / 2, c, 0])
