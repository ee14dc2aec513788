import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import assume, given, settings, strategies as st
from scipy.optimize import brentq, newton
from scipy.special import lambertw

import bullwhip as bw

LATE = bw.supply_chain("A", T=0.5, delay=0.6)
# z = al (e^ik − 1) exp(−z d), which Lambert's function solves.
FOLLOWER = bw.Model({"v": "al*(v[i+1](t - d) - v[i](t - d))"}, {"v": 1}, params={"al": 0.4, "d": 1})


def lambert(k, al, d):
    return lambertw(al * d * np.expm1(1j * np.asarray(k, float))) / d


def test_the_reference_root_and_the_exact_relation():
    relation = bw.dispersion(LATE)
    root = relation.roots(0.5)[0]
    assert root == pytest.approx(0.00438345 + 0.24436553j, abs=1e-8)
    assert relation.expr.has(sp.exp(-LATE.symbols["delay"] * bw.z))
    assert abs(LATE.evaluate(relation.expr, z=root, k=0.5)) < 1e-14


@pytest.mark.parametrize("d", [1e-6, 0.3, 2, 40])
def test_roots_are_lamberts(d):
    k = np.array([0, 1e-5, 0.2, 1.7, 3.1])
    roots = bw.dispersion(FOLLOWER.with_params(d=d)).roots(k)[:, 0]
    assert roots == pytest.approx(lambert(k, 0.4, d), rel=1e-9)


def test_the_series_follows_the_branch():
    series = LATE.evaluate(bw.long_wave(LATE, 4).coefficients)
    k = 0.01
    root = newton(lambda z: z * z / 2 + z + (1 - np.exp(1j * k)) * np.exp(-0.6 * z) / 2, 0j)
    assert np.polyval([*series[::-1], 0], 1j * k) == pytest.approx(root, abs=1e-10)


@pytest.mark.parametrize(
    ("delay", "verdict"), [(0.499, "stable"), (0.5, "marginal"), (0.501, "unstable")]
)
def test_the_verdict_says_that_it_is_numerical(delay, verdict):
    result = bw.stability(LATE.with_params(delay=delay))
    assert (result.verdict, result.exact) == (verdict, False)
    assert "(numerical)" in str(result)


def test_no_delay_at_all_is_proven():
    assert bw.stability(LATE.with_params(delay=0)).exact


@given(st.integers(1, 30), st.integers(1, 40), st.sampled_from([None, 3, 10]))
@settings(max_examples=15)
def test_growth_rates_are_lamberts(al, d, u):
    al, d = al / 20, d / 10
    assume(abs(al * d - 0.5) > 0.01)
    k = np.linspace(0, np.pi, 20_001) if u is None else 2 * np.pi * np.arange(1, u) / u
    expected = lambert(k, al, d).real.max()
    result = bw.stability(FOLLOWER.with_params(al=al, d=d), u and bw.Ring(u))
    assert result.growth_rate == pytest.approx(expected, abs=1e-7)
    assert result.verdict == ("unstable" if expected > 0 else "stable")


def test_short_waves_can_turn_first():
    # z = iω solves z² + z + (1/2 + z)(1 − e^ik) exp(−z d) = 0 at this k and this d.
    z = 1j * np.linspace(1.2, 1.8, 200_001)
    needed = -(z * z + z) / (0.5 + z)
    k = 2 * np.arcsin(np.abs(needed) / 2)
    delays = np.angle((1 - np.exp(1j * k)) / needed) / z.imag
    found = bw.stable_range(bw.supply_chain("B", T=1, tau=2, delay=0.1), "delay")
    assert found.intervals == ((0, pytest.approx(delays.min(), abs=1e-9)),)
    assert found.wavenumbers[0][1] == pytest.approx(k[delays.argmin()], abs=1e-4)
    assert found.long_wave_intervals[0][1] == pytest.approx(2)


@pytest.mark.parametrize(
    ("topology", "limit"),
    [
        (None, 0.5),
        (bw.Line(6), math.pi / 2),
        (bw.Ring(7), math.pi / 14 / math.sin(math.pi / 7)),
        (bw.Network([(i, (i + 1) % 7, 1) for i in range(7)]), math.pi / 14 / math.sin(math.pi / 7)),
    ],
)
def test_the_followers_limits(topology, limit):
    found = bw.stable_range(FOLLOWER, "al", topology=topology)
    assert found.intervals == ((0, pytest.approx(limit, abs=1e-9)),)
    assert not found.exact


def test_stable_ranges_between_which_a_delay_switches():
    # x'' + 0.1 x' + x + 0.3 x(t − d) = 0 has the root iω where (1 − ω²)² + 0.01 ω² = 0.09.
    model = bw.Model(
        {"x": "y[i]", "y": "-y[i]/10 - x[i] - 0.3*x[i](t - d)"}, {"x": 0}, params={"d": 1}
    )
    fast, slow = np.sqrt(np.sort(np.roots([1, -1.99, 0.91]))[::-1])
    lost, regained = (-np.angle(w * w - 1 - 0.1j * w) / w for w in (fast, slow))
    expected = [0, lost, regained, lost + 2 * np.pi / fast]
    found = bw.stable_range(model, "d", (0, 8), bw.Line(1))
    assert np.ravel(found.intervals) == pytest.approx(expected, abs=1e-8)


def test_a_range_tells_where_it_cannot_decide():
    found = bw.stable_range(bw.models.delayed_optimal_velocity(), "b")
    width = math.acosh(math.sqrt(2.4))  # where V' = a/(2 (1 + a d))
    assert np.ravel(found.intervals)[:3] == pytest.approx([0, 2 - width, 2 + width], abs=1e-9)
    assert found.undecided[0][0] == found.intervals[1][1] > 100  # V' is below 1e-80 there.
    assert "undecided for b >" in str(found)


@pytest.mark.parametrize("u", [5, 60, 1000])
def test_a_far_from_normal_line_with_a_delay(u):
    model = bw.Model({"y": "y[i+1] - y[i](t - 0.2) + y[i-1]/100"}, {"y": 0})
    shift = 0.2 * math.cos(math.pi / (u + 1))
    expected = brentq(lambda z: z + math.exp(-0.2 * z) - shift, -3, 0)
    result = bw.stability(model, bw.Line(u))
    assert (result.verdict, result.growth_rate) == ("stable", pytest.approx(expected, abs=1e-9))


@pytest.mark.parametrize("u", [4, 60])
def test_gains_and_the_transfer_function(u):
    z = 1j * np.array([0, 0.3, 2])
    stage = np.exp(-0.6 * z) / (z * z + 2 * z + np.exp(-0.6 * z))
    gains = bw.response(LATE, bw.Line(u)).gain(z.imag)
    assert gains == pytest.approx(np.abs(stage[:, None]) ** np.arange(u, 0, -1), rel=1e-10)
    assert LATE.evaluate(bw.transfer_function(LATE).expr, z=0.3j) == pytest.approx(stage[1])


def test_maps_and_designs_know_the_delay():
    line = bw.neutral_line(LATE, "T", {"delay": [0, 0.25]})
    assert line["high"].values.ravel() == pytest.approx([1, 0.75], abs=1e-9)
    grid = bw.stability_map(LATE, {"T": [0.3, 0.5], "delay": [0.6]})
    assert grid["verdict"].values.tolist() == [["stable"], ["unstable"]]
    assert bw.longest_adaptation_time(LATE, 0.25).value == pytest.approx(0.32)
    assert bw.shortest_horizon(bw.supply_chain("B", delay=0.3)).value == pytest.approx(1.3)
    with pytest.raises(bw.BullwhipError, match="a delay puts"):
        bw.stability_conditions(LATE)


def test_the_best_weights_with_a_delay():
    design = bw.best_weights(1, delay=0.3)
    assert design.limit == pytest.approx(2 - 0.3, abs=1e-3)
    assert bw.stability(design.model).verdict == "stable"


def test_a_branch_that_is_neutral_at_every_k():
    model = bw.Model(
        {"h": "v[i+1] - v[i]", "v": "al*(v[i+1](t - 1) - v[i](t - 1))"},
        {"h": 20, "v": 10},
        params={"al": 0.4},
    )
    assert str(bw.stability(model)).startswith("marginal (numerical): no wave grows, but one")
    assert bw.dispersion(model).roots(1.0) == pytest.approx([0, lambert(1, 0.4, 1)])
    fastest = lambert(np.linspace(0, np.pi, 20_001), 0.6, 1).real.max()
    assert bw.stability(model.with_params(al=0.6)).growth_rate == pytest.approx(fastest)
    assert bw.stability(model, bw.Line(5)).verdict == "marginal"


@pytest.mark.parametrize(
    "model", [LATE, bw.supply_chain("C", c0=0.7, tau=0.4, delay=2.5, forecast_error=0.1, buffer=5)]
)
def test_simulated_waves_bear_the_roots_out(model):
    assert bw.verify(model).agrees


def test_where_all_waves_are_alike_none_is_singled_out():
    found = bw.stable_range(bw.Model({"x": "-x[i](t - d)"}, {"x": 0}, params={"d": 1}), "d")
    assert (found.intervals[0][1], found.wavenumbers[0][1]) == (pytest.approx(math.pi / 2), 0)
