"""The adaptive methods, against SciPy on the plain chain and against closed forms."""

import numpy as np
import pytest
import reference
from scipy.integrate import solve_ivp

import bullwhip as bw

WEIGHTS, U = {0: 0.7, 2: 0.3}, 5
CHAIN = bw.supply_chain(WEIGHTS, tau=0.5)
FOLLOWER = bw.Model({"x": "x[i+1] - x[i]"}, {"x": 0})


@pytest.fixture(scope="module")
def solution():
    def rates(t, y):
        N, lam = y.reshape(2, -1).copy()
        N[-1] = 3 + 0.5 * np.sin(0.4 * t)
        return np.concatenate(reference.chain_rates(N, lam, WEIGHTS, 2, 0.5))

    start = np.repeat([3, reference.W(3.0)], U + 2)
    return solve_ivp(rates, (0, 30), start, "DOP853", dense_output=True, rtol=1e-13, atol=1e-14).sol


@pytest.mark.parametrize("method", ["rk45", "dop853"])
@pytest.mark.parametrize("rtol", [1e-5, 1e-10])
def test_every_frame_meets_the_tolerance(solution, method, rtol):
    run = bw.simulate(
        CHAIN, bw.Line(U), 30, method=method, rtol=rtol, drive={"N": bw.Sine(0.5, 0.4)}
    )
    expected = solution(run.data["t"].values)[1 : U + 1].T
    assert run.data["N"].values == pytest.approx(expected, abs=30 * rtol)
    measured = solution(np.linspace(15, 30, 200_001))[1 : U + 1]
    assert run.amplitude == pytest.approx(np.ptp(measured, axis=1).max(), abs=30 * rtol + 1e-4)


def test_steps_end_on_a_jump():
    run = bw.simulate(FOLLOWER, bw.Line(1), 105, rtol=1e-6, drive={"x": bw.Step(1, 100.123)})
    t = run.data["t"].values
    assert run.data["x"].values[:, 0] == pytest.approx(
        np.maximum(1 - np.exp(100.123 - t), 0), abs=2e-6
    )


def test_noise_is_the_same_as_for_a_fixed_step():
    options = {"drive": {"N": bw.Noise(0.25, hold=0.3)}, "seed": 4}
    adaptive = bw.simulate(CHAIN, bw.Line(U), 30, rtol=1e-10, **options)
    fixed = bw.simulate(CHAIN, bw.Line(U), 30, dt=0.01, **options)
    assert adaptive.data["N"].values[-1] == pytest.approx(fixed.data["N"].values[-1], abs=1e-8)


def test_rk4_keeps_its_order_where_jumps_fall_within_its_steps():
    chain, line = bw.supply_chain("A"), bw.Line(2)
    options = {"drive": {"lam": bw.Noise(0.1, hold=1)}, "seed": 1}
    exact = bw.simulate(chain, line, 40, rtol=1e-11, **options).data["N"].values[-1]
    odd_step = bw.simulate(chain, line, 40, dt=0.07, **options)
    odd_start = bw.simulate(chain, line, 40, initial=bw.simulate(chain, line, 7.033, **options))
    for run in (odd_step, odd_start):
        assert run.data["N"].values[-1] == pytest.approx(exact, abs=1e-7)


def test_a_saved_run_goes_on_with_its_tolerances():
    bw.simulate(FOLLOWER, bw.Line(1), 1, method="rk45", rtol=1e-11, initial={"x": 1}).save("run.nc")
    run = bw.simulate(FOLLOWER, bw.Line(1), 2, initial=bw.load("run.nc"))
    assert (run.method, run.rtol) == ("rk45", 1e-11)
    assert run.data["x"].values[-1, 0] == pytest.approx(np.exp(-2), abs=1e-10)


def test_a_blow_up_ends_the_run_at_its_time():
    with pytest.raises(bw.DivergedError) as error:
        bw.simulate(bw.Model({"x": "x[i]^2"}, {"x": 0}), bw.Line(1), 2, initial={"x": 1}, rtol=1e-8)
    assert error.value.run.t_end == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "euler", "rtol": 1e-6}, "fixed step"),
        ({"rtol": 1e-20}, "cannot be met"),
        ({"atol": -1}, "greater than 0"),
    ],
)
def test_bad_tolerances(options, message):
    with pytest.raises(bw.BullwhipError, match=message):
        bw.simulate(CHAIN, bw.Line(U), 1, **options)
