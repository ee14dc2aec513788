"""The numerical methods behind `lyapunov`, each called directly."""

import numpy as np
import pytest

import bullwhip as bw
from bullwhip._base.progress import progress_bar
from bullwhip._simulation.runs.plan import plan
from bullwhip._simulation.studies.lyapunov import estimate_exponents
from bullwhip._simulation.studies.tangent import with_tangent
from bullwhip._simulation.studies.tangent_vectors import TangentVectors

CUBIC = bw.Model({"x": "x[i+1] - 2*x[i] - x[i]**3"}, steady={"x": 0})


def test_the_tangent_equation_holds_the_slopes():
    change = "delta1[i+1] - 2*delta1[i] - 3*x[i]**2*delta1[i]"
    by_hand = bw.Model({"x": "-x[i]", "delta1": change}, steady={"x": 0, "delta1": 0})
    assert (with_tangent(CUBIC).equations["delta1"] - by_hand.equations["delta1"]).expand() == 0


def test_a_volume_shrinks_at_the_rate_of_the_trace():
    tangents = TangentVectors(plan(CUBIC, bw.Ring(3), 1, dt=0.01, seed=0), count=3)
    tangents.carry_to(100, progress_bar(100, "step", show=False))
    assert tangents.growth.sum() == pytest.approx(3 * -2, rel=1e-6)
    assert tangents.vectors.T @ tangents.vectors == pytest.approx(np.eye(3))


def test_growth_by_a_power_of_time_is_counted_as_error():
    times = np.linspace(100, 200, 101)
    growth = 0.3 * (times - 100) + 5 * np.log(times / 100)
    found = estimate_exponents(times, growth[:, None], np.arange(0, 101, 10))
    assert found.exponents == pytest.approx([0.3 + 5 * np.log(2) / 100])
    assert found.exponents[0] - 0.3 < found.errors[0]
    assert not found.converged[0]
