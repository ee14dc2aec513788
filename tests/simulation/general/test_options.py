"""The options of supply_chain in simulation, against the plain equations."""

import numpy as np
import pytest
import reference
from hypothesis import given, strategies as st
from reference import W

import bullwhip as bw

LINE, RATE = bw.Line(4), W(3.0)


def last(run, field="N"):
    return run.data[field].values[-1]


def test_an_option_enters_the_equations_only_when_given():
    assert bw.supply_chain("A", loss=None) == bw.supply_chain("A")
    assert "gamma" in bw.supply_chain("A", loss="gamma").params
    with pytest.raises(bw.BullwhipError, match="only where the chain is defined"):
        bw.supply_chain("A").with_params(loss=0.1)


def test_a_chain_with_losses_starts_and_stays_in_its_steady_state():
    stocks = bw.simulate(bw.supply_chain("A", loss=0.01), LINE, 50).data["N"].values
    assert stocks[[0, -1]] == pytest.approx(
        np.tile([2.767564, 2.825256, 2.882987, 2.941110], (2, 1)), abs=1e-6
    )


def test_values_that_no_equation_holds_are_warned_of():
    with pytest.warns(bw.BullwhipWarning, match="N0 stands in no equation"):
        run = bw.simulate(bw.supply_chain("A", N0=[2.5, 3, 3.5, 3.2]), LINE, 1)
    assert last(run) == pytest.approx(3.2)


def test_conversion_raises_the_rate_from_tier_to_tier():
    run = bw.simulate(bw.supply_chain("A", conversion=1.1), LINE, 10)
    assert last(run, "lam") == pytest.approx(RATE * 1.1 ** np.arange(4, 0, -1))
    assert W(last(run)) == pytest.approx(last(run, "lam"))


def test_a_chain_that_cannot_keep_up_has_no_steady_state():
    for options, u in [({"conversion": 2}, 4), ({"conversion": 1.5}, 200), ({"capacity": 0.3}, 4)]:
        with pytest.raises(bw.BullwhipError, match="No steady state"):
            bw.simulate(bw.supply_chain("A", **options), bw.Line(u), 10)


def test_a_steady_state_may_span_many_orders_of_magnitude():
    run = bw.simulate(bw.supply_chain("A", "4 - x", conversion=1.5), bw.Line(40), 0.1)
    assert run.data["lam"].values[0] == pytest.approx(1.5 ** np.arange(40, 0, -1), rel=1e-9)


def test_options_and_differing_suppliers_combine():
    T, loss, r = np.array([[1, 2, 3, 1.5], [0.01, 0, 0.02, 0], [1, 1.05, 0.9, 1]])
    cap, tau, dt, lag = np.array([0.6, 0.9, 0.55, 0.7]), 0.3, 0.01, 40
    N, lam, seen = np.array([2, 3, 4, 2.5]), np.full(4, 0.5), []
    chain = bw.supply_chain(
        "B", T=T, tau=tau, loss=loss, conversion=r, capacity=cap, delay=lag * dt
    )
    run = bw.simulate(
        chain,
        LINE,
        20,
        method="euler",
        dt=dt,
        initial={"N": N, "lam": lam},
        drive={"lam": bw.Sine(0.1, 0.4)},
    )
    for n in range(2000):
        dN = lam - r * np.append(lam[1:], RATE + 0.1 * np.sin(0.4 * n * dt)) - loss * N
        seen.append(N + tau * dN)
        N, lam = N + dt * dN, lam + dt * (np.minimum(W(seen[max(n - lag, 0)]), cap) - lam) / T
    assert (last(run), last(run, "lam")) == (pytest.approx(N), pytest.approx(lam))
    assert (run.data["lam"].values <= cap).all()


@given(st.floats(3.2, 4.5), st.floats(2, 6), st.sampled_from(["euler", "rk4"]))
def test_buffers_bound_the_stocks_and_conserve_the_goods(size, T, method):
    start = np.array([size, 0, 3, 3, 2, 3.1, 3, 1])
    chain = bw.supply_chain("A", "1.2 - tanh(x - 3)", T=T, buffer=size)
    run = bw.simulate(chain, bw.Ring(8), 60, method=method, initial={"N": start})
    stocks = run.data["N"].values
    assert stocks.min() >= 0 and stocks.max() <= size
    assert stocks.sum(axis=1) == pytest.approx(start.sum(), rel=1e-12)


def test_buffers_bind_on_a_line_whose_stocks_would_pass_them():
    options = {"drive": {"lam": bw.Sine(0.45, 0.1)}, "measure_from": 0}
    slow = {"strategy": "A", "T": 8, "N0": 1, "Nc": 1}
    free = bw.simulate(bw.supply_chain(**slow), LINE, 300, **options).extremes
    held = bw.simulate(bw.supply_chain(**slow, buffer=2), LINE, 300, **options).extremes
    # A flow, here below 1, is cut within stop_time = 0.1 of an end.
    assert free["lowest"].min() < 0 <= held["lowest"].min() < 0.1
    assert free["highest"].max() > 2 >= held["highest"].max() > 1.9


@pytest.mark.parametrize("size", [2, 3.01])
def test_a_line_rests_just_below_buffers_that_are_too_small(size):
    stocks = bw.simulate(bw.supply_chain("A", buffer=size), LINE, 5).data["N"].values
    assert stocks == pytest.approx(size - 0.1 * RATE)
    with pytest.raises(bw.BullwhipError, match="buffer is too small"):
        bw.stability(bw.supply_chain("A", buffer=size))


def test_a_buffer_that_is_never_reached_changes_nothing():
    options = {"drive": {"N": bw.Sine(0.2, 0.4)}, "method": "euler", "dt": 0.01}
    run = bw.simulate(bw.supply_chain("A", buffer=10), LINE, 10, **options)
    expected, _ = reference.euler_chain({0: 1}, 4, 1000, 0.01, lambda t: 0.2 * np.sin(0.4 * t))
    assert last(run) == pytest.approx(expected)
    with pytest.raises(bw.BullwhipError, match="past a limit"):
        bw.simulate(run.model, LINE, 10, dt=0.2)


def test_each_supplier_errs_on_its_own():
    """With W(x) = 1 - x and next to no time to react, lam - 1 + N0 shows the first error."""
    chain = bw.supply_chain("A", "4 - x", T=1, forecast_error=0.2)
    run = bw.simulate(chain, bw.Ring(4000), 1e-3, seed=1)
    errors = (1 - last(run, "lam")) / 1e-3
    assert errors.std() == pytest.approx(0.2, rel=0.05)
    assert abs(np.corrcoef(errors[1:], errors[:-1])[0, 1]) < 0.06
    assert (last(bw.simulate(chain, bw.Ring(4000), 1e-3, seed=1)) == last(run)).all()


def test_a_disturbed_delivery_rate_moves_only_its_supplier_and_those_upstream():
    """A push p on dlam/dt settles where W(N) = lam - T p."""
    run = bw.simulate(bw.supply_chain("A"), LINE, 300, drive={("lam", 2): bw.Step(0.02, 0)})
    assert W(last(run)) == pytest.approx(RATE - np.array([0, 2 * 0.02, 0, 0]))
    assert np.ptp(run.data["N"].values, axis=0).astype(bool).tolist() == [True, True, False, False]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"T": [1, 2, 3]}, "T has 3 values, but Line"),
        ({"T": [1, 2, 0, 1]}, "at site 3 is outside"),
        ({"T": [1, 2, 3, 4], "Nc": [3, 3]}, "one value for each site"),
        ({"T": [True, 2, 3, 4]}, "real numbers"),
        ({"T": [[1, 2], [3, 4]]}, "shape"),
        ({"loss": -1}, "loss >= 0"),
        ({"buffer": 0}, "buffer > 0"),
    ],
)
def test_bad_values(values, message):
    with pytest.raises(bw.BullwhipError, match=message):
        bw.simulate(bw.supply_chain("A", **values), LINE, 1)
