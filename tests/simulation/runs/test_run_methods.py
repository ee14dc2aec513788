"""The numerical methods behind a run, each called directly."""

import numpy as np
import pytest

import bullwhip as bw
from bullwhip._model.core.model import point_of
from bullwhip._simulation.runs.emerging_wave import emerging_wave
from bullwhip._simulation.runs.feeds import sums_of_delays
from bullwhip._simulation.runs.step_size import choose_step, linear_rates, saturation_step
from bullwhip._simulation.runs.stiffness import fastest_rate
from bullwhip._simulation.runs.times import count_steps
from bullwhip._simulation.stencil.time_loop import METHODS


def point(rate):
    return point_of(bw.Model({"x": rate}, steady={"x": 0}))


def test_a_span_is_cut_into_whole_steps_and_a_remainder():
    assert count_steps(0.3, 0.1) == (3, 0.0)
    assert count_steps(1.0, 0.375) == (2, 0.25)


def test_the_rates_on_a_ring_are_those_of_its_modes():
    k = 2 * np.pi * np.arange(4) / 6
    rates = linear_rates(point("x[i+1] - 2*x[i] + x[i-1]"), bw.Ring(6))
    assert rates == pytest.approx(2 * np.cos(k) - 2)


def test_the_automatic_step_is_round_unless_it_must_end_on_jumps():
    rates = np.array([-3.0])
    assert choose_step(rates, METHODS["rk4"], [], np.inf) == 0.02
    assert choose_step(rates, METHODS["rk4"], [bw.Noise(1, hold=0.05)], np.inf) == 0.025


def test_the_braking_step_is_the_time_constant_of_the_steepest_branch():
    assert saturation_step(point("Min(-x[i], 8*(1 - x[i]))")) == pytest.approx(1 / 8)


def test_the_fastest_rate_is_the_steepest_slope_among_the_states():
    frames = np.array([[[0.5, -2.0, 1.0, 0.0]]])
    assert fastest_rate(point("-x[i]**3"), frames) == pytest.approx(3 * 2.0**2, rel=1e-5)


def test_a_jump_arrives_again_after_each_sum_of_delays():
    assert sums_of_delays(np.array([1.0, 2.5]), 2).tolist() == [0, 1, 2, 2.5, 3.5, 5]


def test_one_frame_tells_the_length_and_speed_of_a_wave():
    k = 2 * np.pi / 6
    frames = np.cos(k * np.arange(13))[None, None]
    wave = emerging_wave(point("x[i+1] - x[i]"), bw.Ring(12), frames)
    assert wave == pytest.approx((6, -np.sin(k) / k))
