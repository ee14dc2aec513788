"""A derived condition is never reversed, and says when its assumptions are broken."""

import pickle
import warnings

import numpy as np
import pytest
import sympy as sp

import bullwhip as bw

FOLLOWING = {"s": "v[i+1] - v[i]", "v": "p*s[i] + r*(v[i+1] - v[i]) + g*v[i]"}
AT_REST = {"s": 0, "v": 0}


def test_a_negative_domain():
    model = bw.Model(FOLLOWING, AT_REST, domains=["p > 0", "r > 0", "g < 0"])
    series = bw.long_wave(model)
    values = {"p": 1, "r": 1, "g": -2}
    assert (series.condition.rel_op, model.evaluate(series.condition.rhs, **values)) == ("<", 4)
    assert all(model.evaluate(series.assumptions, **values))


def test_an_open_sign_is_the_one_that_the_uniform_wave_needs():
    model = bw.Model(FOLLOWING, AT_REST)
    assert [str(sign) for sign in bw.long_wave(model).assumptions] == ["g < 0"]


def random_law(rng):
    """A conserved x and a second field y, and the function that gives their M(k)."""
    slopes = rng.choice(["p", "q", "r", "-p", "p*q", "p + r", "q - r", "1/q", "1", "0"], 5)
    a, b, c, d, e = slopes
    equations = {
        "x": f"y[i+1] - y[i] + ({a})*(x[i-1] - x[i])",
        "y": f"({b})*x[i] + ({c})*x[i+1] + (g + {d})*y[i] + ({e})*(y[i+2] - y[i])",
    }

    def matrix(k, values):
        a, b, c, d, e = (float(sp.sympify(slope).subs(values)) for slope in slopes)
        w = np.exp(1j * k)
        return [[a * (1 / w - 1), w - 1], [b + c * w, values["g"] + d + e * (w**2 - 1)]]

    return equations, matrix


def random_values(rng, sides):
    return {name: round(side * rng.uniform(0.3, 2), 3) for name, side in sides.items()}


@pytest.mark.parametrize("seed", range(30))
def test_random_laws_against_eigenvalues(seed):
    rng = np.random.default_rng(seed)
    equations, matrix = random_law(rng)
    names = bw.Model(equations, {"x": 0, "y": 0}).symbols
    sides = {name: int(rng.choice([-1, 1])) for name in names}
    bounded = [name for name in names if rng.random() < 0.5]
    domains = [f"{name} {'>' if sides[name] > 0 else '<'} 0" for name in bounded]
    before = bw.Model(equations, {"x": 0, "y": 0}, domains=domains)
    own = random_values(rng, sides)
    series = [bw.long_wave(before), bw.long_wave(before.with_params(**own))]
    assert all(before.evaluate(series[1].assumptions, **own))

    for trial in range(5):
        flipped = {n: s if n in bounded else int(rng.choice([-1, 1])) for n, s in sides.items()}
        values = random_values(rng, flipped) if trial else own
        k = 1e-4
        slow, fast = sorted(np.linalg.eigvals(matrix(k, values)), key=abs)
        z2 = -slow.real / k**2
        if abs(z2) < 1e-3 or abs(fast) < 0.05:  # One small k cannot resolve these.
            continue
        for derived in series:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                decays = before.evaluate(derived.condition, **values)
            assumed = all(before.evaluate(derived.assumptions, **values))
            assert bool(caught) != assumed
            assert decays == (z2 > 0) or not assumed
        if fast.real < 0:
            assert all(before.evaluate(series[0].assumptions, **values))


@pytest.mark.parametrize("s", [-0.5, 0.5, None])
def test_a_slope_of_either_sign(s):
    chain = bw.supply_chain("B", order_rate="1 + s*x", s=s)
    condition = bw.long_wave(chain).condition
    for slope, T, tau in [(0.5, 0.1, 0), (0.5, 0.1, 2), (-0.5, 0.9, 0), (-0.5, 1.1, 0)]:
        z2 = -slope / 2 - (T - tau) * slope**2
        assert chain.evaluate(condition, s=slope, T=T, tau=tau) == (z2 > 0)


def test_a_broken_assumption_is_named_also_after_pickling():
    model = bw.Model(FOLLOWING, AT_REST, params={"p": 1, "r": 1, "g": -1})
    condition = bw.long_wave(model).condition
    bare = condition.func(*condition.args)
    assert condition == bare and bare == condition and hash(bare) == hash(condition)
    for copy in (condition, pickle.loads(pickle.dumps(condition))):
        with pytest.warns(bw.BullwhipWarning, match="derived for g < 0"):
            model.evaluate(copy, g=1)


def test_a_condition_does_not_vanish_into_its_assumptions():
    model = bw.Model({"x": "p/q*(x[i+1] - 2*x[i] + x[i-1])"}, {"x": 0}, params={"p": 1, "q": 1})
    condition = bw.long_wave(model).condition
    assert [model.evaluate(condition, q=q) for q in (1, -1)] == [True, False]


def test_conditions_without_a_delay_say_so():
    chain = bw.supply_chain("A", delay=0)
    [condition] = bw.stability_conditions(chain).conditions
    with pytest.warns(bw.BullwhipWarning, match="delay = 0"):
        chain.evaluate(condition, delay=1, k=1)


@pytest.mark.parametrize("assumed", [{}, {"positive": True}, {"real": True}])
def test_subs_takes_the_users_symbol(assumed):
    c = sp.Symbol("c", **assumed)
    chain = bw.supply_chain({0: c, 1: 1 - c})
    condition = bw.long_wave(chain).condition
    for symbol in (c, chain.symbols["c"]):
        assert chain.evaluate(condition.subs(symbol, 0.7).rhs) == pytest.approx(1.6)
    assert chain.symbols["c"] == sp.Symbol("c", real=True) == chain.symbols["c"]


@pytest.mark.parametrize(
    ("weights", "values", "mean_offset"),
    [
        (["1/(1 + r)", "r/(1 + r)"], {"r": 0.5}, 1 / 3),
        (["a/(a + b)", "b/(a + b)"], {"a": -1, "b": -3}, 3 / 4),
        ([f"(1 - r)*r^{l}/(1 - r^3)" for l in range(3)], {"r": 0.5}, 4 / 7),
        ([f"exp({l}*b)/(1 + exp(b) + exp(2*b))" for l in range(3)], {"b": "log(2)"}, 10 / 7),
        (["(1 - p)^2", "2*p*(1 - p)", "p^2"], {"p": 0.25}, 1 / 2),
        (["cos(a)^2", "sin(a)^2"], {"a": "pi/6"}, 1 / 4),
    ],
)
def test_normalised_weights(weights, values, mean_offset):
    chain = bw.supply_chain(dict(enumerate(weights)), **values)
    [(_, limit)] = bw.stable_range(chain, "T").long_wave_intervals
    assert limit == pytest.approx(1 + 2 * mean_offset)
    condition = bw.long_wave(chain).condition
    assert [chain.evaluate(condition, T=limit * f) for f in (0.99, 1.01)] == [True, False]


def test_normalised_weights_give_a_bound_on_the_adaptation_time():
    chain = bw.supply_chain({0: "1/(1 + r)", 1: "r/(1 + r)"})
    assert chain.evaluate(bw.long_wave(chain).condition.rhs, r=0.5) == pytest.approx(5 / 3)


def test_the_transfer_function_keeps_the_end():
    model = bw.Model({"q": "0.5*q[i+1] + 0.5*q[end] - q[i]"}, {"q": 0})
    stage = bw.transfer_function(model)
    assert str(stage).startswith("q[i] = G_1*q[i+1] + H_q_q*q[end]")
    gains = model.evaluate([stage.terms[1], stage.end_terms["q", "q"]], z=2j)
    assert gains == pytest.approx([1 / (2 + 4j)] * 2)
    with pytest.raises(bw.BullwhipError, match="end_terms"):
        _ = stage.expr


def test_the_end_terms_of_two_fields_against_a_solved_line():
    equations = {"x": "y[i+1] - y[i]", "y": "(x[i] - y[i] + 0.3*x[end](t - 1) - y[end])/m"}
    model, z, u = bw.Model(equations, {"x": 0, "y": 0}, params={"m": 3}), 0.7j, 4
    end = {"x": 1.0, "y": 0.4j}
    one, shift = np.eye(u), np.eye(u, k=1)
    matrix = np.block([[z * one, one - shift], [-one / 3, (z + 1 / 3) * one]])
    forcing = [*one[-1] * end["y"], *[(0.3 * np.exp(-z) * end["x"] - end["y"]) / 3] * u]
    solved = dict(zip("xy", np.linalg.solve(matrix, forcing).reshape(2, u), strict=True))
    stage = bw.transfer_function(model)
    for name, sites in solved.items():
        total = stage.terms[1] * sites[1]
        total += sum(term * end[g] for (f, g), term in stage.end_terms.items() if f == name)
        assert model.evaluate(total, z=z) == pytest.approx(sites[0])
