import numpy as np
import pytest
import reference
from scipy.integrate import solve_ivp
from statsmodels.datasets import elec_equip

import bullwhip as bw

STEADY = reference.W(3)
WOBBLE = 1 + 1e-4 * np.random.default_rng(0).standard_normal(60)


def test_the_beer_game_follows_the_plain_reference():
    with pytest.warns(bw.BullwhipWarning, match="36 of 40 periods, first in period 5.*range of W"):
        replay = bw.replay_demand(bw.supply_chain("A"), [4] * 4 + [8] * 36, baseline="first")
    unit = 4 / reference.W(3)

    def rates(t, y):
        dN, dlam = reference.chain_rates(np.r_[3, y[:4], 3], np.r_[0, y[4:], 8 / unit], {0: 1}, 2)
        return np.append(dN[1:-1], dlam[1:-1])

    times = np.linspace(4, 40, 36_001)
    y = (
        unit
        * solve_ivp(
            rates, (4, 40), [3] * 4 + [4 / unit] * 4, t_eval=times, rtol=1e-10, atol=1e-10
        ).y
    )
    orders = np.hstack([np.full((4, 4000), 4), y[4:]])
    tiers = replay.tiers
    assert tiers["lowest_stock"].values == pytest.approx(y[:4].min(axis=1), abs=1e-3)
    assert tiers["highest_stock"].values == pytest.approx(y[:4].max(axis=1), abs=1e-3)
    assert tiers["time_out_of_stock"].values == pytest.approx(
        (y[:4] < 0).sum(axis=1) / 1000, abs=0.01
    )
    assert tiers["bullwhip_ratio"].values == pytest.approx(
        orders.var(axis=1) / np.var([4] * 4 + [8] * 36), rel=5e-3
    )


def test_a_real_series():
    elec_equip.load().data.to_csv("orders.csv")
    demand = bw.read_demand("orders.csv")
    assert (len(demand), demand.period) == (257, "month")
    with pytest.warns(bw.BullwhipWarning, match="market's stock"):
        comparison = bw.compare_on_demand(["A", "C", "E"], demand, c0=0.7)
    replay = comparison.replays["C"]
    assert "mean demand" in str(replay)
    assert replay.unit == pytest.approx(demand.values.mean() / reference.W(3))
    assert replay.tiers["bullwhip_ratio"].values == pytest.approx(
        replay.tiers["predicted_ratio"].values, rel=0.02
    )
    assert replay.tiers["bullwhip_ratio"][0] < comparison.replays["A"].tiers["bullwhip_ratio"][0]


def test_a_path_or_a_column_serves_as_a_demand():
    table, chain = elec_equip.load().data.iloc[:12], bw.supply_chain("A")
    table.to_csv("orders.csv")
    [name] = table.columns
    for given in ("orders.csv", table[name], table):
        demand = bw.replay_demand(chain, given).demand
        assert (demand.name, demand.values.tolist()) == (name, table[name].tolist())
    with pytest.raises(bw.BullwhipError, match=r"several columns.*read_demand"):
        bw.replay_demand(chain, table.assign(other=table[name] + 1))


def test_the_prediction_is_the_limit_of_small_swings_in_any_unit():
    small, large = (
        bw.replay_demand(bw.supply_chain("D", c0=0.7), WOBBLE * unit).tiers for unit in (1, 1000)
    )
    assert small["bullwhip_ratio"].values == pytest.approx(
        small["predicted_ratio"].values, rel=1e-5
    )
    assert large["lowest_stock"].values == pytest.approx(1000 * small["lowest_stock"].values)


@pytest.mark.parametrize(
    "values",
    [{"T": [1, 2, 3], "Nc": [3, 2.5, 3]}, {"conversion": 1.1, "capacity": 0.9}, {"delay": 0.33}],
    ids=str,
)
def test_so_it_is_with_the_options(values):
    tiers = bw.replay_demand(bw.supply_chain("B", **values), WOBBLE).tiers
    assert tiers["bullwhip_ratio"].values == pytest.approx(
        tiers["predicted_ratio"].values, rel=1e-3
    )


def test_a_delay_gives_the_ratios_of_its_transfer_function():
    omega, delay = 2 * np.pi / 16, 0.33
    demand = 1 + 1e-3 * np.sin(omega * np.arange(1600))
    chain = bw.supply_chain("A", delay=delay, forecast_error=0.1)
    replay = bw.replay_demand(chain, demand, 2, seed=5)
    z = 1j * omega
    gain = 1 / abs(1 + z * (1 + 2 * z) * np.exp(z * delay) / 0.5)
    held = np.sinc(omega / 2 / np.pi)  # Holding each value weakens the sine.
    assert replay.tiers["predicted_ratio"].values == pytest.approx(
        (held * gain ** np.array([2, 1])) ** 2, rel=0.01
    )
    assert replay.run.seed == 5
    assert (replay.tiers["bullwhip_ratio"] > 100 * replay.tiers["predicted_ratio"]).all()


def test_a_network_follows_its_plain_equations():
    network = bw.Network([("mill", "bakery", 0.5), ("mill", "=shop", 0.2), ("bakery", "=shop", 1)])
    shares = np.array([[0, 0.5, 0.2], [0, 0, 1], [0, 0, 0]])

    def rates(t, y):
        sold = shares @ y[3:] + (1 - shares.sum(axis=1)) * 1.5 * STEADY
        return np.append(y[3:] - sold, (reference.W(y[:3]) - y[3:]) / 2)

    times = np.arange(0, 30, 0.05)
    y = solve_ivp(rates, (0, 30), [3] * 3 + [STEADY] * 3, t_eval=times, rtol=1e-10, atol=1e-10).y
    comparison = bw.compare_on_demand(["A"], [4] * 2 + [6] * 30, network, baseline="first")
    stocks = comparison.replays["A"].data["N"].sel(i=["mill", "bakery", "=shop"])
    assert pytest.approx(y[:3] * 4 / STEADY, rel=1e-6) == stocks.values[40:-1].T
    comparison.to_csv("tiers.csv")
    with open("tiers.csv") as file:
        cells = [line.split(",")[1] for line in file]
    assert cells == ['"supplier"', '"mill"', '"bakery"', '"\'=shop"']


def test_an_empty_buffer_counts_as_out_of_stock():
    chain = bw.supply_chain("B", tau=0, T=6, N0=0.3, Nc=0.3, buffer=6)
    steady = 1 - np.tanh(0.3) / 2
    asked = 1.08 * steady

    def rates(t, y):
        order = 1 - (np.tanh(y[0] - 0.3) + np.tanh(0.3)) / 2
        return y[1] - min(asked, y[0] / 0.1), (order - y[1]) / 6

    times = np.linspace(0, 30, 30_001)
    y = solve_ivp(rates, (0, 30), [0.3, steady], t_eval=times, rtol=1e-9, atol=1e-9).y
    tiers = bw.replay_demand(chain, [100] + [108] * 30, 1, baseline="first").tiers
    assert tiers["lowest_stock"].item() > 0
    assert tiers["time_out_of_stock"].item() == pytest.approx(
        (y[0] < 0.1 * asked).sum() / 1000, abs=0.02
    )
    assert tiers["time_out_of_stock"].item() > 1


@pytest.mark.parametrize(
    ("values", "most"),
    [({"capacity": 0.55}, 0.55), ({"conversion": 1.3}, reference.W(-np.inf) / 1.3**2)],
    ids=str,
)
def test_the_warning_names_the_most_that_every_supplier_can_follow(values, most):
    chain = bw.supply_chain("B", **{"conversion": 1, "capacity": 2} | values)
    with pytest.warns(bw.BullwhipWarning, match=f"1 of 3 periods.* above {most:.4g},"):
        bw.replay_demand(chain, [0.5, 0.65, 0.5], 2, baseline=None)


@pytest.mark.parametrize(
    ("model", "suppliers", "message"),
    [
        (bw.supply_chain("A"), bw.Ring(4), "A ring has no customers"),
        (bw.supply_chain("A", T=[1, 2]), 3, "T has 2 values"),
        (bw.supply_chain("A", capacity=0.4), 3, "No steady state"),
        (bw.supply_chain("-1: 0.2, 0: 0.8"), bw.Network.hierarchy([1, 2]), "reads sites upstream"),
        (bw.supply_chain("A"), 500, "100,000 periods are too many for 500 suppliers"),
        (reference.bando(), 4, "fields N and lam"),
    ],
)
def test_what_cannot_be_replayed_is_refused(model, suppliers, message):
    with pytest.raises(bw.BullwhipError, match=message):
        bw.replay_demand(model, np.ones(100_000), suppliers)


def test_the_run_of_a_replay_holds_the_users_own_model():
    chain = bw.supply_chain("A")
    assert bw.replay_demand(chain, [4, 4, 6, 6], 2).run.model is chain
