"""Simulation with delays, against a closed form and the method of steps."""

import math

import numpy as np
import pytest
import reference
from scipy.integrate import solve_ivp

import bullwhip as bw

DECAY = bw.Model({"x": "-x[i](t - d)"}, {"x": 0}, params={"d": 0.737})


def decayed(t, d):
    """x' = -x(t - d), where x = 1 up to t = 0."""
    terms = range(math.floor(t / d) + 2)
    return sum((-1) ** n * (t - (n - 1) * d) ** n / math.factorial(n) for n in terms)


def error(d, t_end=6, **options):
    run = bw.simulate(DECAY.with_params(d=d), bw.Line(1), t_end, initial={"x": 1}, **options)
    return max(
        abs(x - decayed(t, d))
        for t, x in zip(run.data.t.values, run.data.x.values[:, 0], strict=True)
    )


@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("rk4", 4)])
def test_the_order_holds_for_a_delay_that_is_no_multiple_of_the_step(method, order):
    # The error's constant varies with where in a step the delay ends, so fit over many steps.
    steps = np.geomspace(0.005, 0.1, 12)
    errors = [error(0.737, method=method, dt=dt) for dt in steps]
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("method", ["rk45", "dop853"])
def test_an_adaptive_step_meets_its_tolerance(method):
    assert error(0.737, method=method, rtol=1e-9) < 2e-8


def test_a_delay_shorter_than_the_step_and_one_of_zero():
    assert error(0.03, 2, dt=0.1) < 1e-7
    run = bw.simulate(DECAY.with_params(d=0), bw.Line(1), 2, initial={"x": 1}, dt=0.01)
    assert run.data.x.values[-1, 0] == pytest.approx(math.exp(-2), abs=1e-9)


def test_each_site_may_have_its_own_delay():
    delays = [0.3, 0.737, 1.2]
    run = bw.simulate(DECAY.with_params(d=delays), bw.Line(3), 5, initial={"x": 1}, rtol=1e-10)
    assert run.data.x.values[-1] == pytest.approx([decayed(5, d) for d in delays], abs=1e-8)


def test_a_late_forecast_on_a_ring():
    u, d, tau, T, pieces = 6, 0.53, 0.4, 1.5, []
    start = np.concatenate([reference.bump(u, 0.8), np.full(u, reference.W(3.0))])

    def rates(t, y, earlier):
        N, lam = earlier(t - d).reshape(2, u)
        forecast = N + tau * (lam - np.roll(lam, -1))
        watched = 0.7 * forecast + 0.3 * np.roll(forecast, -1)
        return np.concatenate([y[u:] - np.roll(y[u:], -1), (reference.W(watched) - y[u:]) / T])

    y = start
    for n in range(12):
        earlier = pieces[-1] if pieces else lambda t: start
        found = solve_ivp(
            rates,
            (n * d, (n + 1) * d),
            y,
            "DOP853",
            args=(earlier,),
            dense_output=True,
            rtol=1e-12,
            atol=1e-13,
        )
        y = found.y[:, -1]
        pieces.append(found.sol)

    chain = bw.supply_chain("C", c0=0.7, T=T, tau=tau, delay=d)
    run = bw.simulate(chain, bw.Ring(u), 12 * d, initial={"N": start[:u]}, dt=0.02)
    assert run.data["N"].values[-1] == pytest.approx(y[:u], abs=1e-8)


def test_a_saved_run_goes_on_with_its_past():
    chain, line = bw.supply_chain("A", delay=0.63), bw.Line(5)
    options = {"dt": 0.05, "drive": {"N": bw.Sine(0.5, 0.4)}}
    bw.simulate(chain, line, 10, **options).save("half.nc")
    continued = bw.simulate(chain, line, 20, initial=bw.load("half.nc"))
    whole = bw.simulate(chain, line, 20, **options)
    assert continued.data["N"].values[-1] == pytest.approx(whole.data["N"].values[-1], abs=1e-12)
    with pytest.warns(bw.BullwhipWarning, match="kept only its last"):
        bw.simulate(chain.with_params(delay=5), line, 30, initial=whole)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: DECAY.with_params(d=-1), "only the past"),
        (lambda: bw.Model({"x": "-x[i](t + 1)"}, {"x": 0}), "past"),
        (lambda: bw.Model({"x": "-x[i](t - x[i])"}, {"x": 0}), "delay"),
        (lambda: bw.supply_chain("A", delay=-1), "delay >= 0"),
        (lambda: error(1e-12, 1000), "No step can be longer"),
    ],
)
def test_bad_delays(call, message):
    with pytest.raises(bw.BullwhipError, match=message):
        call()
