"""Laws on which an answer is easily wrong, each against NumPy or a closed form."""

import comparisons
import numpy as np
import pytest
from comparisons import Case

import bullwhip as bw


def at_rest(equations, **params):
    return bw.Model(equations, dict.fromkeys(equations, 0), params=params)


def test_an_assumption_may_hold_an_irrational_number():
    equations = {"u": "v[i+1] - v[i]", "v": "u[i] + (a - 1)*v[i] - tanh(v[i] + 1) + tanh(1)"}
    assert comparisons.long_wave(Case(at_rest(equations, a=-1))) == "decay"


@pytest.mark.parametrize("sign", [1, -1])
def test_the_fastest_wave_may_lie_just_beside_an_end(sign):
    """Re z = 1 + s·cos k − 0.25001·cos 2k peaks where cos k = s/1.00004."""
    result = bw.stability(at_rest({"u": "u[i] + s*u[i+1] - 0.25001*u[i+2]"}, s=sign))
    assert result.wavenumber == pytest.approx(np.arccos(sign / 1.00004), abs=1e-9)


@pytest.mark.parametrize("when", ["", "(t - 0.3)"])
def test_two_like_lanes_have_the_fastest_wave_of_one(when):
    def lane(h, v):
        return {h: f"{v}[i+1] - {v}[i]", v: f"0.7*({h}[i]{when} - {v}[i])"}

    one = bw.stability(at_rest(lane("h", "v")))
    two = bw.stability(at_rest(lane("h", "v") | lane("g", "u")))
    for name in ("wavenumber", "growth_rate", "group_speed"):
        assert getattr(two, name) == pytest.approx(getattr(one, name), rel=1e-5)


def test_a_repeated_branch_has_the_speed_of_its_closed_form():
    """z = exp(ik) − 0.4·exp(2ik), twice, peaks at cos k = 5/8. There −Im dz/dk = −0.8."""
    model = at_rest({"u": "u[i+1] - 0.4*u[i+2] + v[i]", "v": "v[i+1] - 0.4*v[i+2]"})
    result = bw.stability(model)
    assert (np.cos(result.wavenumber), result.group_speed) == pytest.approx((5 / 8, -0.8))


@pytest.mark.parametrize(
    "equations",
    [
        # The fastest wave is just beside k = 0, where two conjugate roots part.
        {
            "u": "v[i] - 0.05*w[i-1]",
            "v": "w[i]",
            "w": "-0.7*x[i+1] + u[i+1] - 0.5*w[i]",
            "x": "u[i]",
        },
        # A double root leads, and is the same for many waves.
        {
            "u": "0.5*v[i-1] - 0.4*u[i]",
            "v": "w[i] - 0.2*v[i]",
            "w": "x[i] - 0.2*w[i]",
            "x": "x[i-1] - 0.3*x[i]",
        },
    ],
)
def test_no_wave_is_faster_than_the_fastest(equations):
    assert comparisons.infinite_chain(Case(at_rest(equations))) == "unstable"
