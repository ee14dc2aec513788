"""The Runge–Kutta methods, against the order conditions and the exponential series."""

from math import factorial

import numpy as np
import pytest

from bullwhip._simulation.general.tableaus import tableau
from bullwhip._simulation.stencil.time_loop import METHODS


@pytest.mark.parametrize(("name", "order"), [("euler", 1), ("rk4", 4), ("rk45", 5), ("dop853", 8)])
def test_a_step_matches_the_exponential_up_to_its_order(name, order):
    method = tableau(name)
    weights = method.a[method.stages]
    assert method.order == order
    assert method.a.sum(axis=1) == pytest.approx(method.c, abs=1e-13)
    for n in range(order):
        coefficient = weights @ np.linalg.matrix_power(method.a, n).sum(axis=1)
        assert coefficient == pytest.approx(1 / factorial(n + 1), rel=1e-9)


@pytest.mark.parametrize(("name", "degree"), [("euler", 1), ("rk4", 3), ("rk45", 4), ("dop853", 7)])
def test_the_polynomial_of_a_step_integrates_powers_of_time_exactly(name, degree):
    method, part = tableau(name), 0.3
    weights = part ** np.arange(1, degree + 1) @ method.p
    for n in range(1, degree + 1):
        assert weights @ method.c ** (n - 1) == pytest.approx(part**n / n, abs=1e-12)


@pytest.mark.parametrize("name", METHODS)
def test_both_time_loops_amplify_a_mode_alike(name):
    method, x = tableau(name), -0.4 + 0.7j
    size = len(method.c)
    stages = np.linalg.solve(np.eye(size) - x * method.a, np.ones(size))
    assert METHODS[name].amplification(np.array(x)) == pytest.approx(stages[method.stages])
