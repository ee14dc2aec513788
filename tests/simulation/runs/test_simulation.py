import _thread
import signal
import threading
import tracemalloc

import numpy as np
import pytest
import reference
import sympy as sp
from hypothesis import given, settings, strategies as st
from reference import bump
from scipy import stats
from scipy.integrate import solve_ivp
from wide_stencil import general

import bullwhip as bw
from bullwhip.testing import stencils

A = bw.supply_chain("A")
NOISE = {"N": bw.Noise(0.25)}
SINE = {"N": bw.Sine(0.5, 0.4)}


@pytest.mark.parametrize(
    ("chain", "expected"),
    [
        (
            bw.supply_chain("D", c0=0.7, tau=0.5),
            [3.13568715, 3.08575031, 3.19563678, 3.36718886, 3.15710340],
        ),
        (
            bw.supply_chain({-1: 0.2, 0: 0.8}),
            [3.01511877, 3.08000771, 3.26626411, 3.48341963, 3.19743889],
        ),
        (
            bw.supply_chain("E", c0=0.7),
            [3.00567541, 3.03554630, 3.14265467, 3.31612513, 3.21421182],
        ),
    ],
)
def test_five_suppliers_under_a_sine(chain, expected):
    run = bw.simulate(chain, bw.Line(5), 10, method="euler", dt=0.01, drive=SINE)
    assert run.data["N"].sel(t=10).values == pytest.approx(expected, abs=1e-8)


@given(stencils(3, upstream=2, negative=True), st.integers(1, 9), st.sampled_from([0, 0.7]))
def test_a_line_follows_the_plain_reference(weights, u, tau):
    run = bw.simulate(general(weights, tau=tau), bw.Line(u), 6, method="euler", dt=0.01, drive=SINE)
    N, lam = reference.euler_chain(weights, u, 600, 0.01, lambda t: 0.5 * np.sin(0.4 * t), tau=tau)
    assert run.data["N"].values[-1] == pytest.approx(N, abs=1e-12)
    assert run.data["lam"].values[-1] == pytest.approx(lam, abs=1e-12)


@pytest.mark.parametrize(("weights", "market"), [({2: 1}, 0), ({-2: 0.3, 1: 0.4}, 0.3)])
def test_ends_where_no_weight_is_left(weights, market):
    chain = bw.supply_chain(bw.Strategy(weights, 0.5, market))
    run = bw.simulate(chain, bw.Line(3), 6, method="euler", dt=0.01, drive=SINE)
    N, _ = reference.euler_chain(
        weights, 3, 600, 0.01, lambda t: 0.5 * np.sin(0.4 * t), tau=0.5, market=market
    )
    assert run.data["N"].values[-1] == pytest.approx(N, abs=1e-12)


@given(stencils(), st.floats(0.2, 5))
def test_a_ring_conserves_goods(weights, T):
    run = bw.simulate(general(weights, T=T), bw.Ring(16), 50, initial={"N": bump(16)})
    assert run.data["N"].sum("i").values == pytest.approx(48, rel=1e-12)
    assert run.data["N"][-1].values != pytest.approx(bump(16))


@given(stencils(), st.sampled_from([("euler", 1, 0.01), ("rk4", 4, 0.1)]))
@settings(max_examples=10)
def test_each_method_has_its_order(weights, case):
    method, order, dt = case

    def rates(t, y):
        N, lam = np.concatenate([[3], y[:5], [3 + 0.5 * np.sin(0.4 * t)]]), np.append(0, y[5:])
        dN, dlam = reference.chain_rates(N, lam, weights, 2, 0.3)
        return np.append(dN[1:-1], dlam[1:])

    start = np.append(bump(5, 0.5), np.full(6, reference.W(3)))
    exact = solve_ivp(rates, (0, 4), start, "DOP853", rtol=1e-13, atol=1e-13).y[:5, -1]
    runs = [
        bw.simulate(
            general(weights, tau=0.3),
            bw.Line(5),
            4,
            method=method,
            dt=h,
            initial={"N": start[:5]},
            drive=SINE,
        )
        for h in (dt, dt / 2)
    ]
    coarse, fine = (np.abs(run.data["N"].values[-1] - exact).max() for run in runs)
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.25)


def test_bandos_hysteresis_loop():
    run = bw.simulate(
        reference.bando(), bw.Ring(100), 4000, dt=0.05, initial={"h": bump(100, level=2)}
    )
    last = run.data.isel(t=-1)
    assert (last["h"].min(), last["v"].min()) == pytest.approx((0.323, 0.032), abs=1e-3)
    assert (last["h"].max(), last["v"].max()) == pytest.approx((3.677, 1.897), abs=1e-3)


def test_the_plateaus_of_strategy_a():
    last = bw.simulate(A, bw.Ring(100), 8000, initial={"N": bump(100)}).data["N"][-1]
    assert (last.min(), last.max()) == pytest.approx((1.3227, 4.6773), abs=2e-4)


X = sp.Symbol("x", real=True)
NAMES = {
    "beta": 0.5,
    "gamma": 2,
    "lambda": 3,
    "E": 0.25,
    "S": 4,
    "τ": 1.5,
    "math": 5,
    "N_i": 6,
    "p": 7,
}
b, g, lam, E, S, tau, m, n, p = (sp.Symbol(name) for name in NAMES)
FORMULAS = [
    sp.Piecewise((1, X < 1), (sp.sqrt(X - 1), (b * 6 > X) | (X > 4.5)), (-X, True)),
    sp.Min(X, 2, g * X - 1) + sp.Max(0, 1 - X) + sp.Abs(X - 2),
    sp.Heaviside(X - 2) + 2 * sp.Heaviside(1 - X, 1) + sp.sign(X - 3),
    sp.exp(-X) + 2**X + (X + 2) ** sp.Rational(1, 3) + (X + 2) ** -2 + X**g + 1 / (X + 2) ** X,
    sp.log(X + 2) + sp.erf(X) + sp.atan(X) + sp.sin(sp.pi * X) + sp.sech(X) + sp.tanh(X) / 3,
    sp.Rational(7, 3),
    (10**30 * X + 3**70) / (10**29 + X**2) + X * 2**64 / 10**19,
    b * X**2 + g / (lam + X) + E * X - S * sp.exp(-tau * X) + m * n * X / p,
]


def test_whatever_users_write_agrees_with_sympy():
    # With d/dt y = f(w) and w at rest, one step of length 1 from y = 0 leaves f(w).
    names = [f"y{number}" for number in range(len(FORMULAS))]
    model = bw.Model(
        {"w": 0} | {name: f"f{name}(w[i]) - {name}[i]/1000" for name in names},
        {"w": 0.3},
        {f"f{name}(x)": formula for name, formula in zip(names, FORMULAS, strict=True)},
        NAMES,
    )
    points = np.arange(-1, 5.25, 0.25)
    run = bw.simulate(
        model,
        bw.Ring(len(points)),
        1,
        method="euler",
        dt=1,
        initial={"w": points} | dict.fromkeys(names, 0),
    )
    for name, formula in zip(names, FORMULAS, strict=True):
        expected = [
            float(formula.subs({sp.Symbol(k): v for k, v in NAMES.items()}).subs(X, sp.Rational(x)))
            for x in points
        ]
        assert run.data[name].values[-1] == pytest.approx(expected, rel=1e-13, abs=1e-14), formula


def test_a_constant_or_kinked_order_rate_simulates():
    for order_rate in ("1", "Max(1, 4 - x)"):
        run = bw.simulate(
            bw.supply_chain("A", order_rate), bw.Ring(4), 5, initial={"N": [4, 5, 6, 7]}
        )
        assert run.data["N"].values[-1] == pytest.approx([4, 5, 6, 7])


def test_a_seed_repeats_a_run_and_is_recorded():
    first = bw.simulate(A, bw.Line(5), 20, drive=NOISE)
    again, other = (
        bw.simulate(A, bw.Line(5), 20, drive=NOISE, seed=seed)
        for seed in (first.seed, first.seed + 1)
    )
    assert first.data.identical(again.data)
    assert not first.data.equals(other.data)


def test_noise_depends_on_the_seed_and_the_interval_alone():
    drive = {"N": bw.Noise(0.25, hold=0.1)}
    coarse = (
        bw.simulate(A, bw.Line(1), 2000, dt=0.1, drive=drive, seed=1, save_every=0.1)
        .end["N"]
        .values
    )
    more = {"lam": bw.Noise(0.25, hold=0.1)} | drive
    fine = bw.simulate(
        A, bw.Line(3), 2000, method="euler", dt=0.01, drive=more, seed=1, save_every=0.05
    ).end
    assert (fine["N"].values[::2] == coarse).all()
    assert (fine["N"].values[1::2] == coarse[:-1]).all()
    assert stats.kstest(coarse, stats.norm(3, 0.25).cdf).pvalue > 0.01
    assert abs(np.corrcoef(coarse[1:], coarse[:-1])[0, 1]) < 0.02
    assert abs(np.corrcoef(coarse, fine["lam"].values[::2])[0, 1]) < 0.02


@pytest.mark.parametrize(
    ("signal", "integral"),
    [
        (bw.Step(0.1, at=1.23), 0.1 * (5 - 1.23)),
        (bw.Sine(0.1, 2), 0.05 * (1 - np.cos(10))),
        (bw.Series([1, 2, 4], [0, 0.2, 0.1]), 0.1 + 0.3 + 0.1),
        (bw.Series([1, 2, 4], [0, 0.2, 0.1], hold=True), 0.4 + 0.1),
    ],
)
def test_signals_deliver_their_integral(signal, integral):
    sluggish = A.with_params(T=1e12)
    consumed = bw.simulate(sluggish, bw.Line(2), 5, drive={"lam": signal}).data["N"].values[-1]
    added = bw.simulate(sluggish, bw.Ring(3), 5, drive={("N", 2): signal}).data["N"].values[-1]
    assert consumed == pytest.approx([3, 3 - integral], abs=1e-8)
    assert added == pytest.approx([3, 3 + integral, 3], abs=1e-8)


def test_an_input_can_be_driven():
    model = bw.Model({"y": "F - y[i]"}, {"y": 1}, inputs={"F": 1})
    run = bw.simulate(model, bw.Ring(2), 3, drive={"F": bw.Step(1, 0)})
    assert run.data["y"].values[-1] == pytest.approx(2 - np.exp(-3))


def test_frames_and_amplitude():
    def run(**options):
        return bw.simulate(A, bw.Line(6), 100.005, method="euler", dt=0.01, drive=SINE, **options)

    every, default, ends = run(save_every=0.01), run(), run(save_every=1e9)
    assert len(default.data["t"]) <= 1002
    assert ends.data["t"].values.tolist() == [0, 100.005]
    assert default.data["i"].values.tolist() == [1, 2, 3, 4, 5, 6]
    assert every.amplitude == default.amplitude == ends.amplitude
    assert (
        every.amplitude == np.ptp(every.data["N"].sel(t=slice(50.0025, None)).values, axis=0).max()
    )
    assert run(measure_from=0).amplitude == np.ptp(every.data["N"].values, axis=0).max()


def test_the_last_step_is_cut_to_reach_t_end():
    decay = bw.Model({"y": "F - y[i]"}, {"y": 1}, inputs={"F": 1})
    run = bw.simulate(decay, bw.Ring(2), 1.005, dt=0.01, initial={"y": 2})
    assert run.data["y"].values[-1] == pytest.approx(1 + np.exp(-1.005), abs=1e-9)


def test_a_continued_run_is_the_unbroken_one():
    options = {"method": "euler", "dt": 0.01, "drive": NOISE, "seed": 3}
    bw.simulate(A, bw.Line(8), 30.07, **options).save("half.nc")
    rest, whole = (
        bw.simulate(A, bw.Line(8), 70, initial=bw.load("half.nc")),
        bw.simulate(A, bw.Line(8), 70, **options),
    )
    assert rest.data["t"][0] == 30.07
    assert rest.data.isel(t=-1).identical(whole.data.isel(t=-1))


def test_memory_does_not_grow_with_t_end():
    peaks = []
    for t_end in (10, 2000, 20000):
        tracemalloc.start()
        bw.simulate(A, bw.Line(10), t_end, method="euler", dt=0.01, drive=NOISE)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    # A burst of steps is sized by the clock, so its buffer varies. Growth would be tenfold.
    assert peaks[2] < 1.5 * peaks[1] < 10**7


def test_ctrl_c_keeps_the_run_so_far(request):
    # A process that was started in the background ignores Ctrl-C.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    options = {"method": "euler", "dt": 0.01, "drive": NOISE, "seed": 0}
    bw.simulate(A, bw.Line(200), 1, **options)
    threading.Timer(0.5, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt) as stopped:
        bw.simulate(A, bw.Line(200), 2e6, **options)
    run = stopped.value.run
    assert 0 < run.t_end < 2e6
    assert (
        run.data["N"].values[-1]
        == bw.simulate(A, bw.Line(200), run.t_end, **options).data["N"].values[-1]
    ).all()


def test_progress_goes_to_standard_error(capsys):
    bw.simulate(A, bw.Line(3), 10, progress=True)
    out, err = capsys.readouterr()
    assert (out, "100%" in err) == ("", True)


def test_a_diverging_run_is_kept_up_to_its_last_finite_step():
    with pytest.raises(bw.DivergedError, match="stopped being finite") as error:
        bw.simulate(bw.Model({"y": "y[i]^2"}, {"y": 0}), bw.Ring(2), 5, dt=0.001, initial={"y": 1})
    run = error.value.run
    assert run.t_end == pytest.approx(1, abs=0.01)  # y = 1/(1 − t)
    assert np.isfinite(run.data["y"]).all()
    assert run.data["y"].sel(t=0.5).values == pytest.approx(2)


def test_the_default_step_is_safe_for_a_stiff_chain():
    stiff = A.with_params(T=1e-3)
    default, fine = (
        bw.simulate(stiff, bw.Line(3), 2, dt=dt, drive=SINE).data["N"].values[-1]
        for dt in (None, 1e-5)
    )
    assert default == pytest.approx(fine, abs=1e-9)


def test_the_emerging_wave():
    k = 2 * np.pi * 5 / 40
    run = bw.simulate(
        A, bw.Ring(40), 100, initial={"N": 3 + 1e-6 * np.cos(k * np.arange(40))}, save_every=25
    )
    assert run.wavelength == pytest.approx(8)
    assert run.wave_speed == pytest.approx(-reference.roots({0: 1}, k)[0].imag / k, rel=1e-5)
    assert np.isnan(bw.simulate(A, bw.Ring(40), 10).wavelength)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dt": 10}, "too large for rk4.*Use dt="),
        ({"dt": 4.1, "method": "euler"}, "too large for euler"),
        ({"dt": 0}, "greater than 0"),
        ({"dt": 1e-15}, "limit of 1e\\+12 steps"),
        ({"t_end": float("nan")}, "finite"),
        ({"method": "eular"}, "Did you mean 'euler'"),
        ({"seed": -1}, "between 0 and"),
        ({"initial": {"N": [1, 2]}}, "one value for each"),
        ({"initial": {"N": np.nan}}, "finite"),
        ({"initial": {"n": 1}}, "Did you mean 'N'"),
        ({"drive": {"N": 0.25}}, "Noise, Sine"),
        ({"drive": {("lam", 9): bw.Noise(1)}}, "between 1 and 5"),
        ({"drive": NOISE, "topology": bw.Ring(5)}, "no site u\\+1"),
        ({"topology": 5}, r"Ring\(u\)"),
        ({"topology": bw.Line(10**6), "t_end": 1e4, "save_every": 0.1}, "GiB.*save_every="),
        ({"measure_from": 11}, "after t_end"),
        ({"model": bw.supply_chain("C")}, "No value for c0"),
        ({"model": bw.supply_chain("D'", c0=0.8), "topology": bw.Ring(3)}, "wider than"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(bw.BullwhipError, match=message):
        bw.simulate(**{"model": A, "topology": bw.Line(5), "t_end": 10} | options)


def test_the_automatic_step_heeds_rates_away_from_the_steady_state():
    run = bw.simulate(bw.Model({"x": "-x[i]^3"}, {"x": 0}), bw.Line(1), 1000, initial={"x": 3})
    assert run.data["x"].values[-1, 0] == pytest.approx((1 / 9 + 2000) ** -0.5, rel=1e-6)
    creeping = bw.Model({"x": "sin(x[i])^3"}, {"x": 0})
    with pytest.warns(bw.BullwhipWarning, match="the step .* cannot follow"):
        bw.simulate(creeping, bw.Line(1), 1e5, initial={"x": 0.01})


def test_an_undisturbed_run_says_that_it_shows_nothing():
    assert "says nothing of stability" in str(bw.simulate(A, bw.Ring(5), 10))
    assert "stability" not in str(bw.simulate(A, bw.Ring(5), 10, initial={"N": reference.bump(5)}))


def test_a_drive_that_nothing_reads_is_warned_of():
    with pytest.warns(bw.BullwhipWarning, match="no effect. Drive 'v'"):
        run = bw.simulate(bw.models.bando(), bw.Line(5), 10, drive={"h": bw.Sine(1, 1)})
    assert run.amplitude == 0


def test_a_step_that_distorts_is_warned_of():
    with pytest.warns(bw.BullwhipWarning, match="steps over the detail"):
        bw.simulate(A, bw.Line(5), 10, dt=0.05, drive=NOISE)
    with pytest.warns(bw.BullwhipWarning, match="makes waves grow that decay"):
        bw.simulate(A.with_params(T=0.99), bw.Ring(50), 10, method="euler", dt=0.3)
