"""`bullwhip analyze` for each kind of model."""

import cmath
import json
import math
import subprocess
import sys

import pytest

import bullwhip as bw
from bullwhip._cli import main
from bullwhip._report import experiment


@pytest.fixture
def analyze(capsys):
    def run(command, code=0):
        with pytest.raises(SystemExit) as stop:
            main(["analyze", *command.split(), "--json"])
        out, err = capsys.readouterr()
        assert stop.value.code == code, err
        return err if code else json.loads(out)

    return run


def test_the_verdict_is_on_screen_before_the_simulation_starts(capsys, monkeypatch):
    class Started(Exception):
        pass

    def start(*arguments, **options):
        raise Started(capsys.readouterr().out)

    monkeypatch.setattr(experiment.Setup, "run", start)
    with pytest.raises(Started, match=r"(?s)^Verdict.*unstable \(proven\).*stable for T < 1\b"):
        main(["analyze", "A"])


def test_the_main_job_loads_no_library_that_it_does_not_need():
    command = [sys.executable, "-X", "importtime", "-m", "bullwhip", "analyze", "A"]
    done = subprocess.run(command, capture_output=True, check=True, timeout=300)
    loaded = {line.rpartition(b"|")[2].strip() for line in done.stderr.splitlines()}
    assert loaded & {b"numba", b"matplotlib", b"pandas", b"xarray"} == {b"numba"}


def test_late_information(analyze):
    found = analyze("A --set T=0.5 --set delay=0.6 --no-simulation")
    assert (found["stability"]["verdict"], found["stability"]["exact"]) == ("unstable", False)
    assert found["limits"]["T"]["intervals"] == [[0, pytest.approx(0.4)]]
    assert "exp(-delay*z)" in found["dispersion"]
    assert found["long_wave"]["condition"] == "T < 1/(2*|W'(N0)|) - delay"


def test_losses_are_analysed_site_by_site(analyze):
    found = analyze("A --set loss=0.01 --suppliers 4")
    assert found["sites"]["steady"]["N"] == pytest.approx([2.767564, 2.825256, 2.882987, 2.941110])
    assert (found["stability"]["kind"], found["stability"]["sites"]) == ("convective", 4)
    assert (found["run"]["sites"], found["gain_check"]["agrees"]) == (4, True)
    assert found["dispersion"] is found["verify"] is None
    assert "no theory of the infinite chain" in found["reasons"]["dispersion"]


def test_a_list_sets_the_length(analyze):
    found = analyze("A --set T=[2,2,2,2] --set conversion=1 --no-simulation")
    assert found["sites"]["peak_gain"][0] == pytest.approx(16 / 9)
    assert "4 values, but Line(5)" in analyze("A --set T=[2,2,2,2] --sites 5", code=2)


def test_a_network_gets_its_own_verdict(analyze, tmp_path):
    links = "".join(f"s{n},s{(n + 1) % 8},0.95\n" for n in range(8))
    (tmp_path / "cycle.csv").write_text(links, "utf-8")
    found = analyze("A --network cycle.csv --no-simulation")
    assert found["stability"]["growth_rate"] == pytest.approx(0.0234147, abs=1e-7)
    assert found["sites"]["labels"] == [f"s{n}" for n in range(8)]
    assert found["sites"]["peak_gain"] is None
    # T z² + z + a (1 − J) = 0 has z = iω where T a (Im J)² = 1 − Re J.
    J = 0.95 * cmath.exp(2j * math.pi / 8)
    assert found["limits"]["T"]["intervals"] == [[0, pytest.approx(2 * (1 - J.real) / J.imag**2)]]
    assert "upstream" in analyze("A --set buffer=5 --network cycle.csv", code=2)


def test_a_ring_gets_its_own_limit(analyze):
    [[_, limit]] = analyze("A --ring --sites 5 --no-simulation")["limits"]["T"]["intervals"]
    assert limit == pytest.approx(1 / math.cos(math.pi / 5) ** 2)


@pytest.mark.parametrize("option", ["capacity=0.6", "buffer=5", "forecast_error=0.1"])
def test_an_option_that_small_waves_do_not_feel_leaves_the_formulas(analyze, option):
    plain, found = (analyze(f"B {more} --no-simulation") for more in ("", f"--set {option}"))
    assert found["model"] != plain["model"]
    for key in ("dispersion", "long_wave", "limits"):
        assert found[key] == plain[key]
    assert found["stability"]["growth_rate"] == pytest.approx(0.0160587, abs=1e-7)


def test_a_chain_without_a_steady_state_says_what_to_change(analyze):
    assert "--suppliers sets the length" in analyze("A --set capacity=0.3", code=2)


def test_the_beer_game_is_judged_on_its_four_tiers(analyze):
    found = analyze("beer_game --no-simulation")["stability"]
    assert (found["verdict"], found["kind"], found["sites"]) == ("stable", "convective", 4)
    assert math.exp(found["growth_rate"]) == pytest.approx(0.809860, abs=1e-6)


@pytest.mark.parametrize("name", [name for name in bw.models.__all__ if name != "beer_game"])
def test_the_catalogue(analyze, name):
    found = analyze(f"{name} --no-simulation")
    expected = "stable" if name == "hilliges_weidlich" else "unstable"
    assert found["stability"]["verdict"] == expected
    assert (found["long_wave"]["values"][1] > 0) == (expected == "stable")


def test_the_derivation_leads_with_the_closed_form(analyze, capsys):
    conditions = analyze("C --no-simulation")["conditions"]
    assert conditions["given"][0] == "tau = 0"
    assert "c0 > 1/2" in conditions["closed_form"]
    with pytest.raises(SystemExit):
        main(["analyze", "bando", "--no-simulation"])
    out = capsys.readouterr().out
    assert out.index("stable exactly when\n") < out.index("a > 2*V'(b)") < out.index("Dispersion")


def test_a_delay_has_no_exact_condition_and_says_why(analyze):
    document = analyze("A --set delay=0.2 --no-simulation")
    assert document["conditions"] is None
    assert "delay" in document["reasons"]["conditions"]
