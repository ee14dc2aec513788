"""Exact regions of two-point stencils, against values that were derived by other means."""

import math
import pickle

import numpy as np
import pytest
import sympy as sp

import bullwhip as bw

R = sp.Rational
SLOPE = R(1, 2)  # |W'(N0)| of the default chain
NINE_DIGITS = 1e-9
c = sp.Symbol("c")

# The other offset; the c up to which no T is stable, and up to which a short wave binds; the
# long-wave limit on |W'|·T, and the c at which that ends.
ROWS = [
    (1, R(1, 2), None, R(3, 2) - c, R(3, 2)),
    (2, R(5, 9), R(3, 4), R(5, 2) - 2 * c, R(5, 4)),
    (3, 0.619935206, 0.913675599, R(7, 2) - 3 * c, R(7, 6)),
    (5, 0.710776727, 0.987291023, R(11, 2) - 5 * c, R(11, 10)),
    (-1, R(1, 2), None, c - R(1, 2), sp.oo),
]


def chain_with(offset):
    return bw.supply_chain({0: "c", offset: "1 - c"})


def assert_same(found, expected):
    if isinstance(expected, float):
        assert float(found) == pytest.approx(expected, abs=NINE_DIGITS)
    else:
        assert found == expected


def limit_on_a_grid(offset, weight):
    """The least Re g / (|W'| Im² g) over many waves, and its k."""
    k = np.linspace(1e-3, math.pi - 1e-3, 400_001)
    g = (1 - np.exp(1j * k)) * (weight + (1 - weight) * np.exp(1j * k * offset))
    limits = g.real / (float(SLOPE) * g.imag**2)
    return limits.min(), k[limits.argmin()]


@pytest.mark.parametrize(("offset", "start", "switch", "long_limit", "end"), ROWS)
def test_the_pieces_and_their_ends(offset, start, switch, long_limit, end):
    chain = chain_with(offset)
    region = bw.stable_region(chain, ["c", "T"])
    *short, long = region.pieces
    assert region.exact
    assert [piece.wave for piece in region.pieces] == ["short"] * bool(switch) + ["long"]
    assert_same(region.pieces[0].range[0], start)
    assert_same(long.range[0], switch or start)
    assert long.range[1] == end
    assert long.boundary.lhs == chain.symbols["T"]
    assert long.boundary.rhs.expand() == (long_limit / SLOPE).subs(c, chain.symbols["c"])
    for piece in short:
        weight = R(str(round(float(sum(piece.range)) / 2, 3)))
        limit, _ = limit_on_a_grid(offset, float(weight))
        assert chain.evaluate(piece.boundary.rhs, c=weight) == pytest.approx(limit, rel=1e-7)
        _, k = limit_on_a_grid(offset, float(piece.range[1]) - 1e-7)
        assert piece.edges[0].wavenumbers[1] == pytest.approx(k, abs=1e-4)


@pytest.mark.parametrize(("offset", "start", "switch", "long_limit", "end"), ROWS[:3] + ROWS[4:])
def test_the_closed_form_holds_for_any_slope(offset, start, switch, long_limit, end):
    chain = bw.supply_chain({0: "c", offset: "1 - c"}, order_rate="1 - a*x", domains=["a > 0"])
    closed_form = bw.stability_conditions(chain, fix=["tau"]).closed_form
    for slope in 0.1, 3:
        assert not chain.evaluate(closed_form, c=float(start) - 1e-6, a=slope, T=1e-6)
        for weight in 0.65, 0.7, 0.8, 0.95:
            limit = limit_on_a_grid(offset, weight)[0] * float(SLOPE) / slope
            sides = [limit * 0.9999, limit * 1.0001]
            found = [chain.evaluate(closed_form, c=weight, a=slope, T=T) for T in sides]
            assert found == [True, False]


def test_the_short_wave_edge_of_d_is_a_quartic_and_that_of_d_prime_starts_at_a_quadratic_root():
    chain = chain_with(2)
    short, _ = bw.stable_region(chain, ["c", "T"]).pieces
    assert sp.degree(short.edges[0].curve, chain.symbols["T"]) == 4
    start = bw.stable_region(chain_with(3), ["c", "T"]).corners[0][0]
    assert sp.expand(8 * start**2 - 84 * start + 49) == 0


def test_a_region_prints_as_a_table_and_survives_pickling():
    region = bw.stable_region(chain_with(1), ["c", "T"])
    lines = [" ".join(line.split()) for line in str(pickle.loads(pickle.dumps(region))).split("\n")]
    assert "1/2 < c < 3/2 T < 3 - 2*c long waves" in lines
    assert "on the edge c = 1/2: the wave k = pi is neutral" in lines


def test_the_order_of_the_names_only_mirrors_a_region():
    corners = bw.stable_region(chain_with(1), ["T", "c"]).corners
    assert set(corners) >= {(2, R(1, 2)), (0, R(3, 2))}


@pytest.mark.parametrize(
    ("model", "names", "cause"),
    [
        (bw.supply_chain("D"), ["T"], "two different parameters"),
        (bw.supply_chain("D"), ["T", "T"], "two different parameters"),
        (bw.supply_chain("D"), "T", "two different parameters"),
        (bw.supply_chain("D"), ["T", "speed"], "speed"),
        (bw.supply_chain("D"), ["T", "tau"], "c0"),
        (bw.supply_chain("D", delay=0.5), ["c0", "T"], "delay"),
    ],
)
def test_what_has_no_region_is_refused(model, names, cause):
    with pytest.raises(bw.BullwhipError, match=cause) as refusal:
        bw.stable_region(model, names)
    assert refusal.value.remedy


def test_a_region_that_would_take_long_is_refused_with_a_way_to_numbers():
    chain = chain_with(40)
    with pytest.raises(bw.BullwhipError, match="no exact region") as refusal:
        bw.stable_region(chain, ["c", "T"])
    assert "neutral_line" in refusal.value.remedy
    line = bw.neutral_line(chain, "T", {"c": [0.999]})
    assert line["high"].item() == pytest.approx(limit_on_a_grid(40, 0.999)[0], rel=1e-6)


@pytest.mark.parametrize("name", ["delay", "loss"])
def test_what_must_stay_at_0_is_no_axis(name):
    chain = bw.supply_chain("A", **{name: "p"}, p=0)
    with pytest.raises(bw.BullwhipError, match=r"p would have to stay 0|only at p = 0") as refusal:
        bw.stable_region(chain, ["p", "T"])
    topology = bw.Line(2) if "finite topology" in refusal.value.remedy else None
    grid = bw.stability_map(chain, {"p": [0.1], "T": [0.5]}, topology=topology)
    assert grid["verdict"].item() == "stable"


def test_an_edge_stays_one_where_other_branches_are_born_below_it():
    """The curve that bounds this region has cusps inside it."""
    chain = bw.supply_chain({0: "1 - p - q", 1: "p", 2: "q"}, T=1)
    region = bw.stable_region(chain, ["p", "q"])
    assert len(region.pieces) == 2
    assert not region.pieces[1].boundary.has(sp.Piecewise)
    wave = np.exp(1j * np.linspace(1e-3, math.pi, 20_001))
    for p, q in np.array(region.corners, float):
        g = (1 - wave) * (1 - p - q + p * wave + q * wave**2)
        slack = (g.real - float(SLOPE) * g.imag**2) / abs(1 - wave) ** 2
        assert slack.min() == pytest.approx(0, abs=1e-6)


def test_between_a_circle_and_an_ellipse():
    model = bw.Model({"x": "(a^2 + b^2 - 1)*(a^2 + 4*b^2 - 4)*x[i]"}, {"x": 0})
    region = bw.stable_region(model, ["a", "b"])
    assert set(region.corners) >= {(-2, 0), (-1, 0), (1, 0), (2, 0), (0, 1), (0, -1)}
    assert "root" not in str(region)


def test_the_wave_at_an_infinite_end_is_the_limit():
    """Cruise control with a lag in the actuator, against its roots at a very large gain."""
    rates = {"h": "v[i+1] - v[i]", "v": "u[i]"}
    rates["u"] = "(k1*(h[i] - 1.2*v[i]) + k2*(v[i+1] - v[i]) - u[i])/0.3"
    model = bw.Model(rates, dict.fromkeys(rates, 0))
    edge = bw.stable_region(model, ["k1", "k2"]).pieces[-1].edges[-1]
    k1 = 1e9
    k2 = model.evaluate(edge.inequality.rhs, k1=k1)
    waves = np.linspace(0.5, math.pi, 1000)
    polynomials = ([0.3, 1, 1.2 * k1 + k2 * d, k1 * d] for d in 1 - np.exp(1j * waves))
    growth = [np.roots(polynomial).real.max() for polynomial in polynomials]
    assert edge.wavenumbers[1] == pytest.approx(waves[np.argmax(growth)], abs=0.01)


def test_corners_say_in_what_they_are_measured():
    model = bw.Model({"x": "(b - sqrt(a))*x[i] + x[i+1]"}, {"x": 0}, domains=["a > 0", "b > 0"])
    assert "corners in (sqrt(a), b): (1, 0)" in str(bw.stable_region(model, ["a", "b"]))


def test_latex_says_what_was_rounded():
    chain = bw.supply_chain("D", N0=2.5, tau=0.2)
    assert "rounded" in bw.latex(bw.stable_region(chain, ["c0", "T"]))
    assert "rounded" in bw.latex(bw.stability_conditions(chain, fix=["N0", "Nc", "tau"]))


@pytest.mark.parametrize("names", [["T", "a"], ["a", "T"]])
def test_a_parameter_may_also_act_through_its_square_root(names):
    driver = bw.models.intelligent_driver()
    region = bw.stable_region(driver, names)
    seen = set()
    for pair in np.random.default_rng(0).uniform(0.2, 3, (25, 2)).round(3):
        values = dict(zip(names, pair, strict=True))
        seen.add(is_stable := bw.stability(driver.with_params(**values)).stable)
        assert driver.evaluate(region.condition, **values) is is_stable
    assert seen == {True, False}
