import numpy as np
import pytest
import reference

import bullwhip as bw
from bullwhip._simulation.studies.motion import motion

chain = bw.supply_chain
ONE = bw.Ring(1)
# In polar form r' = r (mu + r² − r⁴), turning at the rate 1. A cycle outlives mu = 0 down to −1/4.
GAIN = "(mu + x[i]^2 + y[i]^2 - (x[i]^2 + y[i]^2)^2)"
HOPF = bw.Model(
    {"x": f"{GAIN}*x[i] - y[i]", "y": f"{GAIN}*y[i] + x[i]"}, {"x": 0, "y": 0}, params={"mu": 0}
)


@pytest.mark.parametrize("method", ["rk4", "dop853"])
def test_a_subcritical_cycle_shows_hysteresis(method):
    mu = np.array([-0.3, -0.2, -0.1, 0.1])
    diagram = bw.bifurcation(HOPF, ONE, {"mu": mu}, 500, method=method, seed=0)
    assert diagram["kind"].values.tolist() == [
        ["steady", "steady", "steady", "periodic"],
        ["steady", "periodic", "periodic", "periodic"],
    ]
    assert diagram["hysteresis"].values.tolist() == [False, True, True, False]
    down, radius = diagram.sel(direction="down", mu=mu[1:]), (0.5 + (0.25 + mu[1:]) ** 0.5) ** 0.5
    assert down["maxima"].values[:, 0] == pytest.approx(radius, rel=1e-4)
    assert down["minima"].values[:, 0] == pytest.approx(-radius, rel=1e-4)
    assert down["period"].values == pytest.approx(2 * np.pi, rel=1e-4)


def test_two_steady_states_show_hysteresis():
    model = bw.Model({"x": "r + x[i] - x[i]^3"}, {"x": 0}, params={"r": 0}, uniform=False)
    diagram = bw.bifurcation(model, ONE, {"r": [-1, 0, 1]}, 100, initial={"x": 0})
    assert diagram["maxima"].sel(r=0, peak=0).values == pytest.approx([-1, 1])
    assert diagram["hysteresis"].values.tolist() == [False, True, False]


def test_the_roessler_system_doubles_its_period_on_the_way_to_chaos():
    model = bw.Model(
        {"x": "-y[i] - w[i]", "y": "x[i] + 0.1*y[i]", "w": "0.1 + w[i]*(x[i] - c)"},
        {"x": 0, "y": 0, "w": 0},
        uniform=False,
    )
    start = {"x": 1, "y": 1, "w": 0}
    diagram = bw.bifurcation(model, ONE, {"c": [4, 6, 8.5, 9, 12]}, 1500, initial=start, seed=0)
    assert diagram["loops"].values.tolist() == [[1, 2, 4, 0, 3]] * 2
    assert (diagram["kind"].sel(c=9) == "irregular").all()
    assert diagram["period"].values[0, :3] / [1, 2, 4] == pytest.approx(6, rel=0.02)


def test_a_delay_starts_to_oscillate_at_a_quarter_period():
    """x' = −tanh x(t − d) turns at d = π/2. Its slow cycle is odd, so its period is 4d."""
    model = bw.Model({"x": "-tanh(x[i](t - d))"}, {"x": 0})
    diagram = bw.bifurcation(model, ONE, {"d": [1.4, 1.8, 2.5]}, 1000, seed=0)
    assert diagram["kind"].values.tolist() == [["steady", "periodic", "periodic"]] * 2
    assert diagram["period"].values[1, 1:] == pytest.approx([7.2, 10], rel=1e-5)


def test_a_ring_follows_its_mean_stock():
    """Only N0 = 3 is unstable. Were the total merely carried over, N0 would change nothing."""
    diagram = bw.bifurcation(chain("A"), bw.Ring(6), {"N0": [1.5, 3, 4.5]}, 3000, seed=0)
    assert diagram["kind"].values.tolist() == [["steady", "periodic", "steady"]] * 2
    assert diagram["maxima"].values[:, ::2, 0] == pytest.approx(np.array([[1.5, 4.5]] * 2))
    aiming = bw.Model(
        {"N": "lam[i] - lam[i+1]", "lam": "(N0 - N[i])/4 - lam[i]"}, {"N": "N0", "lam": 0}
    )
    diagram = bw.bifurcation(aiming, bw.Ring(4), {"N0": [1, 2]}, 300)
    assert diagram["maxima"].values[..., 0] == pytest.approx(np.array([[1, 2]] * 2))


def test_a_drive_is_swept_at_a_labelled_site():
    network, omega = bw.Network([("mill", "shop")]), np.array([0.2, 0.35, 0.5])
    diagram = bw.bifurcation(
        chain("A", T=[2, 1]),
        network,
        {"omega": omega},
        400,
        drive=lambda omega: {"lam": bw.Sine(1e-3, omega)},
        field="lam",
        site="shop",
    )
    gain = np.abs(0.5 / (0.5 + 1j * omega - omega**2))
    assert diagram["amplitude"].values == pytest.approx(np.array([2e-3 * gain] * 2), rel=1e-3)
    assert diagram["period"].values[1] == pytest.approx(2 * np.pi / omega, rel=1e-5)
    assert diagram.attrs["site"] == "shop"


def test_a_resonance_keeps_its_branch_while_the_frequency_changes():
    """Harmonic balance gives Duffing's oscillator ((1 − ω² + 3A²/4)² + (ω/10)²) A² = F²."""
    model = bw.Model({"x": "v[i]", "v": "-x[i] - x[i]^3 - v[i]/10"}, {"x": 0, "v": 0})
    diagram = bw.bifurcation(
        model,
        ONE,
        {"omega": np.linspace(1, 1.8, 17)},
        400,
        drive=lambda omega: {("v", 1): bw.Sine(0.3, omega)},
    )
    squares = np.roots([9 / 16, 1.5 * -1.25, 1.25**2 + 0.15**2, -(0.3**2)])
    found = diagram["amplitude"].sel(omega=1.5, method="nearest").values / 2
    assert found == pytest.approx(np.sqrt(squares[[0, 2]]), rel=0.03)


def test_motion_without_a_period_says_what_it_is():
    def kinds(model, topology, over, t_end, **arguments):
        return bw.bifurcation(model, topology, over, t_end, seed=0, **arguments)["kind"].values

    noisy = kinds(chain("B", forecast_error=0.1), bw.Line(3), {"T": [1]}, 400)
    assert (noisy == "irregular").all()
    assert (kinds(HOPF, ONE, {"mu": [-0.005, 0.005]}, 300, dt=0.1) == "unsettled").all()
    runaway = bw.Model({"x": "r*x[i] + x[i]^3"}, {"x": 0})
    assert kinds(runaway, ONE, {"r": [-1, 1]}, 50).tolist() == [["steady", "diverged"]] * 2


def test_the_amplitude_is_that_of_a_plain_run_with_the_same_seed():
    settings = {"drive": {("lam", 2): bw.Noise(0.1, 1)}, "seed": 3, "dt": 0.1}
    diagram = bw.bifurcation(chain("A"), bw.Line(3), {"T": [2]}, 200, nudge=0, **settings)
    run = bw.simulate(chain("A"), bw.Line(3), 200, **settings)
    swing = (run.extremes["highest"] - run.extremes["lowest"]).sel(i=1)
    assert diagram["amplitude"].values[0, 0] == pytest.approx(swing.item())


@pytest.mark.parametrize(
    ("over", "arguments", "message"),
    [
        ({"T": [1], "N0": [3]}, {}, "one parameter"),
        ({"Tt": [1]}, {}, "Did you mean 'T'"),
        ({"T": []}, {}, "list of values"),
        ({"T": [1, -1]}, {}, "T > 0"),
        ({"T": [1]}, {"site": 7}, "site"),
        ({"T": [1]}, {"measure_from": 99}, "Lengthen the run"),
        ({"T": [1]}, {"nuge": 1}, "Did you mean 'nudge'"),
        ({"period": [1]}, {"drive": lambda _: {}}, "another name"),
    ],
)
def test_a_refusal_gives_its_reason(over, arguments, message):
    with pytest.raises(bw.BullwhipError, match=message):
        bw.bifurcation(chain("A"), bw.Ring(6), over, 100, **arguments)


def test_a_run_is_no_start():
    run = bw.simulate(chain("A"), bw.Ring(6), 10, initial={"N": reference.bump(6)})
    with pytest.raises(bw.BullwhipError, match="Pass its last state"):
        bw.bifurcation(chain("A"), bw.Ring(6), {"T": [1]}, 100, initial=run)


@pytest.mark.parametrize(
    ("beside", "kind", "loops"),
    [
        (lambda t: 0.003 * np.sin(t / 2), "periodic", 2),
        (lambda t: 0.003 * np.sin(t / 2) * np.exp(-t / 3000), "unsettled", 0),
        (lambda t: 0.1 * np.sin(t / 2) * np.exp(-t / 300), "unsettled", 0),
        (lambda t: 0.1 * np.sin(t / 2) * np.exp(-t / 20), "unsettled", 0),
        (lambda t: 0.1 * np.sin(t * (5**0.5 - 1) / 2), "irregular", 0),
    ],
)
def test_an_alternation_that_dies_out_is_no_doubled_period(beside, kind, loops):
    t = np.arange(0, 600, 0.1)
    found = motion(t, np.sin(t) + beside(t), tolerance=1e-3, still=1e-7)
    assert (found.kind, found.loops) == (kind, loops)
