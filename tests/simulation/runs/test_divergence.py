import numpy as np
import pytest

import bullwhip as bw

ONE = bw.Line(1)
LOGISTIC = "exp(50*x[i])/(1 + exp(50*x[i]))"


def failure(rate, steady, start, t_end=20, **options):
    with pytest.raises(bw.DivergedError) as error:
        bw.simulate(bw.Model({"x": rate}, {"x": steady}), ONE, t_end, initial=start, **options)
    return error.value


@pytest.mark.parametrize("start", [100, 13])  # From 13 on it climbs to 14.2, where exp overflows.
def test_an_overflow_is_named(start):
    error = failure(f"{LOGISTIC} - 1/2", 0, {"x": start})
    assert "x at site 1, exp(50*x[i]) overflows" in error.cause
    assert "(1 + tanh(u/2))/2" in error.remedy
    assert "dt" not in error.remedy


def test_the_remedy_for_an_overflow_works():
    model = bw.Model({"x": "(1 + tanh(50*x[i]/2))/2 - 1/2"}, {"x": 0})
    run = bw.simulate(model, ONE, 20, initial={"x": 100})
    assert run.data["x"].values[-1] == pytest.approx(110)


def test_a_root_of_a_negative_number_is_named_and_a_harmless_overflow_is_not():
    rate = "1 - sqrt(x[i]) + x[i]/(1 + exp(-900*x[i])) - x[i]/(1 + exp(-900*x[i]^2))"
    error = failure(rate, 1, {"x": -1})
    assert "sqrt(x[i]) has no finite real value at x[i] = -1" in error.cause
    assert "Max(x[i], 0)" in error.remedy
    assert "dt" not in error.remedy

    error = failure(rate, 1, {"x": 1}, drive={("x", 1): bw.Step(-3, at=1)})
    assert "sqrt(x[i]) has no finite real value" in error.cause


def test_a_division_by_zero_is_named():
    assert "divides by zero at x[i] = 0" in failure("1/x[i] - 1", 1, {"x": 0}).cause


def test_a_true_blow_up_is_not_blamed_on_the_formula():
    error = failure("exp(x[i]) - 1", 0, {"x": 1})
    assert error.run.t_end == pytest.approx(-np.log(1 - np.exp(-1)), abs=0.1)
    assert "tanh" not in error.remedy
