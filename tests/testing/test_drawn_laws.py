"""What `laws` draws: how varied it is, and what it shrinks to."""

import re
from collections import Counter

import numpy as np
import pytest
from hypothesis import find, given, settings

import bullwhip as bw
from bullwhip.testing import laws


def offsets(model):
    return {int(offset or 0) for offset in re.findall(r"\[i([+-]\d+)?\]", str(model))}


def test_laws_are_varied():
    models = []

    @settings(max_examples=80)
    @given(laws(fields=3, reach=3))
    def collect(model):
        models.append(model)

    collect()
    assert {len(model.fields) for model in models} == {1, 2, 3}
    assert set().union(*map(offsets, models)) == {*range(-3, 4)}
    verdicts = Counter(bw.stability(model).verdict for model in models)
    assert min(verdicts["stable"], verdicts["unstable"]) > len(models) / 8
    zeros = Counter((abs(bw.dispersion(model).roots(0)) < 1e-9).sum() for model in models)
    assert min(zeros[0], zeros[1]) > len(models) / 6
    assert {np.sign(value) for model in models for value in model.params.values()} == {-1, 1}
    assert any("tanh" in str(model) for model in models)


@given(laws(fields=4, delays=True))
def test_values_can_be_taken_away_and_given_back(model):
    assert "(t - d)" in str(model)
    opened = model.with_params(**dict.fromkeys(model.params))
    assert set(opened.params.values()) == {None}
    assert opened.with_params(**model.params) == model
    doubled = model.with_params(**{name: 2 * value for name, value in model.params.items()})
    assert doubled.steady == model.steady


@given(laws(reach=0))
def test_without_reach_the_sites_are_alone(model):
    assert offsets(model) == {0}


def test_a_law_shrinks_to_a_readable_one():
    assert find(laws(4, 3), lambda _: True) == bw.Model({"u": "u[i]"}, {"u": 0})
    smallest = find(laws(4, 3), lambda model: len(model.fields) == 2)
    assert smallest == bw.Model({"u": "v[i]", "v": "u[i]"}, {"u": 0, "v": 0})


@pytest.mark.parametrize("arguments", [{"fields": 0}, {"reach": 1.5}, {"delays": "d"}])
def test_wrong_arguments_are_refused(arguments):
    with pytest.raises(bw.BullwhipError, match=next(iter(arguments))):
        laws(**arguments)
