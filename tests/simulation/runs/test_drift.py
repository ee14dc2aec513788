from pathlib import Path

import numpy as np
import pytest

import bullwhip as bw
from bullwhip._cli import main

PAPER = {"method": "euler", "dt": 0.01, "drive": {"N": bw.Noise(0.25)}}
# A tank that empties at the rate tanh(x), and so at most at 1.
TANK = bw.Model({"x": "-a*tanh(x[i])"}, {"x": 0}, params={"a": 1})
ONE = bw.Line(1)


def filled(inflow, t_end=400, **options):
    return bw.simulate(TANK, ONE, t_end, drive={("x", 1): inflow}, seed=0, **options)


def test_a_runaway_chain_is_called_a_drift():
    run = bw.simulate(bw.supply_chain({0: 0.2, 4: 0.8}), bw.Line(200), 4000, seed=0, **PAPER)
    assert run.amplitude == pytest.approx(2000, rel=1e-3)  # W lies between 0 and 1.
    assert abs(run.drift) == pytest.approx(1, rel=1e-3)
    assert "a drift that has not settled" in str(run)


def test_the_report_and_the_table_of_a_sweep_say_so(capsys):
    bw.report(bw.Model({"x": "tanh(x[i])"}, {"x": 0}), "report.html", topology=ONE)
    assert "a drift that has not settled" in Path("report.html").read_text("utf-8")

    Path("chain.toml").write_text("weights = { 0 = 0.2, 4 = 0.8 }")
    with pytest.raises(SystemExit):
        main(["sweep", "chain.toml", "--over", "T=2", "--t-end", "4000"])
    assert "the amplitude is not an oscillation" in capsys.readouterr().out


@pytest.mark.parametrize(("inflow", "rate"), [(1.25, 0.25), (-3, -2), (0.9, 0), (0, 0)])
def test_the_drift_is_what_the_outflow_cannot_take(inflow, rate):
    run = filled(bw.Step(inflow, at=1))
    assert run.drift == pytest.approx(rate)
    assert ("drift" in str(run)) == (rate != 0)
    run.save("run.nc")
    assert bw.load("run.nc").drift == run.drift


def test_a_late_drift_and_exponential_growth_are_seen():
    assert filled(bw.Step(3, at=290)).drift == pytest.approx(2)
    growing = bw.Model({"x": "0.1*x[i]"}, {"x": 0})
    assert bw.simulate(growing, ONE, 100, initial={"x": -1}).drift < 0


def test_two_frames_cannot_tell():
    assert np.isnan(filled(bw.Step(3, at=1), save_every=400).drift)


@pytest.mark.parametrize("omega", [0.02, 0.03, 0.05, 0.1, 1])
@pytest.mark.parametrize("measure_from", [200, 360])
def test_the_flank_of_a_slow_wave_is_no_drift(omega, measure_from):
    assert filled(bw.Sine(0.5, omega), measure_from=measure_from).drift == 0


@pytest.mark.parametrize("t_end", [3, 10, 30, 100, 1000])
def test_saturated_waves_and_noisy_stable_chains_do_not_drift(t_end):
    for seed in range(4):
        for T in (0.5, 2):
            run = bw.simulate(bw.supply_chain("A", T=T), bw.Line(50), t_end, seed=seed, **PAPER)
            assert not abs(run.drift) > 0


def test_a_sweep_has_the_drift_unless_the_name_is_the_users():
    call = {"topology": ONE, "t_end": 400, "drive": {("x", 1): bw.Step(1.5, at=1)}}
    grid = bw.sweep(TANK, over={"a": [0.5, 1, 2]}, store="sweep.db", **call)
    assert grid["drift"].values.ravel() == pytest.approx([1, 0.5, 0])
    assert bw.sweep(TANK, over={"a": [0.5, 1, 2]}, store="sweep.db", **call).equals(grid)
    own = bw.sweep(TANK, over={"a": [1]}, measures={"drift": lambda run: 7}, **call)
    assert own["drift"].item() == 7
    named = bw.Model({"x": "-drift*tanh(x[i])"}, {"x": 0})
    assert bw.sweep(named, over={"drift": [2]}, **call)["drift"].item() == 2
