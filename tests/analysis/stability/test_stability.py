import math
from fractions import Fraction

import numpy as np
import pytest
import reference
from hypothesis import given, settings, strategies as st

import bullwhip as bw
from bullwhip.testing import chains, stencils

# strategy, values, long-wave limit on T, true limit, binding k, growth at T = 2, its k
TABLE = [
    ("A", {}, 1, 1, 0, 0.0386751, 0.84107),
    ("B", {}, 1.4, 1.4, 0, 0.0160587, 0.59054),
    ("C", {"c0": 0.7}, 1.6, 1.6, 0, 0.0050277, 0.36143),
    ("C", {"c0": 0.4}, 2.2, None, None, 0.1531129, math.pi),
    ("D", {"c0": 0.8}, 1.8, 1.8, 0, 0.0011573, 0.22973),
    ("D", {"c0": 0.7}, 2.2, 1.599151, 2.10669, 0.0204934, 2.12424),
    ("D'", {"c0": 0.8}, 2.2, 1.153579, 1.46673, 0.0487879, 1.51895),
    ("D'", {"c0": 0.8, "tau": 1}, 3.2, 2.903448, 1.37144, 0, 0),
    ("E", {"c0": 0.7}, 1.428571, 1.428571, 0, 0.0108746, 0.67967),
    ({-1: 0.2, 0: 0.8}, {}, 0.6, 0.6, 0, 0.0696716, 1.05812),
]


@pytest.mark.parametrize(("strategy", "values", "told", "limit", "binding", "growth", "k"), TABLE)
def test_the_reference_table(strategy, values, told, limit, binding, growth, k):
    chain = bw.supply_chain(strategy, **values)
    result, found = bw.stability(chain), bw.stable_range(chain, "T")
    assert (result.verdict, result.exact) == ("unstable" if growth else "stable", True)
    assert result.growth_rate == pytest.approx(growth, abs=1e-7)
    assert result.wavenumber == pytest.approx(k, abs=1e-5)
    assert ("long-wave test disagrees" in str(result)) == (growth > 0 and told > 2)
    assert chain.evaluate(bw.long_wave(chain).condition.rhs) == pytest.approx(told, abs=1e-6)
    assert found.long_wave_intervals == (pytest.approx((0, told), abs=1e-6),)
    assert found.intervals == ((pytest.approx((0, limit), abs=1e-6),) if limit else ())
    assert found.wavenumbers == (((None, pytest.approx(binding, abs=1e-5)),) if limit else ())


def test_the_fastest_waves_speeds():
    result = bw.stability(bw.supply_chain("D'", c0=0.8))
    k = result.wavenumber
    before, at, after = reference.roots({0: 0.8, 3: 0.2}, k + np.array([-1e-5, 0, 1e-5]))[:, 0].imag
    assert (result.phase_speed, result.group_speed) == pytest.approx(
        (-at / k, (before - after) / 2e-5)
    )
    assert (result.direction, result.wavelength) == (
        "upstream",
        pytest.approx(2 * np.pi / 1.51895, rel=1e-5),
    )


@pytest.mark.parametrize(
    ("strategy", "values", "k"),
    [
        ("A", {"T": 1}, 0),
        ("B", {"T": 1.4}, 0),
        ("C", {"c0": 0.5, "T": 1}, math.pi),
        ("C", {"c0": 0.5, "T": 1, "N0": 2.5}, math.pi),
        (dict.fromkeys(range(3), 1 / 3), {"T": 0.1}, 2 * math.pi / 3),
        (dict.fromkeys(range(5), 0.2), {"T": 4, "N0": 2.1}, 4 * math.pi / 5),
    ],
)
def test_marginal_cases_are_called_marginal(strategy, values, k):
    result = bw.stability(bw.supply_chain(strategy, **values))
    assert (result.verdict, result.exact, result.growth_rate) == ("marginal", True, 0)
    assert result.wavenumber == pytest.approx(k)


def test_a_band_of_any_narrowness_is_found():
    chain = bw.supply_chain("D", c0=0.7)
    [(_, limit)] = bw.stable_range(chain, "T").intervals
    assert bw.stability(chain.with_params(T=limit * (1 - 1e-14))).verdict == "stable"
    beyond = bw.stability(chain.with_params(T=limit * (1 + 1e-14)))
    assert beyond.verdict == "unstable"
    assert 0 < beyond.growth_rate < 1e-14
    assert beyond.wavenumber == pytest.approx(2.10669, abs=1e-5)


def test_an_irrational_slope_is_enclosed_as_tightly_as_needed():
    limit = "cosh(1/2)^2"  # 1/(2a) at N0 = 2.5
    verdicts = [
        bw.stability(bw.supply_chain("A", N0=2.5, T=limit + gap))
        for gap in (" - 1e-80", "", " + 1e-80")
    ]
    assert [(r.verdict, r.exact) for r in verdicts] == [
        ("stable", True),
        ("undecided", False),
        ("unstable", True),
    ]
    assert bw.stability(bw.supply_chain("A", N0=100)).verdict == "stable"


def test_thousands_of_stencils_agree_with_a_dense_scan():
    random, k = np.random.default_rng(0), np.linspace(0.002, np.pi, 3000)
    template, seen = (
        bw.supply_chain({l: f"c{l + 1}" for l in range(-1, 5)}),
        {"stable": 0, "unstable": 0},
    )
    for _ in range(2500):
        parts = random.multinomial(
            200, random.dirichlet([0.2, 5, 2, 1, 0.5, 0.3])
        ) + random.integers(-4, 2, 6)
        weights = dict(zip(range(-1, 5), parts / parts.sum(), strict=True))
        T, tau, N0 = random.uniform([0.1, 0, 2], [4, 1.5, 4]).round(3)
        values = {
            f"c{l + 1}": Fraction(int(part), int(parts.sum()))
            for l, part in zip(weights, parts, strict=True)
        }
        result = bw.stability(template.with_params(T=T, tau=tau, N0=N0, **values))
        growth = reference.roots(weights, k, T, tau, reference.slope(N0))[:, 0].real
        if abs(top := (growth / k**2).max()) > 1e-4:
            assert result.verdict == ("unstable" if top > 0 else "stable"), (weights, T, tau, N0)
            assert result.growth_rate == pytest.approx(max(growth.max(), 0), abs=1e-5)
            seen[result.verdict] += 1
    assert min(seen.values()) > 600


@given(st.integers(1, 4), st.integers(0, 10**6))
@settings(max_examples=60)
def test_any_number_of_fields_agrees_with_a_dense_scan(n, seed):
    blocks = np.random.default_rng(seed).integers(-2, 3, (3, n, n))
    blocks[1] -= (2 * n + 1) * np.eye(n, dtype=int)
    equations = {
        f"y{r}": " + ".join(
            f"({blocks[l, r, c]})*y{c}[i{l - 1:+d}]" for l in range(3) for c in range(n)
        )
        for r in range(n)
    }
    waves = np.exp(1j * np.outer(np.linspace(0, np.pi, 2000), [-1, 0, 1]))
    growth = np.linalg.eigvals(np.einsum("kl,lrc->krc", waves, blocks)).real.max()
    result = bw.stability(bw.Model(equations, dict.fromkeys(equations, 0)))
    if abs(growth) > 1e-4:
        assert result.verdict == ("unstable" if growth > 0 else "stable")
        assert result.growth_rate == pytest.approx(growth, abs=1e-4)


@pytest.mark.parametrize(
    ("equations", "verdict"),
    [
        ({"y": "w[i+1] - w[i]", "w": "y[i] - y[i-1]"}, "marginal"),  # z = ±2i sin(k/2)
        ({"y": "w[i+1] - w[i]", "w": "y[i-1] - y[i]"}, "unstable"),  # z = ±2 sin(k/2)
        ({"y": "y[i+1] - y[i-1]"}, "marginal"),
        ({"y": "y[i+1] - y[i]", "w": "2*(w[i-1] - w[i])"}, "stable"),
        (
            {"y": "w[i] + y[i+1] - y[i]", "w": "-y[i]"},
            "marginal",
        ),  # an undamped uniform oscillation
        ({"y": "0"}, "marginal"),
    ],
)
@pytest.mark.parametrize("topology", [None, bw.Ring(7)])
def test_roots_on_the_axis(equations, verdict, topology):
    assert (
        bw.stability(bw.Model(equations, dict.fromkeys(equations, 0)), topology).verdict == verdict
    )


@pytest.mark.parametrize("u", [3, 4, 10, 101, 1000])
def test_the_finite_ring(u):
    limit, chain = 1 / math.cos(math.pi / u) ** 2, bw.supply_chain("A")
    found = bw.stable_range(chain, "T", topology=bw.Ring(u))
    assert found.intervals == (pytest.approx((0, limit), rel=1e-12),)
    assert found.wavenumbers[0][1] == pytest.approx(2 * math.pi / u)
    inside, outside = (
        bw.stability(chain.with_params(T=limit * f), bw.Ring(u)) for f in (1 - 1e-9, 1 + 1e-9)
    )
    assert (inside.verdict, outside.verdict) == ("stable", "unstable")
    assert inside.growth_rate < 0 < outside.growth_rate


def test_only_a_rings_own_waves_count():
    half = bw.supply_chain("C", c0=0.5, T=1)
    assert [bw.stability(half, bw.Ring(u)).verdict for u in (7, 8, 1001, 10**6)] == [
        "stable",
        "marginal",
    ] * 2
    fifths = bw.supply_chain(dict.fromkeys(range(5), 0.2))
    assert [bw.stability(fifths, bw.Ring(u)).verdict for u in (11, 15)] == ["stable", "marginal"]
    assert bw.stable_range(fifths, "T", topology=bw.Ring(15)).intervals == ()


@pytest.mark.parametrize(
    ("chain", "name", "expected"),
    [
        (bw.supply_chain("D", T=1.5), "c0", [(0.687566, 0.875)]),
        (bw.supply_chain("D'", c0=0.8), "tau", [(0.512133, math.inf)]),
        (bw.supply_chain("A"), "N0", [(-math.inf, 2.118626), (3.881374, math.inf)]),
        (bw.supply_chain("C", T=1.2), "c0", [(0.5, 0.9)]),
        (bw.supply_chain("A", T=1, N0=2.2), "N0", [(-math.inf, 3), (3, math.inf)]),
        (
            bw.supply_chain("A", "1 - tanh(1000*(x - 3))/2000", N0=2.5),
            "N0",
            [(-math.inf, 2.999119), (3.000881, math.inf)],
        ),
        (reference.bando(), "a", [(2, math.inf)]),
    ],
)
def test_stable_ranges(chain, name, expected):
    assert bw.stable_range(chain, name).intervals == tuple(
        pytest.approx(pair, abs=1e-6) for pair in expected
    )


@pytest.mark.parametrize("T", [2, 1.0000001])
def test_edges_inside_a_function_hold_to_1e_9(T):
    half = math.acosh(math.sqrt(T))
    found = bw.stable_range(bw.supply_chain("A", T=T, N0=2.2), "N0", (0, 6))
    assert found.intervals == (
        pytest.approx((0, 3 - half), abs=1e-10),
        pytest.approx((3 + half, 6), abs=1e-10),
    )


@given(chains(), st.sampled_from(["T", "tau"]))
def test_the_verdict_turns_within_1e_9_of_each_edge(chain, name):
    found = bw.stable_range(chain, name)
    assert any(a <= chain.params[name] < b for a, b in found.intervals) == (
        bw.stability(chain).verdict == "stable"
    )
    for interval in found.intervals:
        for edge, inward in zip(interval, (1e-9, -1e-9), strict=True):
            if edge not in found.bounds:
                verdicts = [
                    bw.stability(chain.with_params(**{name: edge + step})).verdict
                    for step in (inward, -inward)
                ]
                assert verdicts == ["stable", "unstable"]


@given(stencils(2), st.sampled_from([0, 0.3]), st.sampled_from(["T", "tau"]))
@settings(max_examples=12)
def test_a_ring_calms_down_just_inside_each_edge_and_not_outside(weights, tau, name):
    chain, ring = bw.supply_chain(weights, tau=tau), bw.Ring(12)
    found = bw.stable_range(chain, name, (0.05, 8), ring)
    for interval, waves in zip(found.intervals, found.wavenumbers, strict=True):
        for edge, k, inward in zip(interval, waves, (1, -1), strict=True):
            for side in () if k is None else (inward, -inward):
                near = chain.with_params(
                    **{name: edge + side * min(0.01 * edge, np.ptp(interval) / 2)}
                )
                start = {"N": 3 + 1e-5 * np.cos(k * np.arange(12))}
                stock = bw.simulate(near, ring, 1200, initial=start, save_every=0.2).data["N"]
                early, late = (abs(stock.sel(t=slice(t, t + 200)) - 3).max() for t in (200, 1000))
                assert (late < early) == (side == inward)


def test_the_conditions_in_symbols_match_the_closed_form():
    chain = bw.supply_chain("D'", c0=0.8, tau=3)
    conditions = bw.stability_conditions(chain).conditions
    for k in np.linspace(0.2, 3.1, 12):
        for T, c0 in ((2, 0.8), (9, 0.8), (2, 0.3)):
            g = reference.g({0: c0, 3: 1 - c0}, k)
            damping = 1 + 1.5 * g.real
            expected = damping > 0, T * 0.5 * g.imag**2 < damping * (g.real + 1.5 * abs(g) ** 2)
            assert chain.evaluate(conditions, k=k, T=T, c0=c0) == expected


def test_neutral_lines_and_maps():
    stocks, times = np.linspace(2, 4, 5), [0.5, 1.7, 2.1, 9]
    chain = bw.supply_chain("D", c0=0.7)
    line = bw.neutral_line(chain, "T", {"N0": stocks})
    assert line["high"].values[:, 0] == pytest.approx(
        1.599151 / 2 / reference.slope(stocks), rel=1e-6
    )
    assert line["long_wave_high"].values[:, 0] == pytest.approx(1.1 / reference.slope(stocks))
    grid = bw.stability_map(chain, {"N0": stocks, "T": times})
    assert ((grid["verdict"] == "stable") == (grid["T"] < line["high"][:, 0])).all()
    assert (
        (grid["long_wave_verdict"] == "stable") == (grid["T"] < line["long_wave_high"][:, 0])
    ).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: bw.stable_range(bw.supply_chain({0: "a", 1: "b"}, a=0.7, b=0.3), "a"),
            "cannot vary alone",
        ),
        (lambda: bw.stable_range(bw.supply_chain("C"), "T"), "No value for c0"),
        (lambda: bw.stable_range(bw.supply_chain("C"), "N0"), "No value for c0"),
        (lambda: bw.stable_range(bw.supply_chain("A"), "T", (3, 1)), "leave no value"),
        (lambda: bw.stable_range(bw.supply_chain("A"), "t"), "Did you mean 'T'"),
        (lambda: bw.stability(bw.supply_chain("D'", c0=0.8), bw.Ring(3)), "wider than"),
        (lambda: bw.neutral_line(bw.supply_chain("A"), "T", {"T": [1]}), "two different"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(bw.BullwhipError, match=message):
        call()


@pytest.mark.parametrize("topology", [None, bw.Ring(4)])
def test_a_slope_that_vanishes_is_no_conservation_law(topology):
    model = bw.Model({"x": "x[i]^2 + x[i+1] - 2*x[i] + x[i-1]"}, {"x": 0})
    assert bw.stability(model, topology).verdict == "marginal"
    exchange = {"x": "y[i] - x[i]^2 + x[i+1] - x[i]", "y": "x[i]^2 - y[i]"}
    assert bw.stability(bw.Model(exchange, {"x": 1, "y": 1}), topology).verdict == "stable"


def test_what_no_search_or_float_can_hold_is_refused():
    with pytest.raises(bw.BullwhipError, match="a few periods"):
        bw.stable_range(bw.supply_chain("A", "2 - x/10 + sin(x)/10", T=3), "N0")
    with pytest.raises(bw.BullwhipError, match="too large for a float"):
        bw.stability(bw.supply_chain("A", "-x^999"))


def test_a_series_without_a_second_order_says_so():
    model = bw.Model({"x": "-(x[i+2] - 4*x[i+1] + 6*x[i] - 4*x[i-1] + x[i-2])"}, {"x": 0})
    assert "a higher order decides" in str(bw.long_wave(model))


def test_verify_copes_with_a_steady_state_far_from_zero():
    assert bw.verify(bw.supply_chain("A", N0=1e4, Nc=1e4)).agrees


def test_a_slope_past_all_digits_is_refused_and_a_search_goes_on():
    chain = bw.supply_chain("A", "1 - erf(x - 3)/2")
    with pytest.raises(bw.BullwhipError, match="too close to 0"):
        bw.stability(chain.with_params(N0=1e9))
    half_width = np.sqrt(np.log(4 / np.sqrt(np.pi)))
    found = np.ravel(bw.stable_range(chain, "N0").intervals)
    assert found == pytest.approx([-np.inf, 3 - half_width, 3 + half_width, np.inf])
