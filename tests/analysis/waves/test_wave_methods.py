"""The methods behind the verdict, each called directly."""

import math

import numpy as np
import pytest
import sympy as sp
from flint import arb, fmpq
from scipy.special import lambertw

import bullwhip as bw
from bullwhip._analysis.algebra.polynomials import ring
from bullwhip._analysis.numeric.outcomes import Decision
from bullwhip._analysis.waves.axis_crossing import axis_is_clear
from bullwhip._analysis.waves.branches import Branches
from bullwhip._analysis.waves.characteristic_polynomial import Characteristic
from bullwhip._analysis.waves.conserved_series import series
from bullwhip._analysis.waves.delayed_branches import DelayedBranches
from bullwhip._analysis.waves.fastest_wave import fastest_wave
from bullwhip._analysis.waves.polynomial_signs import CosinePolynomial, Unresolved
from bullwhip._analysis.waves.routh_hurwitz import minors
from bullwhip._analysis.waves.verdict import Criterion
from bullwhip._model.core.model import point_of

z, w = ring(2).gens()


def chain(T):
    """T z² + z = e^(ik) − 1, whose waves grow where T (1 + cos k) > 1."""
    return T * z**2 + z + 1 - w


def follower(delay):
    """z e^(zd) = e^(ik) − 1, which is stable for d < 1/2."""
    model = bw.Model({"x": "x[i+1](t-d) - x[i](t-d)"}, params={"d": delay}, steady={"x": 0})
    return DelayedBranches(point_of(model))


@pytest.mark.parametrize("k", [0.3, 1.0, 2.0, 3.0])
def test_the_minors_are_positive_where_numpy_finds_decay(k):
    cosine = fmpq(*math.cos(k).as_integer_ratio())
    positive = all(minor(fmpq(0), cosine) > 0 for minor in minors(chain(1)))
    assert positive == (np.roots([1, 1, 1 - np.exp(1j * k)]).real < 0).all()


@pytest.mark.parametrize(
    ("poly", "verdict"),
    [
        (chain(fmpq(49, 100)), "stable"),
        (chain(fmpq(1, 2)), "marginal"),
        (chain(fmpq(51, 100)), "unstable"),
    ],
)
def test_the_criterion_finds_the_threshold(poly, verdict):
    assert Criterion(poly, conserved=1).decide().verdict == verdict


def test_shifted_minors_tell_roots_on_the_axis_from_roots_beyond_it():
    assert Criterion(z**2 + 1, conserved=0).decide().verdict == "marginal"
    assert Criterion(z**2 - 1, conserved=0).decide().verdict == "unstable"


def test_a_ring_whose_longest_wave_lies_on_the_neutral_curve_is_marginal():
    criterion = Criterion(chain(fmpq(2, 3)), conserved=1)  # neutral at k = 2π/6
    assert [criterion.decide(u).verdict for u in (5, 6, 7)] == ["stable", "marginal", "unstable"]


def test_a_sign_within_a_ball_is_not_guessed():
    _, cosine, x = ring(3).gens()
    poly = CosinePolynomial(cosine - x, {2: arb(0.5, 0.01)}, bits=64)
    assert [poly.sign_at(fmpq(0)), poly.sign_at(fmpq(1))] == [-1, 1]
    with pytest.raises(Unresolved):
        poly.sign_at(fmpq(1, 2))


def test_the_series_is_that_of_the_closed_form():
    x = sp.Symbol("x")
    root = (sp.sqrt(1 + 8 * (sp.exp(x) - 1)) - 1) / 4
    expected = tuple(root.diff(x, n).subs(x, 0) / sp.factorial(n) for n in (1, 2, 3))
    assert series(Characteristic(chain(2), 0, ()), 3) == expected


def test_polishing_recovers_the_growth_of_a_very_long_wave():
    [root] = Branches(chain(2), 0).leading(np.array([1e-20]))
    assert root.real / 1e-40 == pytest.approx(2 - 1 / 2)


def test_the_fastest_wave_is_the_maximum_on_a_fine_grid():
    k = np.linspace(0, np.pi, 100_001)
    growth = ((np.sqrt(1 + 8 * (np.exp(1j * k) - 1)) - 1) / 4).real
    at, root = fastest_wave(Branches(chain(2), 0), Decision("unstable"))
    assert at == pytest.approx(k[growth.argmax()], abs=1e-4)
    assert root.real == pytest.approx(growth.max())


def test_the_leading_delayed_root_is_lamberts():
    k = np.array([1e-7, 0.5, 2.0])
    expected = lambertw(0.3 * np.expm1(1j * k)) / 0.3
    assert follower(0.3).leading(k).real == pytest.approx(expected.real, rel=1e-6, abs=0)


def test_the_axis_is_clear_only_below_the_critical_delay():
    assert axis_is_clear(follower(0.4), start=0.1)
    assert not axis_is_clear(follower(0.6), start=0.1)
