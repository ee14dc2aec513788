"""The catalogue against its known results. derivations/ obtains the conditions in symbols."""

import numpy as np
import pytest

import bullwhip as bw
from bullwhip import models


@pytest.mark.parametrize("name", models.__all__)
def test_theory_and_simulation_agree(name):
    assert bw.verify(getattr(models, name)()).agrees


@pytest.mark.parametrize(
    ("model", "name", "edge"),
    [
        (models.bando(), "a", 2),
        (models.full_velocity_difference(kappa=0.25), "a", 1.5),
        (models.nagatani_lattice(), "a", 2),
    ],
)
def test_drivers_must_be_this_sensitive(model, name, edge):
    assert bw.stable_range(model, name).intervals == (pytest.approx((edge, np.inf), abs=1e-9),)


def test_an_intelligent_platoon_is_stable_above_a_speed():
    found = bw.stable_range(models.intelligent_driver(), "ve", bounds=(1, 33))
    assert found.intervals == (pytest.approx((22.952, 33), abs=5e-4),)
    with pytest.raises(bw.BullwhipError):
        bw.stability(models.intelligent_driver(ve=40))


@pytest.mark.parametrize(("T", "amplifies"), [(1.49, False), (1.51, True)])
def test_helbing_and_laemmers_chain_amplifies_past_its_limit(T, amplifies):
    gain = bw.response(models.helbing_laemmer(T=T), bw.Line(3)).peak_gain[0]
    assert (gain > 1 + 1e-9) == amplifies


def test_a_function_of_ones_own():
    model = models.hilliges_weidlich(V="exp(-c*x)", c=2, N0=1)
    k = np.linspace(0.1, 3, 5)
    expected = -3 * np.exp(-2) * (1 - np.cos(k))
    assert bw.dispersion(model).roots(k)[:, 0].real == pytest.approx(expected)
    assert set(models.nagatani_lattice(V="1 - x").params) == {"a", "rho0"}
