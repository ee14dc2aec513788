"""The methods behind stable ranges and designs, each called directly."""

import math

import numpy as np
import pytest
from flint import fmpq_poly

import bullwhip as bw
from bullwhip._analysis.stability.exact_range import ExactSearch, ring_cosines
from bullwhip._analysis.stability.margins import Margin, _extremes, margin
from bullwhip._analysis.stability.samples import NUMERICAL, grid, samples
from bullwhip._analysis.stability.sign_changes import SignChanges, golden_section
from bullwhip._analysis.stability.weight_search import WeightSearch
from bullwhip._model.core.model import point_of


def test_a_ring_has_the_cosines_of_its_waves():
    expected = np.cos(2 * np.pi * np.arange(1, 4) / 7)
    assert [float(cosine) for cosine in ring_cosines(7)] == pytest.approx(expected)


def test_the_exact_search_finds_the_limit_of_a_ring():
    # The optimal velocity model is stable on a ring for 2 T |W'| cos²(π/u) < 1, and W' = −1/2.
    search = ExactSearch(point_of(bw.supply_chain("A")), "T", 0, math.inf)
    [(kind, span)] = search.stretches(bw.Ring(6))
    assert kind == "stable"
    assert span.interval == pytest.approx((0, 4 / 3))
    assert span.high.wavenumber == pytest.approx(np.pi / 3)


@pytest.mark.parametrize(("T", "sign"), [(0.9, 1), (1, 0), (1.1, -1)])
def test_a_margin_changes_its_sign_at_the_limit(T, sign):
    assert np.sign(margin(point_of(bw.supply_chain("A", T=T)), None).value) == sign


def test_the_extremes_of_a_chebyshev_polynomial():
    found = sorted(float(x) for x in _extremes(fmpq_poly([0, -3, 0, 4])))
    assert found == pytest.approx([-1, -0.5, 0.5, 1])


def test_samples_gather_where_a_slope_has_a_narrow_peak():
    point = point_of(bw.supply_chain("A", "1 - tanh(50*(x - 7))"))
    arguments = 3.0, (0.0, 100.0), NUMERICAL
    assert min(abs(x - 7) for x in grid(*arguments)) > 0.1
    assert min(abs(x - 7) for x in samples(point, "N0", *arguments)) < 0.02


def test_golden_section_finds_the_bottom_of_a_parabola():
    assert golden_section(lambda x: (x - 0.3) ** 2, 0, 0.5, 1) == pytest.approx(0.3)


@pytest.mark.parametrize("numerical", [False, True])
def test_an_unstable_window_between_two_samples_is_found(numerical):
    changes = SignChanges(lambda x: Margin((x - 2.2) ** 2 - 0.01), 1.0, numerical)
    stretches = changes.stretches([1.0, 2.0, 3.0], (0.0, 4.0))
    assert [stretch.kind for stretch in stretches] == ["stable", "unstable", "stable"]
    assert stretches[1].span.interval == pytest.approx((2.1, 2.3))


def test_the_weight_search_runs_into_a_bound():
    # With the offsets 0 and 1, the limit on T is 3 − 2 c0 for c0 > 1/2.
    point = point_of(bw.supply_chain({0: "a", 1: "b"}))
    search = WeightSearch(point, {0: "a", 1: "b"}, np.array([[0.7, 1], [0, 1]]))
    assert float(next(search.candidates())[0]) == pytest.approx(0.7)
    assert search.agrees_with(1.6)
    assert not search.agrees_with(1.5)
