"""The testing kit on models in periods."""

import math
from collections import Counter

import pytest
from hypothesis import Phase, find, given, settings

import bullwhip as bw
from bullwhip.testing import assert_condition, assert_theory_matches_simulation, laws, variations

WITHOUT_PIPELINE = bw.periodic_chain(L=2, Tw=math.inf)


def seeded(examples):
    return settings(bw.testing.settings, max_examples=examples, derandomize=True, database=None)


def test_maps_are_varied():
    verdicts = Counter()

    @seeded(40)
    @given(laws(fields=2, reach=1, periods=True))
    def collect(model):
        verdicts[bw.stability(model, bw.Ring(5)).verdict] += 1

    collect()
    assert min(verdicts["stable"], verdicts["unstable"]) >= 4


def test_the_simplest_map_is_readable():
    def first(strategy):
        return find(strategy, lambda _: True, settings=settings(phases=[Phase.generate]))

    assert first(laws(periods=True)) == bw.Model(
        "u[i](t) = u[i](t - 1) + 0.5*u[i](t - 1)\nsteady state: u = 0"
    )
    assert first(laws(periods=True, delays=True)).params == {"d": 2}


@seeded(4)
@given(laws(periods=True, delays=True))
def test_verify_agrees_on_drawn_maps(model):
    assert_theory_matches_simulation(model)


@seeded(25)
@given(variations(WITHOUT_PIPELINE, L=(1, 4.5), Ti=(0.2, 4)))
def test_a_condition_in_the_lead_time(rule):
    assert rule.params["L"] in (1, 2, 3, 4)
    assert_condition(rule, "Ti > 1/(2*sin(pi/(4*L - 2)))")


@seeded(5)
@given(variations(bw.periodic_chain(), stable=False, Ti=(0.1, 1)))
def test_unstable_rules_are_drawn_and_verified(rule):
    assert rule.params["Ti"] < 0.5
    assert_theory_matches_simulation(rule)


def test_a_wrong_condition_and_a_range_without_a_whole_number():
    with pytest.raises(AssertionError, match="unstable on a line of any length"):
        assert_condition(WITHOUT_PIPELINE.with_params(Ti=0.8), "Ti > 1/2")
    with pytest.raises(bw.BullwhipError, match=r"L=\(1, 2\)"):
        variations(WITHOUT_PIPELINE, L=(1.2, 1.8))
