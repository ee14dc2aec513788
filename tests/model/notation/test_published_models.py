"""Models as their papers print them, against the conditions that those papers derive."""

import numpy as np
import pytest
import sympy as sp

import bullwhip as bw

BANDO = """
    # Bando and others, 1995
    d2x[n]/dt2 = a*(V(h[n]) - dx[n]/dt)
    h[n] = x[n+1] - x[n]
    V(h) = tanh(h - 2) + tanh(2)
    steady state: h = b
    parameters: a = 1, b = 2
    domains: a > 0
"""
CONSENSUS = "x″[n] = x[n+1] − x[n] + κ·(x′[n+1] − x′[n])\nsteady state: x[n+1] − x[n] = 0"


def test_bando_with_a_formula():
    found = bw.stable_range(bw.Model(BANDO, params={"b": 2.5}), "a")
    assert found.intervals == (pytest.approx((2 / np.cosh(0.5) ** 2, np.inf)),)


def test_bando_for_any_speed_function():
    model = bw.Model(BANDO, functions={"V(h)": None}, domains=["V' > 0"])
    condition = bw.long_wave(model).condition
    holds = [model.evaluate(condition, a=a, **{"V'(b)": 0.7}) for a in (1.39, 1.41)]
    assert holds == [False, True]


def test_wilson_and_ward():
    model = bw.Model("""
        x″[n] = f(x[n+1] − x[n], x′[n+1] − x′[n], x′[n])
        functions: f(s, dv, v)
        steady state: x[n+1] − x[n] = b
        domains: f_s > 0, f_dv > 0, f_v < 0
    """)
    condition = bw.long_wave(model).condition
    limit = 0.6**2 / 2 + 0.3 * 0.6
    holds = [model.evaluate(condition, f_s=limit + by, f_dv=0.3, f_v=-0.6) for by in (-1e-3, 1e-3)]
    assert holds == [True, False]


def test_gazis_herman_and_rothery():
    model = bw.Model("""
        x″[n] = x′[n] · (x′[n+1](t−d) − x′[n](t−d)) / (x[n+1](t−d) − x[n](t−d))²
        steady state: x[n+1] − x[n] = 2, dx[n]/dt = 3
    """)
    found = bw.stable_range(model, "d", bounds=(0, 2))
    assert found.intervals == ()
    assert found.marginal == (pytest.approx((0, 2 / 3), abs=1e-6),)
    assert bw.stability(model.with_params(d=0.6)).verdict == "marginal"
    assert bw.stability(model.with_params(d=0.7)).verdict == "unstable"


@pytest.mark.parametrize("gain", [0.1, 1, 7])
def test_a_constant_time_gap(gain):
    model = bw.Model(
        """
        τ·x‴[n] + x″[n] = (x′[n+1] − x′[n] + λ·(x[n+1] − x[n] − h·x′[n]))/h
        steady state: x[n+1] − x[n] = b
        domains: τ > 0, λ > 0, h > 0
        """,
        params={"tau": 0.4, "lambda": gain, "b": 20},
    )
    assert bw.stable_range(model, "h").intervals == (pytest.approx((0.8, np.inf)),)
    assert model.steady["x_t"] == model.symbols["b"] / model.symbols["h"]


@pytest.mark.parametrize("speed", [0, 3, "v"])
def test_consensus_on_a_ring(speed):
    model = bw.Model(CONSENSUS, steady={"dx[n]/dt": speed})
    found = bw.stable_range(model, "κ", topology=bw.Ring(20))
    assert found.intervals == (pytest.approx((4.464497, np.inf), abs=1e-6),)
    assert bw.stability(model.with_params(κ=4.47), bw.Ring(20)).verdict == "stable"


def test_an_open_speed_is_asked_for_in_the_users_words():
    with pytest.raises(bw.BullwhipError, match="steady value of dx\\[n\\]/dt") as caught:
        bw.Model(CONSENSUS)
    line = caught.value.remedy.split("'")[1]
    assert bw.Model(f"{CONSENSUS}\n{line}").steady["x_t"].is_Symbol


def test_chandler_with_the_leader_first_and_the_reaction_in_the_future():
    """Chandler, Herman and Montroll: no wave grows if λT < 1/2."""
    model = bw.Model("""
        ẍ[n+1](t + T) = λ·(ẋ[n](t) − ẋ[n+1](t))
        steady state: x[n-1] − x[n] = 30, ẋ = 20
        parameters: λ = 0.4
    """)
    found = bw.stable_range(model, "T", bounds=(0, 3))
    assert found.marginal == (pytest.approx((0, 1.25), abs=1e-6),)


def test_newell_of_first_order():
    """Long waves decay if 2 V′ d < 1."""
    model = bw.Model("""
        dx[n]/dt = V(x[n+1](t - d) - x[n](t - d))
        V(s) = 1 - exp(-s)
        steady state: x[n+1] - x[n] = 1
    """)
    assert model.fields == ("Delta_x",)
    found = bw.stable_range(model, "d", bounds=(0, 3))
    assert found.intervals == (pytest.approx((0, np.e / 2), abs=1e-6),)


def test_the_chain_of_fermi_pasta_and_ulam():
    model = bw.Model("""
        m*u''[j] = F(u[j+1] - u[j]) - F(u[j] - u[j-1])
        F(r) = K*r + alpha*r^2
        steady state: u[j+1] - u[j] = r0, u' = 0
        parameters: m = 2, K = 3, alpha = 1/4, r0 = 1
    """)
    waves = np.array([0.3, 1, 3])
    frequencies = np.abs(bw.dispersion(model).roots(waves).imag)
    assert frequencies[:, 0] == pytest.approx(2 * np.sqrt(3.5 / 2) * np.sin(waves / 2))


def test_the_papers_chain_with_a_named_forecast():
    model = bw.Model("""
        dN[i]/dt = lam[i] - lam[i+1]
        T*dlam[i]/dt + lam[i] = W(sum(c[l]*forecast[i+l], l = 0..n))
        forecast[i] = N[i] + tau*dN[i]/dt
        W(x) = 1 - (tanh(x - 3) + tanh(3))/2
        steady state: N = 3
        domains: T > 0, sum(c[l], l = 0..n) == 1
    """)
    assert bw.long_wave(model).condition.has(sp.Sum)
    assert bw.Model(str(model)) == model
    near = model.with_params(n=2, c0=0.5, c1=0.25, c2=0.25, tau=0.1)
    assert bw.Model(str(near)) == near
    limit = 0.1 + (1 / 2 + 0.75) / 0.5
    holds = [near.evaluate(bw.long_wave(near).condition, T=limit + by) for by in (-1e-3, 1e-3)]
    assert holds == [True, False]


@pytest.mark.parametrize("ahead", ["x[n+l] - x[n]", "x[n] - x[n-l]"])
def test_drivers_who_watch_several_cars(ahead):
    """Lenz, Wagner and Sollacher: long waves decay if 2V′ < Σ l·a_l."""
    gap = ahead.replace("l", "1")
    sign = "" if "+" in ahead else "-"
    text = f"""
        x''[n] = sum(a[l]*(V({sign}({ahead})/l) - x'[n]), l = 1..m)
        V(h) = h^2/2
        steady state: {sign}({gap}) = 1, x' = 1/2
    """
    typed = bw.Model(f"{text}\nparameters: m = 2, a1 = 1")
    assert typed == bw.Model(text).with_params(m=2, a1=1)
    assert typed == bw.Model(text.replace("..m", "..2"), params={"a1": 1})
    condition = bw.long_wave(typed).condition
    assert [typed.evaluate(condition, a2=a2) for a2 in (0.49, 0.51)] == [False, True]


def test_twisted_states_of_oscillators_with_an_open_reach():
    """A wave on the twist q grows at the rate Σ cos(lq)·(cos(lk) − 1)."""
    text = """
        dθ[j]/dt = ω + sum(sin(θ[j+l] − θ[j]), l = -R..R)
        steady state: θ[j+1] − θ[j] = 0.3
    """
    model = bw.Model(text)
    rate = sum(np.cos(0.3 * l) * (np.cos(l) - 1) for l in range(-2, 3))
    relation = bw.dispersion(model).expr
    assert model.evaluate(relation, R=2, k=1, z=rate) == pytest.approx(0, abs=1e-12)
    assert model.with_params(R=2) == bw.Model(text.replace("R", "2"))
    assert bw.dispersion(model.with_params(R=2, ω=1)).roots(1) == pytest.approx([rate])


def test_helly_at_a_given_speed():
    """Long waves decay if βT² + 2αT > 2, whatever the reaction time."""
    model = bw.Model("""
        ẍ[n](t + τ) = α·(ẋ[n−1](t) − ẋ[n](t)) + β·(x[n−1](t) − x[n](t) − D[n](t))
        D[n](t) = d + T·ẋ[n](t)
        steady state: ẋ[n] = 20
        parameters: τ = 0.3, α = 0.25, d = 5, T = 2
    """)
    assert model.evaluate(model.steady["Delta_x"]) == 45
    condition = bw.long_wave(model).condition
    assert [model.evaluate(condition, β=gain) for gain in (0.249, 0.251)] == [False, True]
