import numpy as np
import pytest

import bullwhip as bw

CHAIN = bw.supply_chain("A")
LINE = bw.Line(3)


@pytest.mark.parametrize("save_every", [0.25, 0.03, 1 / 3, np.pi, 7.77])
@pytest.mark.parametrize("drive", [{}, {"N": bw.Noise(0.25)}])
def test_an_automatic_step_divides_save_every(save_every, drive):
    run = bw.simulate(CHAIN, LINE, 20, save_every=save_every, drive=drive, method="euler")
    times = run.data["t"].values
    assert times[:-1] == pytest.approx(np.arange(0, 20 - 1e-9, save_every), abs=1e-12)
    assert run.dt <= bw.simulate(CHAIN, LINE, 20, drive=drive, method="euler").dt


@pytest.mark.parametrize(("save_every", "dt"), [(0.025, 0.005), (1 / 3, 1 / 300)])
def test_the_step_still_ends_on_the_jumps_of_the_drive(save_every, dt):
    run = bw.simulate(CHAIN, LINE, 20, save_every=save_every, drive={"N": bw.Noise(0.25)})
    assert run.dt == pytest.approx(dt)


@pytest.mark.parametrize("save_every", [0.3, 0.1 + 0.2, 2.7, 20.03, 1e9])
def test_a_step_that_need_not_change_keeps_its_numbers(save_every):
    plain = bw.simulate(CHAIN, LINE, 20.03, initial={"N": 4})
    run = bw.simulate(CHAIN, LINE, 20.03, initial={"N": 4}, save_every=save_every)
    assert (run.dt, run.amplitude) == (0.1, plain.amplitude)
    assert (run.data.sizes["t"] == 2) == (save_every > 20)


def test_a_given_step_stays_and_warns():
    with pytest.warns(bw.BullwhipWarning, match="saved every 0.2"):
        run = bw.simulate(CHAIN, LINE, 20, dt=0.1, save_every=0.25)
    assert (run.dt, run.save_every) == (0.1, 0.2)


def test_a_step_is_not_shortened_for_frames_that_would_not_fit_in_memory():
    with pytest.warns(bw.BullwhipWarning, match="saved every 0.1"):
        assert bw.simulate(CHAIN, LINE, 20, save_every=1e-12).dt == 0.1


def test_a_continued_run_keeps_its_step_unless_another_is_given():
    options = {"initial": bw.simulate(CHAIN, LINE, 20), "save_every": 0.25}
    with pytest.warns(bw.BullwhipWarning, match="give a dt that divides it"):
        assert bw.simulate(CHAIN, LINE, 21, **options).dt == 0.1
    later = bw.simulate(CHAIN, LINE, 21, dt=0.05, **options)
    assert later.data["t"].values == pytest.approx([20, 20.25, 20.5, 20.75, 21])


def test_a_sweep_keeps_save_every():
    frames = {"frames": lambda run: run.data.sizes["t"]}
    grid = bw.sweep(CHAIN, LINE, {"T": [0.1, 2]}, 20, save_every=0.25, measures=frames)
    assert (grid["frames"] == 81).all()
