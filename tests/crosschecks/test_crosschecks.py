"""The quick form of survey.py, and faults that are planted to show that it can fail."""

import dataclasses
from itertools import islice
from types import SimpleNamespace

import comparisons
import numpy as np
import pytest
import survey
from comparisons import Case
from scipy.special import lambertw

import bullwhip as bw

pytestmark = pytest.mark.filterwarnings("ignore::bullwhip.BullwhipWarning")

# It is stable, and has a conserved total and a negative parameter.
FOLLOWER = bw.Model(
    {"u": "v[i+1] - v[i]", "v": "-a*u[i] - 2*v[i] + 0.1*tanh(v[i+1])"},
    {"u": 0, "v": 0},
    params={"a": -1},
    domains=["a < 0"],
)
# One law in so many, of those without a delay and of those with one.
ONE_IN = {comparisons.stable_range: (8, 6), comparisons.verify: (50, 12)}


@pytest.fixture(scope="module")
def cases():
    counts = {False: 100, True: 12}
    return {
        delays: [case for _, case in islice(survey.distinct_cases(0, delays, batch=30), count)]
        for delays, count in counts.items()
    }


@pytest.mark.parametrize("compare", survey.ONE_IN, ids=lambda compare: compare.__name__)
def test_every_answer_is_borne_out_by_the_others(compare, cases):
    steps = ONE_IN.get(compare, (1, 2))
    chosen = [case for delays in cases for case in cases[delays][::-1][:: steps[delays]]]
    outcomes = {survey.outcome_of(compare, case) for case in chosen}
    assert "FAILED" not in outcomes
    assert outcomes - {None, "undecided", "no wave measured"}


def test_the_command_prints_its_counts(capsys):
    assert not survey.main(["--laws", "3", "--delayed", "0", "--only", "ring", "--every-law"])
    assert "ring: 3 in" in capsys.readouterr().out


def test_the_reference_has_the_roots_of_a_closed_form():
    """z = a·(exp(ik) − 1)·exp(−zd), which Lambert's function solves."""
    equations = {"u": "a*(sin(u[i+1](t - d)) - u[i](t - d))"}
    reference = Case(bw.Model(equations, {"u": 0}, params={"a": 3, "d": 2})).reference
    assert reference.growth_at(1.0).value == pytest.approx(lambertw(6 * np.expm1(1j)).real / 2)
    assert reference.long_wave() == pytest.approx((3, 3 / 2 - 3**2 * 2))


def _changed(function, **changes):
    """The function, with a fault in some attributes of its result."""

    def faulty(*arguments, **options):
        result = function(*arguments, **options)
        wrong = {name: change(getattr(result, name)) for name, change in changes.items()}
        return dataclasses.replace(result, **wrong)

    return faulty


@pytest.mark.parametrize(
    ("compare", "name", "changes"),
    [
        (comparisons.infinite_chain, "stability", {"verdict": lambda _: "marginal"}),
        (comparisons.infinite_chain, "stability", {"verdict": lambda _: "unstable"}),
        (comparisons.ring, "stability", {"growth_rate": lambda rate: 1.001 * rate}),
        (comparisons.line, "stability", {"verdict": lambda _: "marginal"}),
        (comparisons.long_wave, "long_wave", {"condition": lambda condition: ~condition}),
        (comparisons.long_wave, "long_wave", {"coefficients": lambda z: (-z[0], z[1])}),
        (comparisons.stable_range, "stable_range", {"intervals": lambda _: ((-0.5, 0),)}),
        (comparisons.transfer_function, "transfer_function", {"terms": lambda G: {-1: G[1]}}),
        (comparisons.response, "response", {"model": lambda model: model.with_params(a=-1.001)}),
        (comparisons.verify, "verify", {"simulated": lambda z: 1.001 * z}),
    ],
)
def test_a_fault_in_one_answer_is_caught(compare, name, changes, monkeypatch):
    assert compare(Case(FOLLOWER))
    monkeypatch.setattr(bw, name, _changed(getattr(bw, name), **changes))
    with pytest.raises(AssertionError):
        compare(Case(FOLLOWER))


def test_wrong_conditions_are_caught(monkeypatch):
    def lenient(model):
        return SimpleNamespace(conditions=bw.stability_conditions(model).conditions[:-1])

    monkeypatch.setattr(comparisons, "_derived_conditions", lenient)
    with pytest.raises(AssertionError):
        comparisons.conditions(Case(FOLLOWER.with_params(a=-3)))


def test_a_fault_that_all_answers_share_is_caught_by_numpy(cases):
    """The parser reads each i+2 as i+1, so that the analysis and the kernel are wrong alike."""
    outcomes = []
    for case in (case for case in cases[False] if "i+2" in str(case.equations)):
        misread = Case(case.model)
        equations = {name: text.replace("i+2", "i+1") for name, text in case.equations.items()}
        misread.model = bw.Model(equations, case.steady, params=case.values)
        outcomes.append(survey.outcome_of(comparisons.ring, misread))
    assert "FAILED" in outcomes
