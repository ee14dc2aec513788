import dataclasses

import numpy as np
import pytest
import reference
from scipy.special import lambertw

import bullwhip as bw

chain = bw.supply_chain
LORENZ = bw.Model(
    {"x": "10*(y[i] - x[i])", "y": "x[i]*(28 - w[i]) - y[i]", "w": "x[i]*y[i] - 8/3*w[i]"},
    steady={"x": 0, "y": 0, "w": 0},
)
LATE = bw.Model({"x": "-x[i](t - d)"}, {"x": 0}, params={"d": 1})
ONE = bw.Ring(1)


def ring_rates(weights, u, **values):
    k = 2 * np.pi * np.arange(u) / u
    return np.sort(reference.roots(weights, k, **values).real.ravel())[::-1]


def assert_within_errors(found, expected, at_most):
    assert (np.abs(found.exponents - expected) <= found.errors).all()
    assert found.exponents == pytest.approx(expected, abs=at_most)


@pytest.mark.parametrize(("method", "count"), [("rk4", 10), ("rk45", 3)])
def test_a_stable_ring_has_the_exponents_of_the_dispersion_relation(method, count):
    model, start = chain("B", T=1), {"N": reference.bump(5)}
    found = bw.lyapunov(
        model, bw.Ring(5), 1000, count=count, initial=start, method=method, seed=0, save_every=25
    )
    assert_within_errors(found, ring_rates({0: 1}, 5, T=1, tau=0.4)[:count], 2e-3)
    assert found.verdict == "neutral"


def test_a_periodic_wave_has_two_zeros_for_its_phase_and_its_total():
    found = bw.lyapunov(
        chain("A"),
        bw.Ring(6),
        4000,
        count=3,
        save_every=50,
        initial={"N": reference.bump(6)},
        seed=0,
    )
    assert found.exponents[:2] == pytest.approx([0, 0], abs=1e-3)
    assert found.exponents[2] < -0.02
    assert (found.verdict, found.converged.all()) == ("neutral", True)


def test_the_lorenz_system_has_its_published_exponents():
    """From J. C. Sprott, sprott.physics.wisc.edu/chaos/lorenzle.htm."""
    settings = {"initial": {"x": 1}, "measure_from": 20, "seed": 0, "save_every": 5}
    found = bw.lyapunov(LORENZ, ONE, 600, count=3, **settings)
    assert found.exponents == pytest.approx([0.906, 0, -14.572], abs=0.03)
    assert found.errors.max() < 0.06
    assert found.exponents.sum() == pytest.approx(-(10 + 1 + 8 / 3), abs=1e-4)
    assert found.history.values[-1] == pytest.approx(found.exponents)
    assert str(found).startswith("chaotic")


def test_a_delay_has_more_exponents_than_fields():
    found = bw.lyapunov(LATE, ONE, 400, count=4, dt=0.05, seed=0, save_every=5)
    assert_within_errors(found, lambertw(-1, [0, 0, 1, 1]).real, 5e-3)
    assert found.verdict == "contracting"
    assert bw.lyapunov(LATE.with_params(d=0), ONE, 20, save_every=1).exponents == pytest.approx(
        [-1], abs=1e-5
    )


@pytest.mark.parametrize(
    ("model", "topology", "drive"),
    [
        (chain("B", T=[1, 2, 3], delay=[0.3, 0, 1]), bw.Line(3), {"lam": bw.Sine(0.3, 0.4)}),
        (chain("B", T=[1, 2, 3], delay=[0.3, 0, 1]), bw.Line(3), {("lam", 2): bw.Noise(0.3, 1)}),
        (chain("C", c0=0.8, tau=0.3), bw.Line(3), {"N": bw.Noise(2, 1)}),
        (chain("B", forecast_error=1, loss=0.01), bw.Ring(3), {}),
        (
            chain("C", c0=0.8, tau=0.3),
            bw.Network([("a", "b", 0.9), ("b", "c", 0.8), ("c", "a", 0.7)]),
            {("N", "b"): bw.Sine(0.5, 0.3)},
        ),
    ],
    ids=["delays", "one site", "market", "forecast errors", "network"],
)
def test_the_exponent_is_the_rate_at_which_two_simulated_orbits_meet(model, topology, drive):
    """Their distance is renewed in pieces, so that it stays far above rounding."""
    settings = {"drive": drive, "seed": 1, "dt": 0.1}
    found = bw.lyapunov(model, topology, 1500, measure_from=100, save_every=100, **settings)
    run, total = bw.simulate(model, topology, 25, **settings), 0
    other = bw.simulate(model, topology, 25, initial={"N": [3.1, 2.95, 3.02]}, **settings)

    def distance():
        return np.linalg.norm((other._frames - run._frames)[:, -1])

    for end in range(50, 1501, 25):
        scale = 1e-5 / distance()
        past = run._past and run._past._replace(
            values=run._past.values + scale * (other._past.values - run._past.values)
        )
        frames = run._frames + scale * (other._frames - run._frames)
        other = dataclasses.replace(run, _frames=frames, _past=past)
        run, other = (bw.simulate(model, topology, end, initial=each) for each in (run, other))
        total += np.log(distance() / 1e-5) * (end > 100)
    assert found.exponents[0] == pytest.approx(total / 1400, abs=1e-3)
    assert found.run.data["N"].values[-1] == pytest.approx(run.data["N"].values[-1], abs=1e-9)


def test_its_run_goes_on_like_any_other():
    model, start = chain("B", delay=0.5), {"N": reference.bump(5)}
    whole = bw.simulate(model, bw.Ring(5), 90, dt=0.1, initial=start, measure_from=60)
    first = bw.lyapunov(model, bw.Ring(5), 30, dt=0.1, initial=start, save_every=5).run
    second = bw.lyapunov(model, bw.Ring(5), 90, initial=first, save_every=5).run
    assert second.data["N"].values[-1] == pytest.approx(whole.data["N"].values[-1], abs=1e-10)
    assert second.amplitude == pytest.approx(whole.amplitude)


def test_growth_that_is_no_chaos_is_not_called_so():
    resting = bw.lyapunov(chain("A"), bw.Ring(6), 2000, seed=0)
    assert resting.verdict == "unstable steady state"
    assert_within_errors(resting, ring_rates({0: 1}, 6)[:1], 1e-3)
    start = {"N": reference.bump(6, 1e-12)}
    assert bw.lyapunov(chain("A"), bw.Ring(6), 600, initial=start, seed=0).verdict == "transient"
    assert bw.lyapunov(chain("A"), bw.Line(200), 300, seed=0).verdict == "convective"
    twice = {"N": np.tile(reference.bump(6), 2)}
    with pytest.warns(bw.BullwhipWarning, match="repeats exactly every 6"):
        bw.lyapunov(chain("A", T=1.4), bw.Ring(12), 20_000, initial=twice, seed=0)


def test_the_error_covers_the_slow_convergence_of_equal_exponents():
    """All suppliers of an open chain have the rate −1/(2T), so vectors grow by a power of t too."""
    found = bw.lyapunov(chain("A"), bw.Line(20), 600, seed=0)
    assert 0.02 < found.exponents[0] + 0.25 <= found.errors[0]
    assert not found.converged[0]


def test_a_kink_is_followed():
    model = bw.Model({"x": "1 - Max(2*x[i], x[i]/2) - Abs(x[i])"}, {"x": "1/3"})
    assert bw.lyapunov(model, ONE, 20).exponents == pytest.approx([-3], abs=1e-4)


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (LATE, {"method": "rk45"}, "Use method='rk4'"),
        (LATE.with_params(d=30), {}, "twice the delay"),
        (LATE.with_params(d=0), {"count": 2}, "count of exponents"),
        (LORENZ, {"count": 4}, "count of exponents"),
        (LORENZ, {"measure_from": 50}, "too few"),
        (LORENZ, {"cuont": 2}, "Did you mean 'count'"),
        (bw.Model({"x": "sign(x[i] - 1) + 1 - x[i]"}, {"x": 0}), {}, "jumps"),
        (bw.Model({"x": "x[i]^2 - x[i]"}, {"x": 0}), {"initial": {"x": 2}}, "finite"),
    ],
)
def test_a_refusal_gives_its_reason(model, arguments, message):
    with pytest.raises(bw.BullwhipError, match=message):
        bw.lyapunov(model, ONE, 50, **arguments)
