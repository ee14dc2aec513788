import numpy as np
import pytest
import reference
from matplotlib.figure import Figure

import bullwhip as bw

D = bw.supply_chain("D", c0=0.7)


@pytest.fixture
def ax():
    figure = Figure()
    yield figure.subplots()
    figure.savefig("picture.png")  # Labels are only typeset now.


def test_space_time_and_profile(ax):
    run = bw.simulate(D, bw.Ring(10), 20, initial={"N": reference.bump(10)})
    assert bw.plot.profile(run, t=0, ax=ax).lines[0].get_ydata() == pytest.approx(
        reference.bump(10)
    )
    assert (
        bw.plot.space_time(run, "lam", ax=ax).collections[0].get_array() == run.data["lam"].values
    ).all()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("supplier $i$", "time $t$")


def test_growth_rate(ax):
    k, growth = bw.plot.growth_rate(bw.verify(D), ax=ax).lines[0].get_data()
    assert growth == pytest.approx(reference.roots({0: 0.7, 2: 0.3}, k)[:, 0].real, abs=1e-12)
    assert [text.get_text() for text in ax.get_legend().texts] == ["theory", "simulation"]


def test_the_true_line_stands_beside_the_long_wave_one(ax):
    bw.plot.neutral_line(bw.neutral_line(D, "T", {"N0": [2.5, 3]}), ax=ax)
    lowest = [
        np.nanmin(line.get_ydata()) for line in ax.lines if np.isfinite(line.get_ydata()).any()
    ]
    assert lowest == pytest.approx([1.599151, 2.2])
    assert {"true limit", "long-wave limit"} <= {text.get_text() for text in ax.get_legend().texts}


def test_a_map_marks_where_the_long_wave_test_is_wrong(ax):
    bw.plot.stability_map(bw.stability_map(D, {"T": [1, 2, 3], "N0": [3, 3.01]}), ax=ax)
    assert ax.collections[0].get_array()[0].tolist() == [0, 1, 2]


def test_gain_and_sweep(ax):
    assert bw.plot.gain(bw.response(bw.supply_chain("A"), bw.Line(4)), ax=ax).lines[
        0
    ].get_ydata().max() == pytest.approx(16 / 9, rel=1e-3)
    grid = bw.sweep(D, bw.Line(5), {"T": [2, 1]}, 20, drive={"N": bw.Sine(0.1, 0.4)})
    assert bw.plot.sweep(grid, ax=ax).lines[-1].get_ydata() == pytest.approx(
        grid["amplitude"].values[::-1, 0]
    )


def test_users_text_stays_text(ax):
    demand = bw.Demand([4, 5, 4, 3], name=r"$\broken$")
    assert bw.plot.demand(bw.replay_demand(D, demand), ax=ax).get_ylabel().startswith(r"\$")
    bw.plot.demand(bw.compare_on_demand({r"_$\x$": D}, demand), ax=ax)


def test_the_wrong_result_gets_a_message():
    with pytest.raises(bw.BullwhipError, match=r"simulate\(\)"):
        bw.plot.space_time(D)
