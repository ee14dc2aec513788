"""A store gives back its points for the same sweep, and for no other."""

import json
import math
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest
import sympy as sp
from reference import DATA

import bullwhip as bw
from bullwhip._simulation.studies.fingerprint import UNKNOWN, fingerprint

DECAY = bw.Model({"y": "-a*y[i]"}, {"y": 0})
IMPORTS = """
import collections, dataclasses, enum, functools, operator, threading, types
import numpy as np, pandas as pd, sympy as sp, xarray as xr
"""
# Each defines a measure `m` that gives KAY times the run's duration.
MEASURES = {
    "generator": "m = lambda r: sum(KAY * x for x in [r.t_end])",
    "keyword default": "m = lambda r, *, k=KAY: k * r.t_end",
    "partial": "m = functools.partial(lambda r, k: k[0] * r.t_end, k=[KAY])",
    "helper": "def g(x): return KAY * x\ndef f(x): return g(x)\nm = lambda r: f(r.t_end)",
    "recursion": "def f(x, n): return f(x, n - 1) if n else KAY * x\nm = lambda r: f(r.t_end, 2)",
    "closure": "m = (lambda f: lambda r: f(r.t_end))(lambda x: KAY * x)",
    "cached": "f = functools.cache(lambda x: KAY * x)\nm = lambda r: f(r.t_end)",
    "vectorized": "f = np.vectorize(lambda x: KAY * x)\nm = lambda r: f(r.t_end)",
    "lambdified": "f = sp.lambdify('x', KAY * sp.Symbol('x'))\nm = lambda r: f(r.t_end)",
    "itemgetter": "f = operator.itemgetter(KAY)\nm = lambda r: f(range(9)) * r.t_end",
    "dictionary": "S = {'a': {'k': KAY}}\nm = lambda r: S['a']['k'] * r.t_end",
    "count beside a setting": (
        "S = {'k': KAY, 'n': 0}\ndef m(r):\n S['n'] += 1\n return S['k'] * r.t_end"
    ),
    "set": "S = set('abcdef'[:KAY])\nm = lambda r: len(S) * r.t_end",
    "set literal": "m = lambda r: sum(n for n in range(9) if str(n) in {'KAY', 'x'}) * r.t_end",
    "array": "S = np.zeros(5000); S[2500] = KAY\nm = lambda r: S.sum() * r.t_end",
    "frame": "S = pd.DataFrame({'k': [KAY], 'n': ['a']})\nm = lambda r: S['k'][0] * r.t_end",
    "data array": "S = xr.DataArray([KAY], {'i': [1]})\nm = lambda r: S.sel(i=1) * r.t_end",
    "namespace": "S = types.SimpleNamespace(k=KAY)\nm = lambda r: S.k * r.t_end",
    "named tuple": "S = collections.namedtuple('S', 'k')(KAY)\nm = lambda r: S.k * r.t_end",
    "enum": "class E(enum.Enum): k = KAY\nm = lambda r: E.k.value * r.t_end",
    "enum by name": "class E(enum.Enum): k = KAY\nm = lambda r: E['k'].value * r.t_end",
    "getter": "class A: k = KAY\nf = operator.attrgetter('k')\nm = lambda r: f(A) * r.t_end",
    "pattern": "class A: k = KAY\ndef m(r):\n match A():\n  case A(k=k): return k * r.t_end",
    "kept helper": (
        "C = {}\ndef f(x): return KAY * x\nm = lambda r: C.setdefault('f', f)(r.t_end)"
    ),
    "module": "h = types.ModuleType('h'); h.f = lambda x: KAY * x\nm = lambda r: h.f(r.t_end)",
    "class attribute": "class A: k = KAY\nclass B(A): pass\nm = lambda r: B.k * r.t_end",
    "object": "class A:\n def __call__(s, r): return s.k * r.t_end\nm = A(); m.k = KAY",
    "method": (
        "class A:\n @property\n def k(s): return KAY\n def f(s, r): return s.k * r.t_end\nm = A().f"
    ),
    "dataclass": (
        "@dataclasses.dataclass(slots=True)\nclass A:\n k: int\nS = A(KAY)\n"
        "m = lambda r: S.k * r.t_end"
    ),
    "log": (
        "log = []; lock = threading.Lock()\n"
        "def m(r):\n with lock: log.append(r)\n return KAY * r.t_end"
    ),
}


def defined(source, k=2):
    namespace = {"__name__": "__main__"}
    exec(IMPORTS + source.replace("KAY", str(k)), namespace)
    return namespace["m"]


def swept(measure):
    grid = bw.sweep(DECAY, bw.Ring(2), {"a": [1]}, 5, measures={"m": measure}, store="store")
    return grid["m"].item()


def sql(query):
    with closing(sqlite3.connect("store")) as database, database:
        return database.execute(query).fetchall()


@pytest.mark.parametrize("source", MEASURES.values(), ids=MEASURES)
def test_a_changed_measure_is_refused_and_the_same_one_is_not(source):
    measure = defined(source)
    assert swept(measure) == 10
    sql("UPDATE points SET measures = json_set(measures, '$.m', 99)")
    assert swept(measure) == swept(defined(source)) == 99
    with pytest.raises(bw.BullwhipError, match="differs: measures' code or values"):
        swept(defined(source, k=3))


@pytest.mark.parametrize(
    ("old", "added"),
    [
        ("class A: k = 2\nclass B(A): pass\nm = lambda r: B.k", "B.k = 3"),
        ("class A: k = 2\na = A()\nm = lambda r: a.k", "a.k = 3"),
        ("m = lambda r: abs(2)", "def abs(x): return 3"),
        ("m = (lambda k: lambda r: k)(2)", "m = (lambda factor: lambda r: factor)(3)"),
    ],
)
def test_a_value_that_takes_the_place_of_another_is_noticed(old, added):
    assert swept(defined(old)) == 2
    with pytest.raises(bw.BullwhipError, match="differs: measures' code or values"):
        swept(defined(f"{old}\n{added}"))


def test_an_attrgetter_is_known_by_its_argument():
    assert swept(defined("m = operator.attrgetter('t_end')")) == 5
    with pytest.raises(bw.BullwhipError, match="different sweep"):
        swept(defined("m = operator.attrgetter('amplitude')"))


def test_an_object_may_keep_the_result():
    measure = defined(MEASURES["object"])
    measure.result = None
    measure.result = swept(measure)
    assert swept(measure) == 10


def test_a_fingerprint_is_the_same_in_a_new_process():
    script = f"""
import json
from bullwhip._simulation.studies.fingerprint import fingerprint
for source in {list(MEASURES.values())!r}:
    namespace = {{"__name__": "__main__"}}
    exec({IMPORTS!r} + source.replace("KAY", "5"), namespace)
    print(json.dumps(fingerprint("m", namespace["m"])))
"""
    environment = os.environ | {"PYTHONHASHSEED": "1"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    here = [fingerprint("m", defined(source, k=5)) for source in MEASURES.values()]
    assert [json.loads(line) for line in printed.splitlines()] == here
    assert not any(UNKNOWN in parts.values() for parts in here)


@pytest.mark.parametrize(
    "source",
    [
        "rng = np.random.default_rng(0)\nm = lambda r: rng.normal()",
        "values = (x for x in [1])\nm = lambda r: next(values)",
        "import os\nm = lambda r: float(os.environ.get('FACTOR', 1))",
        "np.savetxt('k.txt', [1])\nm = lambda r: np.loadtxt('k.txt')",
        "def m(r):\n import reference\n return 1",
    ],
)
def test_what_cannot_be_checked_is_used_with_a_warning(source):
    first = swept(defined(source))
    with pytest.warns(bw.BullwhipWarning, match="cannot be checked"):
        assert swept(defined(source)) == first


def test_a_store_of_another_python_is_used_with_a_warning():
    swept(lambda run: 1)
    sql("UPDATE sweep SET description = replace(description, 'Python 3.', 'Python 4.')")
    with pytest.warns(bw.BullwhipWarning, match="another Python"):
        assert swept(lambda run: 1) == 1


@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf])
def test_the_store_holds_valid_json(value):
    call = (DECAY, bw.Ring(2), {"a": [1]}, 5)
    options = {"measures": {'"NaN': lambda run: value}, "store": "store"}
    first = bw.sweep(*call, **options)
    [(text,)] = sql("SELECT measures FROM points")
    strict = json.loads(text, parse_constant=pytest.fail)
    assert strict['"NaN'] == (None if math.isnan(value) else value)
    assert bw.sweep(*call, **options).identical(first)


def old_sweep(weight="0.3", **measures):
    """The call that wrote sweep-measures-v1.db, under the print order rev-lex."""
    model = bw.supply_chain({0: "c0", 1: weight, 2: f"1 - c0 - {weight}"}, c0=0.5, tau=0.2)
    own = {"plain": lambda r: 2 * r.t_end, "deep": lambda r: sum(3 * x for x in [r.t_end])}
    return bw.sweep(model, bw.Line(3), {"T": [1, 2]}, 10, measures=own | measures, store="store")


def test_an_old_store_with_measures_nan_and_another_print_order_is_picked_up():
    shutil.copy(DATA / "sweep-measures-v1.db", "store")
    sql("UPDATE points SET measures = replace(measures, '20.0', '99.0') WHERE number = 0")
    with pytest.warns(bw.BullwhipWarning, match=r"deep \("):
        grid = old_sweep()
    assert grid["plain"].values.ravel().tolist() == [99, 20]
    assert np.isnan(grid["wavelength"]).all()
    with pytest.raises(bw.BullwhipError, match="differs: model"):
        old_sweep(weight="0.2")
    if sys.version_info[:2] == (3, 11):  # the Python that wrote it
        with pytest.raises(bw.BullwhipError, match=r"values \(plain\)"):
            old_sweep(plain=lambda r: 3 * r.t_end)


def test_an_old_store_is_finished_with_the_step_that_it_began_with():
    def steps():
        options = {"save_every": 0.25, "measures": {"dt": lambda run: run.dt}, "store": "store"}
        return bw.sweep(bw.supply_chain("A"), bw.Line(3), {"T": [2]}, 10, **options)["dt"].item()

    assert steps() == pytest.approx(0.25 / 3)
    sql("DELETE FROM points")
    key = '$."automatic step divides save_every"'
    sql(f"UPDATE sweep SET description = json_remove(description, '{key}')")
    with pytest.warns(bw.BullwhipWarning, match="saved every 0.2"):
        assert steps() == 0.1


@pytest.mark.parametrize("order", ["rev-lex", "grlex", "old", "none"])
def test_print_settings_change_no_text_and_no_kernel(order, monkeypatch):
    def texts():
        x, g = sp.symbols("x g")
        chain = bw.supply_chain("D", 1 - x / 7 + g * x**2, c0=0.7, tau=0.2, g=0.001)
        return str(chain), chain._repr_latex_(), bw.kernel_source(chain), chain

    expected = texts()
    settings = {"order": order, "sympy_integers": True, "mul_symbol": "dot"}
    monkeypatch.setattr(sp.printing.printer.Printer, "_global_settings", settings)
    assert texts() == expected
