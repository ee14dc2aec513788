import pickle
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from reference import W, bando

import bullwhip as bw


def test_a_model_is_immutable_hashable_and_picklable():
    chain = bw.supply_chain("D", c0=0.7)
    assert pickle.loads(pickle.dumps(chain)) == chain
    assert (
        len({chain, bw.supply_chain({0: "c0", 2: "1 - c0"}, c0="7/10"), chain.with_params(T=1)})
        == 2
    )
    with pytest.raises(AttributeError):
        chain.params = {}
    with pytest.raises(TypeError):
        chain.params["T"] = 1
    assert chain.params == {"T": 2, "tau": 0, "N0": 3, "Nc": 3, "c0": 0.7}


def test_defaults_of_the_lettered_strategies():
    assert bw.supply_chain("B").params["tau"] == 0.4
    assert "tau" not in bw.supply_chain("A", tau=0).params
    assert bw.supply_chain("d′").params["c0"] is None


@pytest.mark.parametrize(
    "weights",
    [
        "0: 0.7, 2: 0.3",
        "{0: 7/10; +2: 1 − 0.7}",
        {0: 0.7, 2: 1 - 0.7},
        {0: Fraction(7, 10), np.int64(2): sp.Rational(3, 10)},
        {0: np.float32(0.7), 2: sp.Float(0.3)},
    ],
)
def test_every_spelling_of_a_weight_is_exact(weights):
    assert bw.Strategy(weights).weights == {0: sp.Rational(7, 10), 2: sp.Rational(3, 10)}


def test_a_float_next_to_a_limit_is_not_rounded_onto_it():
    assert bw.stability(bw.supply_chain("A", T=np.nextafter(1, 2))).verdict == "unstable"
    assert bw.Strategy(dict.fromkeys(range(51), 1 / 51)).weights[0] == sp.Rational(1, 51)


def test_an_open_sum_is_checked_once_it_has_values():
    chain = bw.supply_chain({0: "c0", 1: "c1", 2: "c2"}, c0=0.5, c1=0.3)
    assert chain.with_params(c2=1 - 0.5 - 0.3).params["c2"] == 0.2
    with pytest.raises(bw.BullwhipError, match=r"is 0\.9, not 1"):
        chain.with_params(c2=0.1)


def test_sympy_expressions_are_accepted_whatever_their_symbols_assume():
    c, x = sp.Symbol("c0", positive=True), sp.Symbol("x")
    chain = bw.supply_chain({0: c, 1: 1 - c}, sp.exp(-0.5 * x), c0=0.75)
    assert chain.evaluate(c * chain.steady["lam"]) == pytest.approx(0.75 * np.exp(-1.5))
    N, i = sp.IndexedBase("N"), sp.Symbol("i")
    assert (
        bw.Model({"N": N[i + 1] - N[i]}, {"N": 0}).equations
        == bw.Model({"N": "N[i+1]-N[i]"}, {"N": 0}).equations
    )


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2^3^2", 512),
        ("-2^2", -4),
        ("2**-1", 0.5),
        ("1 − 2·3", -5),
        ("8/2/2", 2),
        ("3² + ½", 9.5),
        ("1e-3 + .5", 0.501),
        ("cos(π)", -1),
        ("Piecewise((1, 0 < T <= 1), (2, T > 1 and not T > 5), (3, True))", 2),
        ("W(N0)", W(3)),
    ],
)
def test_the_grammar(text, value):
    assert bw.supply_chain("A").evaluate(text) == pytest.approx(value)


def test_a_greek_name_finds_its_latin_twin_unless_the_model_has_both():
    assert bw.supply_chain("B", params={"τ": 0.9}).params["tau"] == 0.9
    both = bw.supply_chain("B", "1 - τ*x", params={"τ": 0.1})
    assert (both.params["τ"], both.params["tau"]) == (0.1, 0.4)


def test_an_argument_does_not_capture_a_parameter():
    model = bw.Model({"y": "f(2) - y[i]"}, {}, {"f(x)": "g(1) + x", "g(y0)": "x*y0"}, {"x": 10})
    assert model.evaluate(model.steady["y"]) == 12


def test_a_field_left_out_is_solved_for():
    model = bw.Model({"y": "a - y[i]^3 - y[i]"}, {}, params={"a": 10})
    assert model.evaluate(model.steady["y"]) == pytest.approx(2, rel=1e-15)
    bistable = {"equations": {"y": "(y[i] - 1)*(y[i] - 2)*(4 - y[i])"}, "steady": {}}
    with pytest.raises(bw.BullwhipError, match=r"several steady values \(1, 2, 4\)"):
        bw.stability(bw.Model(**bistable))
    assert bw.stability(bw.Model(**bistable, domains=["y > 3"])).growth_rate == pytest.approx(-6)


def chain(*args, **kwargs):
    return lambda: bw.supply_chain(*args, **kwargs)


def law(equation, **kwargs):
    return lambda: bw.Model({"y": equation}, **{"steady": {"y": 0}} | kwargs)


BAD = [
    (chain({0: 0.7, 1: 0.2}), r"sum to 0\.9, not 1.*market=0\.1"),
    (chain({0: "c0", 1: "2 - c0"}), "sum to 2"),
    (chain({}), "needs a weight"),
    (chain({0.5: 1}), "whole number"),
    (chain({101: 1}), "between -100 and 100"),
    (chain({0: float("nan")}), "finite"),
    (chain("0: 0.5, 0: 0.5"), "twice"),
    (chain("0: 0,5, 1: 0,5"), "decimals with a point"),
    (chain("F"), "No strategy 'F'"),
    (chain(None), "mapping"),
    (chain("A", T=0), "T > 0"),
    (chain("A", T=-1), "T > 0"),
    (chain("A", T=float("nan")), "finite"),
    (chain("A", T="nan"), "finite"),
    (chain("A", T=1j), "real number"),
    (chain("A", T=True), "real number"),
    (chain("A", T="x"), "must be a number"),
    (chain("A", T=10**400), "finite"),
    (chain("A", tau=0.4), "Strategy B"),
    (chain("B", tau=-1), "tau >= 0"),
    (chain("C", Tau=1), "No parameter 'Tau'. Did you mean 'tau'"),
    (chain("A", T=1, params={"T": 2}), "both"),
    (chain("A", lambda x: x), "Python function"),
    (chain("A", "1 - k*x"), "reserved for the wave number"),
    (chain("A", "2x"), r"product with \*"),
    (chain("A", "tan h(x)"), "operator"),
    (chain("A", "tanhh(x)"), "Did you mean 'tanh'"),
    (chain("A", "(x"), "ends where"),
    (chain("A", ""), "ends where"),
    (chain("A", "x > 1"), "Piecewise"),
    (chain("A", "1/0"), "finite"),
    (chain("A", "sqrt(-1)"), "real"),
    (chain("A", "N[i]"), "only an equation"),
    (chain("A", "W(x) + 1"), "defined by itself"),
    (chain("A", "1 - tanh(y)"), "function of x"),
    (lambda: bw.Model({"h": "h[i+1] - h[i]"}), "do not fix the steady value of h"),
    (lambda: bw.Model({"dh/dt": "-h[i]"}), "Write the key as 'h'"),
    (lambda: bw.Model({"x": "x[i+1] - x[i]"}, {"x": "b*i"}), "the headway h"),
    (chain("A", "__import__('os').mkdir('ran')"), "No function"),
    (chain("A", "x.__class__"), "operator"),
    (chain("A", "9**9**9"), "exponent"),
    (chain("A", "(((9^99)^99)^99)^99"), "digits"),
    (chain("A", "(x^1000)^1000"), "exponent"),
    (chain("A", "exp(10^9*log(9))"), "exponent"),
    (chain("A", "exp(exp(exp(exp(9))))"), "larger than a float"),
    (chain("A", "1e999999999"), "digits"),
    (chain("A", "(" * 500 + "x" + ")" * 500), "nested"),
    (chain("A", "-" * 5000 + "x"), "nested"),
    (chain("A", "x+" * 30000 + "x"), "longer"),
    (law("1 - y[i]"), "not a steady state.*dy/dt is 1"),
    (law("y"), r"needs a site. Write y\[i\]"),
    (law("y[j]"), "write a site as"),
    (law("w[i]"), "No field 'w'"),
    (law("t*y[i]"), "reserved for time"),
    (law("diff(y[i+1], t)"), "needs its own"),
    (law("y[i+1] - y[i]", steady={}), "do not fix the steady value"),
    (law("y[i]", steady={"w": 0}), "No field 'w'"),
    (law("a*y[i]", domains=["a > b"]), "not understood"),
    (law("y[i]", functions={"V": "1"}), "Name its arguments"),
    (
        law(
            "f9(y[i])",
            functions={"f0(x)": "x*sin(x)"} | {f"f{n + 1}(x)": f"f{n}(f{n}(x))" for n in range(9)},
        ),
        "limit",
    ),
    (lambda: bw.Model({"z": "z[i]"}, {}), "reserved"),
    (lambda: bw.Model({}, {}), "1 to 12 fields"),
    (lambda: bw.stability(bw.supply_chain("C")), "No value for c0"),
    (lambda: bw.stability("A"), "supply_chain"),
    (lambda: bando().evaluate(bw.z), "No value for z"),
    (lambda: bw.Ring(0), "between 1 and"),
    (lambda: bw.Line(10**9), "between 1 and"),
    (lambda: bw.Line(2.5), "whole number"),
    (lambda: bw.Noise(-1), "0 or more"),
    (lambda: bw.Noise(1, hold=0), "greater than 0"),
    (lambda: bw.Series([0, 0], [1, 2]), "must rise"),
    (lambda: bw.Series([0, 1], [1]), "one value for each"),
    (lambda: bw.Series([0, 1], [1, np.nan]), "entry 2 is nan"),
]


@pytest.mark.parametrize(("call", "message"), BAD, ids=[message for _, message in BAD])
def test_bad_input_gets_its_cause(call, message, tmp_path):
    with pytest.raises(bw.BullwhipError, match=message):
        call()
    assert not list(tmp_path.iterdir())


def test_a_huge_power_of_parameters_is_never_multiplied_out():
    model = bw.Model({"y": "-a^b*y[i]"}, {"y": 0}, params={"a": 9, "b": 9**9})
    assert model.evaluate("log(a^b)") == pytest.approx(9**9 * np.log(9))


def test_the_size_of_a_function_with_a_root():
    model = bw.Model({"x": "abs(f(x[i+1])) - abs(f(x[i]))"}, {"x": 4}, {"f(y)": "1 - sqrt(y)"})
    assert bw.dispersion(model).roots(1.0)[0] == pytest.approx((np.exp(1j) - 1) / 4)


def test_strategies_are_compared_under_one_order_rate():
    steep, flat = (bw.compare(["A"], order_rate=f"1 - x/{c}") for c in (2, 6))
    assert ("unstable" in str(steep), "unstable" in str(flat)) == (True, False)


def test_a_choice_among_steady_states_is_never_silent():
    with pytest.warns(bw.BullwhipWarning, match="negative steady value too"):
        assert bw.stability(bw.Model({"x": "x[i]^2 - 1"})).growth_rate == pytest.approx(2)
    assert bw.stability(bw.Model({"x": "x[i]^2 - 1"}, domains=["x < 0"])).verdict == "stable"
    with pytest.raises(bw.BullwhipError, match=r"several steady values \(-1, 0, 1\)"):
        bw.stability(bw.Model({"x": "x[i] - x[i]^3"}))


def test_typed_weights_may_name_the_market():
    assert bw.Strategy("0: 0.7, market: 0.3") == bw.Strategy({0: 0.7}, market=0.3)
    with pytest.raises(bw.BullwhipError, match=r"\{0: 0.5, 1: 0.4\}.*'market: 0.1'"):
        bw.Strategy("0: 0.5, 1: 0.4")
