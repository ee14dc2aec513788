"""Stable ranges of a delay, against closed forms and a plain count of roots."""

import math

import numpy as np
import pytest

import bullwhip as bw

OSCILLATOR = bw.Model(
    {"x": "y[i]", "y": "-0.1*y[i] - x[i] - 0.2*x[i](t - d)"}, {"x": 0, "y": 0}, domains=["d >= 0"]
)


def oscillator_windows(stiffness=1.0):
    """z² + z/10 + s + exp(−z d)/5 has the root iω where (s − ω²)² + ω²/100 = 1/25."""
    squares = np.roots([1, 0.01 - 2 * stiffness, stiffness**2 - 0.04])
    fast, slow = np.sqrt(np.sort(squares)[::-1])
    lost, regained = (
        (-np.angle(w * w - stiffness - 0.1j * w) + 2 * np.pi * np.arange(20)) / w
        for w in (fast, slow)
    )
    return np.array([np.append(0, regained[:-1]), lost]).T


def growing_roots(matrices, d):
    """How many roots of det(z − Σ A_m exp(−z m d)) lie right of the axis, by the phase along it."""
    size = matrices.shape[-1]
    reach = 1 + 2 * np.abs(matrices).sum(axis=(0, 2)).max()
    z = 1j * np.linspace(-reach, reach, 4000 + int(200 * reach * d))
    lags = np.exp(-d * np.outer(z, np.arange(len(matrices))))
    values = z[:, None, None] * np.eye(size) - np.tensordot(lags, matrices, 1)
    phase = np.unwrap(np.angle(np.linalg.det(values)))
    # Round the far half circle, each eigenvalue stays within 30° of z.
    ends = [np.angle(np.linalg.eigvals(values[n] / z[n])).sum() for n in (0, -1)]
    return round((size * np.pi + ends[1] - ends[0] - phase[-1] + phase[0]) / (2 * np.pi))


def random_law(seed):
    """A damped oscillator with weak links: slopes by power of the delay, offset, row and column."""
    rng = np.random.default_rng(seed)
    slopes = rng.normal(0, 0.09, (3, 3, 2, 2)) * (rng.random((3, 3, 2, 2)) < 0.25)
    slopes[0, 1] += [[0, 1], [-rng.uniform(0.5, 2), -rng.uniform(0, 0.4)]]
    slopes[1, 1, 1, 0] += 0.15
    slopes = slopes.round(2)
    terms = {"x": [], "y": []}
    for m, l, row, column in np.argwhere(slopes):
        place = f"{'xy'[column]}[i{l - 1:+d}]" + (f"(t - {m}*d)" if m else "")
        terms["xy"[row]].append(f"({slopes[m, l, row, column]})*{place}")
    equations = {name: " + ".join(parts) for name, parts in terms.items()}
    return bw.Model(equations, {"x": 0, "y": 0}, domains=["d >= 0"]), slopes


def systems(slopes, topology):
    """The matrices A_m of each independent part."""
    if isinstance(topology, bw.Line):
        shifts = [np.eye(topology.u, k=l) for l in (-1, 0, 1)]
        return [np.array([sum(map(np.kron, shifts, part)) for part in slopes])]
    waves = 2 * np.pi * np.arange(topology.u // 2 + 1) / topology.u
    return [np.tensordot(np.exp(1j * k * np.arange(-1, 2)), slopes, (0, 1)) for k in waves]


@pytest.mark.parametrize("topology", [None, bw.Ring(3), bw.Line(2)])
@pytest.mark.parametrize("present", [None, 8])
def test_an_oscillator_has_five_windows_whatever_its_delay_is_now(topology, present):
    found = bw.stable_range(OSCILLATOR.with_params(d=present), "d", topology=topology)
    assert np.array(found.intervals) == pytest.approx(oscillator_windows()[:5], abs=1e-8)
    assert "sampled" not in str(found)
    assert (0 in found, 8 in found, 10 in found) == (True, False, True)


def test_a_ring_has_seven_windows():
    equations = {"h": "v[i+1] - v[i]", "v": "1.3*(tanh(h[i]) - v[i]) + 0.2*(v[i](t - d) - v[i])"}
    found = bw.stable_range(bw.Model(equations, {"h": 0}), "d", topology=bw.Ring(5))
    assert len(found.intervals) == 7
    ends = [*found.intervals[0], *found.intervals[-1]]
    assert ends == pytest.approx([1.49679, 6.57339, 45.49964, 46.21571], abs=1e-5)


@pytest.mark.parametrize("topology", [None, bw.Ring(50_000)])
def test_a_long_chain_has_the_windows_that_all_its_waves_share(topology):
    # The stiffness of a wave runs from 1 to 1.12.
    pull = "-0.1*y[i] - x[i] - 0.2*x[i](t - d) + 0.03*(x[i+2] - 2*x[i] + x[i-2])"
    model = bw.Model({"x": "y[i]", "y": pull}, {"x": 0, "y": 0})
    lows, highs = np.array([oscillator_windows(s) for s in np.linspace(1, 1.12, 25)]).T
    shared = [(max(a), min(b)) for a, b in zip(lows, highs, strict=True) if max(a) < min(b)]
    found = bw.stable_range(model, "d", topology=topology)
    assert np.array(found.intervals) == pytest.approx(np.array(shared), abs=1e-8)
    assert found.wavenumbers[1] == pytest.approx((0, np.pi / 2), abs=1e-4)
    assert "wave numbers were sampled" in str(found)


@pytest.mark.parametrize("topology", [bw.Ring(5), bw.Line(3)])
@pytest.mark.parametrize("seed", range(4))
def test_windows_agree_with_a_count_of_roots_where_several_fields_are_late(seed, topology):
    model, slopes = random_law(seed)
    found = bw.stable_range(model, "d", (0, 12), topology)
    assert not found.samples
    edges = np.unique([0, 12, *np.ravel(found.intervals)])
    for d in np.append(0.9 * edges[1:] + 0.1 * edges[:-1], 0.1 * edges[1:] + 0.9 * edges[:-1]):
        grows = any(growing_roots(part, d) for part in systems(slopes, topology))
        assert grows != any(low < d < high for low, high in found.intervals)


@pytest.mark.parametrize("topology", [None, bw.Line(2)])
def test_a_root_that_starts_on_the_axis_counts_by_where_it_goes(topology):
    # z² + 1 − exp(−z d)/5 has the roots i√0.8 where ω d = 2πn, and i√1.2 where ω d = π(2n + 1).
    model = bw.Model({"x": "y[i]", "y": "-x[i] + 0.2*x[i](t - d)"}, {"x": 0, "y": 0})
    n = np.arange(3)
    expected = np.array([2 * n / math.sqrt(0.8), (2 * n + 1) / math.sqrt(1.2)]).T * np.pi
    found = bw.stable_range(model, "d", topology=topology)
    assert np.array(found.intervals) == pytest.approx(expected)
    assert 0 not in found


@pytest.mark.parametrize("topology", [None, bw.Ring(4)])
def test_a_real_root_passes_through_the_conserved_one(topology):
    # At k = 0, z = 2 (1 − exp(−z d)) has a double root 0 at d = 1/2.
    model = bw.Model({"x": "2*(x[i] - x[i](t - d)) + x[i+1] - 2*x[i] + x[i-1]"}, {"x": 0})
    assert bw.stable_range(model, "d", topology=topology).intervals == (pytest.approx((0, 0.5)),)


def test_a_delay_may_be_harmless_or_scaled():
    harmless = bw.Model({"x": "-2*x[i] + x[i+1](t - d)"}, {"x": 0}, domains=["d >= 0"])
    assert bw.stable_range(harmless, "d").intervals == ((0, math.inf),)
    scaled = bw.Model({"x": "-x[i](t - c*d)"}, {"x": 0}, params={"c": 250})
    assert bw.stable_range(scaled, "d").intervals == (pytest.approx((0, math.pi / 500)),)


def test_a_second_delay_leaves_a_search_that_says_what_it_sampled():
    model = bw.Model({"x": "-x[i](t - d) - 0.1*x[i](t - 1)"}, {"x": 0}, params={"d": 1})
    found = bw.stable_range(model, "d", (0, 3), bw.Line(1))
    assert 0 < found.samples[0] < found.samples[-1] < 3
    assert f"{len(found.samples)} values from" in str(found)


@pytest.mark.parametrize("topology", [None, bw.Line(2)])
def test_a_delay_may_have_a_fixed_part(topology):
    pull = "-0.1*y[i] - x[i] - 0.2*x[i](t - 2*d - lead)"
    model = bw.Model({"x": "y[i]", "y": pull}, {"x": 0, "y": 0}, params={"lead": 0.1})
    found = bw.stable_range(model, "d", topology=topology)
    assert not found.samples
    assert np.array(found.intervals) == pytest.approx((oscillator_windows()[:5] - 0.1) / 2)


@pytest.mark.parametrize("domain", ["0 <= d <= 0.4", "d >= -0.1"])
def test_long_waves_limit_the_sum_of_both_parts(domain):
    """z·exp(zD) = exp(ik) − 1 is stable for D < 1/2."""
    model = bw.Model({"x": "x[i+1](t - d - 0.2) - x[i](t - d - 0.2)"}, {"x": 0}, domains=[domain])
    found = bw.stable_range(model, "d")
    assert found.intervals == (pytest.approx((found.bounds[0], 0.3)),)
    assert found.long_wave_intervals == (pytest.approx((found.bounds[0], 0.3)),)


def test_a_search_over_a_delay_looks_inside_its_windows():
    pull = "-0.1*y[i] - x[i] - 0.2*x[i](t - d) + 1e-9*x[i](t - 1)"
    model = bw.Model({"x": "y[i]", "y": pull}, {"x": 0, "y": 0}, params={"d": 0.1})
    found = bw.stable_range(model, "d", (0, None), bw.Line(1))
    assert np.array(found.intervals[:3]) == pytest.approx(oscillator_windows()[:3], abs=1e-5)


def test_of_endless_windows_the_first_are_listed():
    """The feedback damps a slight growth, except where d is all but a multiple of 2π."""
    pull = "(y[i](t - d) - y[i])/2 + 1e-10*y[i] - x[i]"
    model = bw.Model({"x": "y[i]", "y": pull}, {"x": 0, "y": 0})
    found = bw.stable_range(model, "d")
    assert 3 < len(found.intervals) < 100
    assert found.undecided == (pytest.approx((20 * np.pi, math.inf), rel=1e-4),)
    assert np.ravel(found.intervals[:2]) / np.pi == pytest.approx([0, 2, 2, 4], abs=1e-4)


def test_an_undecided_range_does_not_deny_stability():
    found = bw.stable_range(bw.Model({"x": "x[i](t - d) - x[i]"}, {"x": 0}), "d")
    assert str(found).startswith("not shown to be stable for any d")


@pytest.mark.parametrize("stiffness", [0.6, 2.6])
def test_a_root_that_only_touches_the_axis_needs_no_search(stiffness):
    """On the axis the feedback 0.48·(exp(−z d) − 1) can only damp, so no root ever crosses."""
    equations = {"x": "y[i] + 0.48*(x[i](t - d) - x[i])", "y": f"-{stiffness}*x[i]"}
    found = bw.stable_range(bw.Model(equations, {"x": 0, "y": 0}), "d")
    assert (found.intervals, found.samples) == (((0, math.inf),), ())
