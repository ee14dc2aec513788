from dataclasses import replace

import numpy as np
import pytest

import bullwhip as bw
from bullwhip._report.gain_check import check_gains, sine_amplitudes


def test_the_check_of_the_gains_notices_a_wrong_theory():
    right = bw.response(bw.supply_chain("A", loss=0.01), bw.Line(4))
    wrong = replace(right, model=right.model.with_params(T=2.02))
    vars(wrong).update(_gains=right._gains, _frequency_response=right._frequency_response)
    assert check_gains(right, 0.25).error < 1e-4
    assert not check_gains(wrong, 0.25).agrees


def test_the_fit_finds_each_amplitude_whatever_the_phase_and_the_level():
    t = np.linspace(3, 10, 17)
    values = np.column_stack([5 + 2 * np.sin(0.7 * t + 1), 0.25 * np.cos(0.7 * t) - 100])
    assert sine_amplitudes(t, values, 0.7) == pytest.approx([2, 0.25])
