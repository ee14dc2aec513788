"""Runs of a model with positions, named quantities and a start, against plain integration."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import bullwhip as bw

CARS = 6
ROAD = bw.Model("""
    x''[n] = a*(V(s[n]) - x'[n])
    s[n] = x[n-1] - x[n] - L
    closing[n] = -ds[n]/dt
    front[n] = x[n] + L
    seen[n] = s[n-1](t - 0.25)
    V(s) = tanh(s - 2) + tanh(2)
    steady state: s = 2
    parameters: a = 1.5, L = 1/2
""")
START = 7 - 2.5 * np.arange(CARS) + np.array([0, 0.3, 0, -0.2, 0.1, 0])


def gaps(x):
    ahead = np.roll(x, 1, axis=-1)
    ahead[..., 0] += 2.5 * CARS
    return ahead - x - 0.5


@pytest.fixture(scope="module")
def exact():
    def rates(t, state):
        x, v = np.split(state, 2)
        return np.append(v, 1.5 * (np.tanh(gaps(x) - 2) + np.tanh(2) - v))

    state = np.append(START, np.full(CARS, np.tanh(2)))
    solution = solve_ivp(rates, (0, 20), state, dense_output=True, rtol=1e-11, atol=1e-11).sol
    return lambda times: np.split(solution(times).T, 2, axis=-1)


def on_ring(t_end, **options):
    return bw.simulate(
        ROAD, bw.Ring(CARS), t_end, **{"dt": 0.01, "initial": {"x": START}} | options
    )


def test_positions_are_as_exact_as_the_fields_however_few_the_frames(exact):
    data = on_ring(20, save_every=10).data
    x, v = exact(data["t"].values)
    assert list(data) == ["s", "x_t", "x", "closing", "front", "seen"]
    assert data["x"].values == pytest.approx(x, abs=1e-8)
    assert data["s"].values == pytest.approx(gaps(x), abs=1e-8)
    assert data["s"].sum("i").values == pytest.approx(2 * CARS)
    assert data["front"].values == pytest.approx(x + 0.5, abs=1e-8)
    assert data["closing"].values == pytest.approx(v - np.roll(v, 1, axis=1), abs=1e-8)


def test_a_late_quantity_is_read_between_the_frames(exact):
    data = on_ring(20, save_every=0.1).data
    x, _ = exact(np.maximum(data["t"].values - 0.25, 0))
    assert data["seen"].values == pytest.approx(np.roll(gaps(x), 1, axis=1), abs=1e-5)


def test_a_saved_run_keeps_the_lines_and_goes_on_from_its_positions(exact):
    first = on_ring(10)
    first.save("road.nc")
    loaded = bw.load("road.nc")
    assert str(loaded.model) == str(ROAD)
    assert loaded.data.equals(first.data)
    data = bw.simulate(loaded.model, loaded.topology, 20, initial=loaded).data
    assert data["x"][-1].values == pytest.approx(exact(20)[0], abs=1e-8)
    assert np.isnan(data["seen"][0]).all()


def test_positions_and_gaps_may_both_be_given_if_they_agree():
    assert on_ring(1, initial={"x": START, "s": gaps(START)}).data["x"][0, 0] == 7
    with pytest.raises(bw.BullwhipError, match="not the gaps"):
        on_ring(1, initial={"x": START, "s": 2})


def test_a_start_holds_unless_the_run_overrides_it():
    started = bw.Model(f"{ROAD}\nstart: x = {START.tolist()}, x' = v0/2", params={"v0": 1})
    assert started != ROAD

    def first_frame(**initial):
        return bw.simulate(started, bw.Ring(CARS), 1, initial=initial).data.isel(t=0)

    assert first_frame()["x"].values == pytest.approx(START)
    assert first_frame()["x_t"].values == pytest.approx(0.5)
    assert first_frame(x_t=0.2)["x_t"].values == pytest.approx(0.2)
    assert first_frame(s=2)["x"].values == pytest.approx(-2.5 * np.arange(CARS))
    assert bw.verify(started).agrees


def test_a_quantity_has_the_values_of_the_site_where_it_is_read():
    rates = np.array([1.0, 2, 4])
    model = bw.Model(
        """
        dN[i]/dt = out[i+1] - out[i]
        out[i] = c*N[i]
        pushed[i] = dN[i]/dt + push
        inputs: push = 1
        steady state: N = 0
        start: N = [1, 0, 0]
        """,
        params={"c": rates},
    )
    drive = {"push": bw.Step(2, at=-1), ("N", 2): bw.Step(0.5, at=-1)}
    data = bw.simulate(model, bw.Ring(3), 1, dt=0.01, drive=drive).data

    def change(t, stock):
        return np.roll(rates * stock, -1) - rates * stock + [0, 0.5, 0]

    stock = solve_ivp(change, (0, 1), [1, 0, 0], rtol=1e-11, atol=1e-11).y[:, -1]
    assert data["N"][-1].values == pytest.approx(stock, abs=1e-7)
    assert data["out"][-1].values == pytest.approx(rates * stock, abs=1e-6)
    assert data["pushed"][-1].values == pytest.approx(change(1, stock) + 3, abs=1e-6)


def test_a_sweep_of_such_a_model_is_picked_up_and_told_from_another_start():
    def swept(model):
        return bw.sweep(model, bw.Ring(CARS), {"a": [1, 3]}, t_end=5, store="road.db")

    bumped = bw.Model(f"{ROAD}\nstart: x = {START.tolist()}")
    first = swept(bumped)["amplitude"].values
    assert first.min() > 0.01
    assert (
        swept(bw.Model(str(bumped).replace("x''[n]", "d2x[n]/dt2")))["amplitude"] == first
    ).all()
    with pytest.raises(bw.BullwhipError, match="model"):
        swept(ROAD)
