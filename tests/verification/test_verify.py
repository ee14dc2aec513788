"""`verify` agrees with a right model, fails for a wrong one, and says what it cannot measure."""

import numpy as np
import pytest
import reference
from hypothesis import given, settings

import bullwhip as bw
from bullwhip.testing import assert_theory_matches_simulation, chains, stencils

A = bw.supply_chain("A")
LATE = bw.supply_chain("A", T=0.5, delay=0.6)
# Its long waves decay slowly, while others grow at the rate 1.3 from rounding alone.
FAR = bw.supply_chain({4: 1}, T=0.5, tau=1)
# A run must span several delays, in each of which the wave k = π grows by the factor e³⁰.
SWAMPED = bw.Model({"x": "10*(1 + x[i] - 2*x[i+1]) + 1 - x[i](t - 1)"}, {"x": 1})
# It is linear only within 1e-9 of x = 1, where rounding leaves too few digits.
RELAY = bw.Model({"x": "-tanh(1e9*(x[i] - 1))/1e9"}, {"x": 1})


@given(chains(weights=stencils(2)))
@settings(max_examples=8)
def test_theory_and_simulation_agree(chain):
    assert_theory_matches_simulation(chain)


def test_verify_measures_the_closed_forms_rates():
    result = bw.verify(bw.supply_chain("D", c0=0.7, tau=0.5))
    expected = reference.roots({0: 0.7, 2: 0.3}, result.wavenumbers, tau=0.5)[:, 0]
    assert result.agrees
    assert result.simulated[:-1] == pytest.approx(expected[:-1], abs=1e-7)
    assert bw.verify(reference.bando()).agrees
    assert bw.verify(A.with_params(T=1e-3)).agrees


@pytest.mark.parametrize(
    ("right", "wrong"), [("0.5*tanh", "0.5002*tanh"), ("lam_i - lam_ip1", "lam_ip1 - lam_i")]
)
def test_verify_fails_for_a_wrong_kernel(right, wrong, monkeypatch):
    from bullwhip._simulation.stencil import stepper

    honest = stepper.kernel
    assert right in bw.kernel_source(A)
    monkeypatch.setattr(stepper, "kernel", lambda source: honest(source.replace(right, wrong)))
    assert not bw.verify(A).agrees
    with pytest.raises(AssertionError, match=r"(?s)DISAGREE.*predicted.*simulated.*dN\[i\]/dt"):
        assert_theory_matches_simulation(A)


def test_a_faster_wave_raises_no_false_alarm():
    result = bw.verify(FAR)
    expected = reference.roots({4: 1}, result.wavenumbers, T=0.5, tau=1)[:, 0]
    assert result
    assert result.simulated == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("own", [0, 0.05])
def test_a_small_weight_of_its_own_raises_no_false_alarm(own):
    chain = bw.supply_chain({-1: "p", 0: "own", 2: "q", 5: "1 - own - p - q"})
    for p, q, T, tau in np.random.default_rng(0).uniform(0, [0.4, 0.5, 1, 3], (5, 4)).round(2):
        result = bw.verify(chain.with_params(own=own, p=p, q=q, T=0.1 + T, tau=tau))
        assert result
        assert result.measured.all()


@pytest.mark.parametrize(
    ("weights", "T", "tau", "count"), [({4: 1}, 0.5, 1, 2), ({0: 0.7, 2: 0.3}, 1.6, 0, 1)]
)
def test_the_fastest_wave_of_each_band_is_measured(weights, T, tau, count):
    """The second band is narrower than the spacing of the waves of a short ring."""
    k = np.linspace(0, np.pi, 20_001)[1:]
    growth = reference.roots(weights, k, T=T, tau=tau)[:, 0].real
    bands = np.flatnonzero(np.diff(growth > 0, prepend=False, append=False)).reshape(-1, 2)
    result = bw.verify(bw.supply_chain(weights, T=T, tau=tau))
    assert len(bands) == count
    for first, past in bands:
        inside = (k[first] <= result.wavenumbers) & (result.wavenumbers <= k[past - 1])
        fastest = result.simulated[inside].real.max()
        assert fastest == pytest.approx(growth[first:past].max(), rel=0.01)


@pytest.mark.parametrize(
    ("model", "wrong"), [(A, {"T": 2.001}), (FAR, {"tau": 1.001}), (LATE, {"delay": 0.601})]
)
def test_verify_fails_for_a_wrong_relation(model, wrong, monkeypatch):
    other = bw.dispersion(model.with_params(**wrong))
    monkeypatch.setattr("bullwhip._verification.verify.dispersion", lambda model: other)
    result = bw.verify(model)
    assert not result
    assert "DISAGREE" in str(result)


def test_a_swamped_wave_neither_agrees_nor_disagrees():
    result = bw.verify(SWAMPED)
    assert result
    assert 0 < result.measured.sum() < len(result.measured)
    assert np.isnan(result.simulated[~result.measured]).all()
    assert "could not be measured" in str(result)


def test_the_report_names_a_wave_that_was_not_measured(tmp_path):
    bw.report(RELAY, tmp_path / "report.html")
    assert "not measured" in (tmp_path / "report.html").read_text("utf-8")


def test_a_verification_that_measured_nothing_is_false():
    result = bw.verify(RELAY)
    assert not result
    assert not result.measured.any()
    assert str(result).startswith("NOT VERIFIED")
