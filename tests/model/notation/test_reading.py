"""The forms of the notation, each against the first-order model that it must mean."""

import pickle
import re

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import bullwhip as bw
from bullwhip import testing
from bullwhip._model.core.model import as_document

SPRING = bw.Model({"x": "x_t[i]", "x_t": "x[i+1] - a*x[i] - x_t[i]"})
CHAIN = bw.Model(
    {"N": "q[i] - q[i+1]", "q": "(W(N[i] + tau*diff(N[i], t)) - q[i])/T"},
    {"N": "N0"},
    {"W(x)": "1 - x/6"},
    {"T": 2, "N0": 3},
    domains=["T > 0"],
)
CHAIN_TEXT = """\
dN[i]/dt = q[i] - q[i+1]  # the balance
T*dq[i]/dt + q[i] = W(N[i] + tau*dN[i]/dt)
W(x) = 1 - x/6
steady state: N = N0
parameters: T = 2, N0 = 3
domains: T > 0
"""


@pytest.mark.parametrize(
    ("second", "first"),
    [
        ("d2x[i]/dt2", "dx[i]/dt"),
        ("d²x[i]/dt²", "d x[i] / dt"),
        ("d^2x[i]/dt^2", "dx[i](t)/dt"),
        ("d**2 x[i]/dt**2", "d/dt x[i]"),
        ("∂²x[i]/∂t²", "∂x[i]/∂t"),
        ("x''[i]", "x'[i]"),
        ("x″[i](t)", "x′[i](t)"),
        ("x[i]''", "x[i]’"),
        ("ẍ[i]", "ẋ[i]"),
        ("diff(x[i], t, 2)", "diff(x[i], t)"),
    ],
)
@pytest.mark.parametrize("letter", "inkν")
def test_every_form_of_a_derivative(second, first, letter):
    text = f"{second} = x[i+1] - a*x[i] - {first}".replace("[i", f"[{letter}")
    assert bw.Model(text) == SPRING


@pytest.mark.parametrize(
    "text",
    [
        "x''[i] + x'[i] + a*x[i] = x[i+1]",
        "0 = x''[i] + x'[i] + a*x[i] - x[i+1]",
        "x[i+1] = x''[i] + x'[i] + a*x[i]",
        "2*x''[i] + x'[i] = x''[i] + x[i+1] - a*x[i]",
        "x''[i-1] = x[i] - a*x[i-1] - x'[i-1]",
        "x''[i](t + d) = x[i+1](t + d) - a*x[i](t + d) - x'[i](t + d)",
        "x_t[i] = x'[i]\nx_t'[i] = x[i+1] - a*x[i] - x_t[i]",
        "x''[i] = x[i+1] - a*x[i]\n   - x'[i],   (2.1)",
        "x''[i] = (x[i+1] -\n a*x[i]) -  # friction\n\n x'[i].",
    ],
)
def test_either_side_may_hold_anything(text):
    assert bw.Model(text) == SPRING


@pytest.mark.parametrize(
    ("text", "equations"),
    [
        ("y'[i] = g[i+1](t - d)\ng[i] = -y[i-1](t - 1)^3", {"y": "-y[i](t - d - 1)^3"}),
        (
            "y'[i] = -y[i]\nw'[i] = g'[i] - w[i]\ng[i] = y[i]^2",
            {"y": "-y[i]", "w": "2*y[i]*diff(y[i], t) - w[i]"},
        ),
        ("y'[i] = -y[i]\nw'[i] + w[i] = y''[i+1]", {"y": "-y[i]", "w": "-diff(y[i+1], t) - w[i]"}),
        ("w'[i] + y'[i] = -w[i]\ny'[i] = -y[i]", {"w": "-w[i] - diff(y[i], t)", "y": "-y[i]"}),
        ("x'[i] = dx[i]/dt - x[i]\ndx'[i] = -dx[i]", {"x": "dx[i]/dt - x[i]", "dx": "-dx[i]"}),
        (
            "x'[i] = -x[i]\ny'[i] = dx[i]/dt - dx*y[i]",
            {"x": "-x[i]", "y": "diff(x[i], t) - dx*y[i]"},
        ),
    ],
)
def test_what_is_named_or_differentiated_is_written_out(text, equations):
    steady = dict.fromkeys(equations, 0)
    assert dict(bw.Model(text, steady).equations) == dict(bw.Model(equations, steady).equations)


def test_a_named_gap_may_be_called_dx():
    model = bw.Model("x''[n] = dx[n] - dx[n]/dt\ndx[n] = x[n+1] - x[n]\nsteady state: dx = b")
    assert dict(model.steady) == dict.fromkeys(["dx", "x_t"], model.symbols["b"])


def test_a_position_is_read_at_any_site():
    model = bw.Model("""
        x'[n] = v[n]
        v'[n] = a*x[n+2] - a*x[n-1] - v[n]
        steady state: x[n+2] - x[n] = 2*b
    """)
    gaps = "a*(Delta_x[i] + Delta_x[i+1]) + a*Delta_x[i-1]"
    equations = {"Delta_x": "v[i+1] - v[i]", "v": f"{gaps} - v[i]"}
    assert model == bw.Model(equations, {"Delta_x": "b"})


def test_raised_letters_and_roots():
    assert bw.Model("x'[n] = √(a) - x[n]*aᵐ⁺¹/bˡ") == bw.Model(
        {"x": "sqrt(a) - x[i]*a^(m + 1)/b^l"}
    )


@pytest.mark.parametrize("speed", ["dx[n]/dt", "x'", "ẋ[n]", "x_t"])
@pytest.mark.parametrize(("bound", "root"), [("> 0", 2), ("< 0", -2)])
def test_a_domain_picks_the_speed(speed, bound, root):
    text = "x''[n] = x[n+1] - x[n] - x'[n]^2\nsteady state: x[n+1] - x[n] = 4"
    model = bw.Model(f"{text}\ndomains: {speed} {bound}")
    assert model.evaluate(model.steady["x_t"]) == root
    assert model == bw.Model(text, domains=[f"{speed} {bound}"])
    reads_back(model)


def test_a_slopes_sign_may_be_given_with_its_arguments():
    text = "x'[n] = f(x[n+1], V(x[n]))\nfunctions: V(h), f(s, v)\nsteady state: x = b\ndomains: "
    everywhere = bw.Model(text + "V' > 0, f_v < 0")
    assert bw.Model(text + "V'(h) > 0, f_v(s, v) < 0") == everywhere
    assert bw.Model(text + "V'(b) > 0, f_v < 0") != everywhere


@pytest.mark.parametrize("ahead", ["n+1", "n-1"])
@pytest.mark.parametrize("motion", ["v[n] = x'[n]\nx''[n]", "x'[n] = v[n]\nv'[n]"])
def test_a_speed_alone_fixes_the_gap_to_the_car_ahead(ahead, motion):
    text = f"{motion} = (x[{ahead}] - x[n])^2 - v[n]\nsteady state: v = 9\ndomains: Delta_x > 0"
    model = bw.Model(text)
    assert model.evaluate(model.steady["Delta_x"]) == 3
    given = bw.Model(text.replace("v = 9", f"x[{ahead}] - x[n] = 3"))
    assert dict(model.equations) == dict(given.equations)


def test_an_open_gap_is_asked_for_in_the_users_words():
    text = "x''[n] = (x'[n-1] - x'[n])/(x[n-1] - x[n])\nsteady state: x' = 1"
    with pytest.raises(bw.BullwhipError, match=r"steady value of x\[n-1\] - x\[n\]") as caught:
        bw.Model(text)
    line = caught.value.remedy.split("'")[1]
    assert bw.Model(f"{text}\n{line}").steady["Delta_x"].is_Symbol


def test_latex_has_the_lines_as_they_were_typed():
    model = bw.Model("x''[n] = a*(h[n] - x'[n])\nh[n] = x[n+1] - x[n]\nsteady state: h = b")
    motion, gap = bw.latex(model).splitlines()[1:3]
    assert motion == r"&\ddot{x}_{n} = a \left({h}_{n} - \dot{x}_{n}\right) \\"
    assert gap == "&{h}_{n} = {x}_{n+1} - {x}_{n}"


def test_keywords_add_and_override():
    bare = "\n".join(CHAIN_TEXT.splitlines()[:2])
    keywords = {
        "steady": {"N": "N0"},
        "functions": {"W(s)": "1 - s/6"},
        "params": {"T": 2, "N0": 3},
    }
    assert bw.Model(bare, domains=["T > 0"], **keywords) == CHAIN
    other = CHAIN_TEXT.replace("x/6", "x").replace("N = N0", "N = 1").replace("T = 2", "T = -1")
    assert bw.Model(other, **keywords) == CHAIN


def test_headings_hold_for_the_lines_indented_below_them():
    text = CHAIN_TEXT.replace("parameters: T = 2, ", "Parameters:\n\tT = 2\n\ttau open; ")
    assert bw.Model(text) == CHAIN


def test_a_leader_follows_its_own_rule():
    text = "x''[n] = h[n] - x'[n]\nh[n] = x[n+1] - x[n]\nsteady state: h = 1"
    first_order = bw.Model(
        {"h": "x_t[i+1] - x_t[i]", "x_t": "h[i] - x_t[i]"},
        {"h": 1},
        ends={"x_t[end]": "h[end] - x_t[end]"},
    )
    assert bw.Model(f"{text}\nends: x''[end] = h[end] - x'[end]") == first_order
    assert bw.Model(text, ends={"x'[end]": "h[end] - x'[end]"}) == first_order


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_a_file_as_pasted_from_a_paper(tmp_path, encoding):
    typeset = {"-": "−", "*": "·", " ": "\xa0", "q": "𝑞", "N0": "N₀\u200b", "\n": "\t\r\n"}
    text = re.sub("|".join(map(re.escape, typeset)), lambda sign: typeset[sign[0]], CHAIN_TEXT)
    (tmp_path / "chain.txt").write_bytes(text.encode(encoding))
    assert bw.read_model(tmp_path / "chain.txt") == CHAIN


def reads_back(model):
    again = bw.Model(str(model))
    assert again == model
    assert hash(again) == hash(model)
    assert str(again) == str(model)
    assert list(again.params) == list(model.params)
    assert bw.Model(**as_document(again)) == pickle.loads(pickle.dumps(again)) == model


@settings(max_examples=12)
@given(testing.laws(delays=True))
def test_any_law_reads_back(model):
    reads_back(model)


_VALUE = st.floats(0.1, 9) | st.sampled_from(["1/3", "sqrt(2)", [0.1 + 0.2, 1e-7, 5]])
_OPTIONS = ["T", "delay", "loss", "conversion", "capacity", "buffer", "forecast_error"]


@settings(max_examples=8)
@given(
    st.sampled_from(["A", "B", "E", {-1: "a", 0: "b"}]),
    st.dictionaries(st.sampled_from(_OPTIONS), _VALUE, max_size=2),
)
def test_any_supply_chain_reads_back(strategy, values):
    reads_back(bw.supply_chain(strategy, **values))


@pytest.mark.parametrize(
    "model",
    [
        *(getattr(bw.models, name)() for name in bw.models.__all__),
        bw.models.bando("tanh(x/dx)/dt"),
        bw.supply_chain("D", "W(x)").with_params(**{"W'(N0)": -0.5}),
        bw.supply_chain({"l = 0..n": "c[l]"}, "W(x)"),
        bw.Model({"x": "dx[i]/dt\n - abs(x[i])*dx", "d": "-exp(1)*(d[i] - 1)/2/open"}, {"x": 0}),
        bw.Model({"τ": "-(a + b)*tau[i]*f(a, 1)"}, {"tau": 0}, {"f (a, b)": "a*b"}),
    ],
)
def test_odd_models_read_back(model):
    reads_back(model)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("x/6", "x/7"),
        ("T > 0", "T >= 0"),
        ("T = 2", "T = [2, 2]"),
        ("N = N0", "N = N0, q = 1/2"),
        ("domains", "start: N = 3\ndomains"),
        ("domains", "cost[i] = N[i]\ndomains"),
        ("domains", "uniform: False\ndomains"),
        ("domains", "ends: q'[end] = 0\ndomains"),
    ],
)
def test_every_line_counts_for_equality(old, new):
    changed = bw.Model(CHAIN_TEXT.replace(old, new))
    assert bw.Model(CHAIN_TEXT) == CHAIN != changed
    reads_back(changed)


def test_the_prompt_shows_values_by_site_in_short():
    model = bw.Model(CHAIN_TEXT, params={"T": np.linspace(1, 2, 500)})
    assert "T*dq[i]/dt + q[i] =" in repr(model)
    assert "T = 1 to 2 by site" in repr(model)


GAP = "\nsteady state: x[n+1] - x[n] = b"


@pytest.mark.parametrize(
    ("text", "line", "at", "says"),
    [
        ("# c\n\n  x'[n] = x[n]² $", 3, "$", "where an operator"),
        ("x″[n] = ½·x′[n]² + 2 x[n]", 1, "x[n]", "product with \\*"),
        ("x'[n] = -x[n]\n  + tanhh(x[n])", 2, "tanhh", "Did you mean 'tanh'"),
        ("x'[n] = -xx[n]", 1, "xx", "No field 'xx'"),
        ("x'[n] = -x[i]", 1, "x[i]", "index is n"),
        ("x'[n] = -n*x[n]", 1, "n*", "site's index"),
        ("x'[n] = -x", 1, "x", "Write x\\[n\\]"),
        ("x'[n] = -x[n](t + 1)", 1, "1)", "only the past"),
        ("x'[n] = -x[n]\nx'[n] = 1", 2, "x'[n] = 1", "has an equation already"),
        ("x'[n] = -a*x[n]\na = 1", 2, "a = 1", "'parameters: a = 1'"),
        ("dx/dt = -x", 1, "dx", "square brackets"),
        ("d2x[n]/dt = -x[n]", 1, "d2x", "orders above and below"),
        ("d7x[n]/dt7 = -x[n]", 1, "d7x", "limit of 6"),
        ("x'[n]^2 = x[n]", 1, "x'[n]^2", "not linear in dx\\[n\\]/dt"),
        ("y'[i] = x[i]\nx[i](t+1) = x[i](t)/2", 2, "x[i](t+1)", "period"),
        ("x'[n] = g[n]\ng[n] = g[n-1] + x[n]", 2, "g[n] =", "defined by itself"),
        ("x'[n] = -V(x[n])\nV(h) = tanh(h", 2, "", "'\\)' should follow"),
        ("x'[n] = -V(x[n])\nV(h) = 2 h", 2, "h", "product with"),
        ("x'[n] = -a*x[n]\nparameters: a = 1, aa = 2", 2, "aa", "No parameter 'aa'"),
        ("x'[n] = -a*x[n]\nparameters: a = 1,5", 2, "5", "decimals with a point"),
        ("x'[n] = -a*x[n]\nparameters: a = -1\ndomains: a > 0", 2, "a = -1", "outside its domain"),
        ("x'[n] = -a*x[n]\ndomains: a > 0, c > 0", 2, "c > 0", "No parameter 'c'"),
        ("x'[n] = -a*x[n]\nparamters: a = 1", 2, "paramters", "Did you mean 'parameters'"),
        ("x'[n] = -x[n]\nsteady state: x = 0, y = 1", 2, "y", "No field 'y'"),
        ("x'[n] = -x[n]\nsteady state: x = 0, x = 1", 2, "x = 1", "twice"),
        ("x''[n] = x[n+1] - x[n] - x'[n]", 1, "x''", "x\\[n\\+1\\] - x\\[n\\] = b"),
        ("x'[n] = -x[n]*(1 + a)(2)", 1, "(2)", "product with"),
        ("x'[n] = -x[n] (0.5)", 1, "(0.5)", "a product as"),
        ("x'[n] = -a*[x[n] + 1]", 1, "[x", "round brackets"),
        ("x'[n] = -a[n]*x[n]", 1, "a[n]", "'parameters: a'"),
        ("x'[n] = -V(x[n])", 1, "V", "under 'functions'"),
        ("x'[n] = -dV(x[n])/dx\nV(h) = h^2", 1, "dV", "Write V'"),
        ("x'[n] = -x[n]\ny'[n] = d/dt x[n]^2 - y[n]", 2, "d/dt", "chain rule"),
        ("x'[n] = -x[n]\nd/dt x[n]*y[n] = -y[n]", 2, "d/dt", "chain rule"),
        ("x'[n] = -x[n]\nd(x[n]*y[n])/dt = -y[n]", 2, "d(", "chain rule"),
        ("x'[n] = -a*b*x[n]\ndomains: a, b > 0", 2, "a,", "'a > 0, b > 0'"),
        ("x'[n] = -V(x[n])\nV(h) = b*h\ndomains: V'(2*bb) > 0", 3, "bb", "No parameter 'bb'"),
        ("x'[n] = -V(x[n])\nfunctions: V(h)\nsteady: V(0) = 0", 3, "V", "no field"),
        ("x'[n] = -r[n]\nr[n] = 1/(x[n+1] - x[n])\nsteady: r = 1", 3, "r", r"of x\[n\+1\] - x"),
        ("x''[n] = x[n+1](t - 1) - x[n]" + GAP, 1, "x''", "differences at one time"),
        ("x'[n] = x[n+1] - x[n] + e\ninputs: e = Noise(1, 1)" + GAP, 1, "x'", "site's noise"),
    ],
)
def test_an_error_points_at_its_line_and_column(text, line, at, says):
    with pytest.raises(bw.BullwhipError, match=says) as caught:
        bw.Model(text)
    column = text.splitlines()[line - 1].rindex(at) + 1
    assert caught.value.cause.startswith(f"Line {line}, column {column},")


@pytest.mark.parametrize(
    ("text", "way"),
    [
        ("x''[n] = -x[n] + x''[n+1]/2", "x''[n+1]"),
        ("x''[n] = -x[n] + x''[n](t - 1)/2", "x''[n](t - 1)"),
        ("x''[n] = -x[n] + y'[n+1]/2\ny'[n] = x''[n] - y[n]", "y'[n]"),
        ("x''[n] = -x[n] + g''[n]/4\ng[n] = x[n+1]", "x''[n+1]"),
    ],
)
def test_an_implicit_equation_is_refused_with_a_lag_that_works(text, way):
    with pytest.raises(bw.BullwhipError, match="implicit") as caught:
        bw.Model(text)
    assert f"x''[n] depends on itself, by way of {way}." in caught.value.cause
    lagged = re.search("actuator lag: write (.*) in place", caught.value.remedy)[1]
    assert "lag" in bw.Model(text.replace("x''[n]", lagged, 1)).symbols


def test_a_parameter_in_a_neighbours_function_cannot_differ_by_site():
    text = "N'[i] = out[i+1] - out[i]\nout[i] = f(N[i])\nf(x) = c*x\nsteady state: N = 1"
    with pytest.raises(bw.BullwhipError, match=r"c cannot differ.*make it an argument"):
        bw.Model(text, params={"c": [1, 2]})
    mended = text.replace("(N[i])", "(N[i], c)").replace("f(x)", "f(x, c)")
    assert bw.Model(mended, params={"c": [1, 2]}).params["c"].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("x'[i] = -x[i]\n" + "domains: a > 0\n" * 1000, "1,000 lines"),
        ("".join(f"d5{name}[i]/dt5 = -{name}[i]\n" for name in "abc"), "12 fields"),
        ("x'[i] = g[i+60]\ng[i] = x[i+60]", "100 sites"),
    ],
)
def test_the_limits(text, limit):
    with pytest.raises(bw.BullwhipError, match=f"limit of {limit}"):
        bw.Model(text)
