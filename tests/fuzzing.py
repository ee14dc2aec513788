"""Random and overgrown input for every parser, under a cap on time and memory.

Each input must give a result or a BullwhipError. A result must also print, and survive being saved.
The tests run a short form. For a long one:

    python tests/fuzzing.py --count 20000 --seed 1 [expression weights model lines demand network]
"""

import argparse
import io
import json
import os
import random
import re
import signal
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from contextlib import chdir
from datetime import date
from pathlib import Path

import openpyxl

import bullwhip as bw
from bullwhip._model.core.model import as_document

SECONDS = 10  # of processor time for one input
BYTES = 3 * 2**30  # of address space
DATA = Path(__file__).parent / "data"

NUMBERS = ["0", "1", "2", "3", "0.5", "0.1", "7", "1/3", "pi", "10", "999", "1e-9"]
EXTREMES = ["1e308", "1e-400", "1e30", "9" * 60, "0." + "3" * 200, "1000", "(1+1e-60)", "2^1000"]
RANGES = ["0..2", "-1..1", "1..0", "0..40", "0..n", "-n..n", "1..2*n - 1", "0..1e9", "2..-2"]
FUNCTIONS = [
    *("exp", "log", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "erf", "erfc", "sinh"),
    *("cosh", "tanh", "sech", "asinh", "acosh", "atanh", "abs", "sign", "Heaviside"),
]
SCRAPS = [
    *"()[]{},;:=<>&|~^*/+-.'\"\\#%$@!_ \t\n\r\0\x1a\ufeff\xa0\u202e\u0301−·²½٣τ库€",
    *("**", "==", "not ", "True", "nan", "-inf", "1e999", "1e99999999999", "9" * 5000, "0x1f"),
    *("i", "t", "z", "k", "end", "[i+1]", "[end]", "(t - d)", "diff(", "inside(", "Piecewise("),
    *("sum(", "..", "l = 0..n", "[l]", "[i+m]", "′", "f'", "f_s", "market"),
    *("[]", "[[1]]", "[1, 2]", "{}", "{a = 1}", "true", '""', "2024-02-30", "1979-05-27T07:32:00Z"),
    *("00:00", "W53", "Q5", "0001-01-01", "9999-12-31", "1,5", "1.234,5", "(3)", "sep=", "N/A"),
]


def formula(rng, names, depth=4, calls=()):
    """A random formula in these names, which may also call the functions named in `calls`."""

    def part():
        return formula(rng, names, depth - rng.choice([1, 1, 2]), calls)

    def condition():
        test = f"{part()} {rng.choice(['<', '<=', '>', '>='])} {part()}"
        return test if rng.random() < 0.7 else f"~({test}) {rng.choice('&|')} ({condition()})"

    def total():
        index = rng.choice("ljp")
        shifted = [name.replace("[i", f"[i+{index}") for name in names]
        term = formula(rng, [*shifted, index, f"c[{index}]"], depth - 1, calls)
        return f"sum({term}, {index} = {rng.choice(RANGES)})"

    if depth <= 0:
        return rng.choice(rng.choices([names, NUMBERS, EXTREMES], [12, 8, 1])[0])
    forms = {  # each with its relative frequency
        lambda: f"({part()} {rng.choice('+-*/')} {part()})": 8,
        lambda: f"({part()})^{rng.choice(['2', '-1', '0.5', '(1/3)', '40', '999', part()])}": 3,
        lambda: f"{rng.choice([*FUNCTIONS, *calls * 8])}({part()})": 6,
        lambda: f"{rng.choice(['Min', 'Max', 'Heaviside'])}({part()}, {part()})": 2,
        lambda: f"Piecewise(({part()}, {condition()}), ({part()}, True))": 1,
        total: 1,
    }
    return rng.choices([*forms], forms.values())[0]()


def mutated(rng, text):
    """The text with a few pieces dropped, doubled, swapped or replaced."""
    pieces = re.findall(r"\w+|.", text, re.DOTALL) or [""]
    for _ in range(rng.choice([1, 1, 1, 2, 3, 6])):
        start = rng.randrange(len(pieces) + 1)
        stop = start + rng.choice([0, 1, 1, 1, 2, 8])
        old = pieces[start:stop]
        other = [rng.choice(pieces or [""])]
        new = [[], old * 2, old * 60, other, [rng.choice(SCRAPS)], [rng.choice(SCRAPS + EXTREMES)]]
        pieces[start:stop] = rng.choice(new)
    return "".join(pieces)


def sometimes_mutated(rng, text):
    return mutated(rng, text) if rng.random() < 0.4 else text


def as_file(rng, text):
    codec = rng.choices(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"], [20, 1, 1, 1, 1])
    data = text.encode(codec[0], "replace")
    return damaged(rng, data) if rng.random() < 0.1 else data


def damaged(rng, data):
    """The bytes, cut short or with two of them overwritten."""
    place = rng.randrange(len(data) + 1)
    return data[:place] + rng.choice([b"", rng.randbytes(2) + data[place + 2 :]])


def any_expression(rng):
    return sometimes_mutated(rng, formula(rng, ["x", "x", "a", "β"], rng.randint(1, 5)))


def any_weights(rng):
    offsets = rng.sample(
        [-100, -2, -1, 0, 1, 2, 3, 100, "m", "l = 0..n", "l = 1..3"], rng.randint(1, 3)
    )
    weights = [formula(rng, ["a", "b", "T", "tau"], rng.randint(0, 2)) for _ in offsets]
    if rng.random() < 0.7:
        weights[0] = " - ".join(["1", *(f"({weight})" for weight in weights[1:])])
    return sometimes_mutated(rng, ", ".join(map("{}: {}".format, offsets, weights)))


def any_model(rng):
    return changed_model_file(rng) if rng.random() < 0.5 else general_model_file(rng)


def changed_model_file(rng):
    sample = rng.choice(sorted(DATA.glob("*.toml"))).read_text("utf-8")
    lines = sample.splitlines()
    if rng.random() < 0.5:
        key = rng.choice([*re.findall(r"\w+", sample), "uniform", "delay", "buffer", "ends"])
        lines.insert(rng.randrange(len(lines)), f"{key} = {rng.choice(SCRAPS + NUMBERS)}")
        return as_file(rng, "\n".join(lines))
    return as_file(rng, mutated(rng, sample))


def general_model_file(rng):
    places = [
        "x[i]",
        "y[i]",
        "x[i+1]",
        "y[i-1]",
        "a",
        "y[i](t - d)",
        "diff(x[i], t)",
        "m",
        "a[i+1]",
        "x[i-n]",
    ]

    def text(names, depth=2, calls=("f", "f'")):
        return json.dumps(formula(rng, names, depth, calls))

    body = text(["s", "a"], calls=()) if rng.random() < 0.8 else '""'
    lines = [
        f"equations.x = {json.dumps(f'({formula(rng, places[:5], 2)})*(y[i+1] - y[i])')}",
        f'equations.y = {text(places, 3)[:-1]} - y[i]"',
        f'functions."f(s)" = {body}',
        f"steady.x = {text(['a'], 1)}",
        f"inputs.m = {rng.choice([text(['x[end]', 'a'], 1), json.dumps('Noise(1, 1)')])}",
        f"params.a = {text(['1'], 1, ())}",
    ]
    extras = [
        f"ends.y = {text([*places, 'inside[i+1]', 'inside(x[i+1])'])}",
        f'domains = [{text(["a", "1"], 1, ())[:-1]} {rng.choice([">", "=="])} 1"]',
        f"steady.y = {text(['a'], 1)}",
    ]
    return as_file(rng, "\n".join(lines + [line for line in extras if rng.random() < 0.2]))


LINES = [
    (Path(__file__).parents[1] / "docs" / "examples" / "bando.txt").read_text("utf-8"),
    "τ·x‴[n] + x″[n] = f(x[n−1](t−d) − x[n](t−d), ẋ[n])\nfunctions: f(s, v)\n"
    "steady state: x[n-1] − x[n] = b\nstart: x = [0, 1/2], x' = 1\ndomains: f_s > 0",
    "dN[j]/dt = q[j] - q[j+1]\nT*d/dt q[j] + q[j] = 1 - sum(c[l]*S[j+l], l = 0..n) + e\n"
    "S[j] = N[j] + a*N'[j]\ninputs: e = Noise(1, 1)\nsteady: N = 1\nuniform: no\n"
    "parameters:\n  n = 1, T = [1, 2]\n  a open\nends: q'[end] = N[end] - q[end]",
]


def any_lines(rng):
    if rng.random() < 0.6:
        return as_file(rng, mutated(rng, rng.choice(LINES)))
    gaps = ["(x[n+1] - x[n])", "(x[n](t - d) - x[n-2](t - d))", "a", "y[n]"]
    names = [*gaps, "x'[n]", "dx[n+1]/dt", "g[n-1]", "g[n](t - 1)", "g'[n]", "y'[n]"]
    lines = [
        f"{rng.choice(['d2x[n]/dt2', 'a*x‴[n] + x″[n]'])} = {formula(rng, names, 2, ['f'])}",
        f"y'[n] + y[n] = {formula(rng, [*gaps[:3], 'x′[n]'], 1)}",
        f"g[n] = {formula(rng, gaps, 2, ['f'])}",
        f"f(s) = {formula(rng, ['s', 'a'], 1)}",
        "steady state: x[n+1] - x[n] = b, x' = v",
    ]
    rng.shuffle(lines)
    return as_file(rng, sometimes_mutated(rng, "\n".join(lines)))


DEMANDS = [
    "month,cases\n2021-01,1228\n2021-02,1296\n2021-03,1310\n2021-04,990\n",
    "Umsatz\n\nDatum;Stück\n30.01.2024;1.010,5\n31.01.2024;12\n01.02.2024;9\nSumme;1.031,5\n",
    'week\tsales\n2024-W01\t"$1,200"\n2024-W02\t(30)\n2024-W03\t7\n',
    "2023 Q4|5\n2024 Q1|6\n2024 Q2|7\n",
    "time,load\n2024-03-01T10:00:00Z,1.5\n2024-03-01T11:00:00Z,2\n2024-03-01T12:00:00Z,3\n",
    "Jan 2024,4\nFeb 2024,5\nMar 2024,6\n",
    "3\n4\n5\n",
]


def any_demand(rng):
    options = {"gaps": ["interpolate", "zero", "skip"], "repeats": ["sum"], "column": [1, 2]}
    chosen = {name: rng.choice(values) for name, values in options.items() if rng.random() < 0.3}
    if rng.random() < 0.8:
        return as_file(rng, mutated(rng, rng.choice(DEMANDS))), chosen
    return changed_workbook(rng), chosen


def changed_workbook(rng):
    """An xlsx file in which one of the XML parts is mutated."""
    book = openpyxl.Workbook()
    whole = io.BytesIO()
    changed = io.BytesIO()
    for row in [("day", "sales"), *((date(2024, 1, n), n * 1.5) for n in range(1, 5))]:
        book.active.append(row)
    book.save(whole)
    with zipfile.ZipFile(whole) as old, zipfile.ZipFile(changed, "w") as new:
        victim = rng.choice([*old.namelist(), *["xl/worksheets/sheet1.xml"] * 12])
        for name in old.namelist():
            part = old.read(name).decode()
            new.writestr(name, mutated(rng, part) if name == victim else part)
    return damaged(rng, changed.getvalue()) if rng.random() < 0.2 else changed.getvalue()


NETWORKS = [
    "supplier,customer,share\nmill,bakery,0.75\nmill,brewery,25%\nbakery,shop,1\n",
    "1 2 0.5\n2 3 0.5\n3 1 0.9\n",
    ";a;b\na;0;0,5\nb;0,25;\n",
    "0\t1\t0\n0\t0\t1\n0\t0\t0\n",
]


def any_network(rng):
    return as_file(rng, mutated(rng, rng.choice(NETWORKS)))


def nested(form, depth, core="x"):
    """The form put into itself at #, with the level's number at @."""
    for n in range(depth):
        core = form.replace("#", core).replace("@", str(n + 1))
    return core


def joined(form, count, sign):
    """Copies of the form, each with its number at @."""
    return sign.join(form.replace("@", str(n + 1)) for n in range(count))


# SymPy's own simplification takes minutes or gigabytes over each of these.
OVERGROWN = [
    nested("Max(#, a@*x)", 35),
    nested("cosh(sqrt(#) + 1)", 19),
    nested("tanh(# + 1)", 38, "2") + "*x",
    nested("sin(1e300*#)", 9, "2") + "*x",
    nested("pi*(# + 1)", 36, "2") + "*x",
    nested("(#)^999", 30),
    f"Piecewise({joined('(1, (x < a@) & (x > b@))', 25, ',')}, (0, True))",
    f"Piecewise((1, {joined('a@', 3000, '<')}), (0, True))",
    joined("(x + a@)", 4000, "*"),
    joined("sqrt(2^1000 + @)", 300, "+"),
    joined("sqrt(2^500 + @)", 300, "*"),
    joined("1/(2^1000 + @)", 500, "+"),
    joined("1e300", 900, "*"),
    f"sign({joined('sqrt(@+1)', 12, '+')} - {joined('sqrt(@+2+2*sqrt(@+1))', 12, '-')} + 12)",
    nested("sum(#*l@, l@ = 1..9)", 12),
    "sum(x^l, l = 1..1e300)",
    f"sum({joined('sin(l*x + @)', 500, '+')}, l = 1..999)",
    "9**9**9",
    "2^(1e30*log(3)/log(2))",
    "(2^x)^(1e300/x)",
    "exp(1e300*log(2))",
    "x - erfc(2^1000)",
]


def use(model):
    """A model that was read must print, and come back from its text and from a saved run."""
    assert repr(model) and model._repr_latex_()
    try:
        back = bw.Model(**json.loads(json.dumps(as_document(model))))
        from_text = bw.Model(str(model))
    except bw.BullwhipError as error:
        raise AssertionError(f"This model would not be read again: {error}") from None
    assert back == from_text == model


def saved(data, name):
    Path(name).write_bytes(data)
    return name


# For each, what makes a random input, and what reads it.
PARSERS = {
    "expression": (any_expression, lambda text: use(bw.supply_chain("A", text))),
    "weights": (any_weights, lambda text: use(bw.supply_chain(text))),
    "model": (any_model, lambda data: use(bw.read_model(saved(data, "model.toml")))),
    "lines": (any_lines, lambda data: use(bw.read_model(saved(data, "model.txt")))),
    "demand": (any_demand, lambda case: str(bw.read_demand(saved(case[0], "sales"), **case[1]))),
    "network": (any_network, lambda data: bw.Network(saved(data, "links.csv")).labels),
}


# Each input of these costs as much as several of the others, so they get that many times fewer.
COSTS = {"weights": 3}


class OutOfTime(BaseException):
    """No `except Exception` may swallow it."""


def set_caps():
    """Windows has neither cap, and macOS declines the one on memory."""

    def stop(*details):
        raise OutOfTime

    if os.name == "posix":
        signal.signal(signal.SIGPROF, stop)
    if sys.platform == "linux":
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (BYTES, BYTES))


def outcome(read, case):
    """The word "read" or "refused", or else the fault."""
    timer = getattr(signal, "setitimer", lambda *arguments: None)
    try:
        timer(getattr(signal, "ITIMER_PROF", 0), SECONDS)
        read(case)
    except bw.BullwhipError:
        return "refused"
    except (Exception, OutOfTime) as error:
        frames = traceback.extract_tb(error.__traceback__)
        ours = [f for f in frames if "bullwhip" in Path(f.filename).parts[-3:]] or frames
        where = " < ".join(f"{Path(f.filename).name}:{f.lineno}" for f in ours[:-5:-1])
        return f"{type(error).__name__}: {str(error)[:200]} at {where}"
    finally:
        timer(getattr(signal, "ITIMER_PROF", 0), 0)
    return "read"


def fuzz(name, cases):
    _, read = PARSERS[name]
    tally = {"read": 0, "refused": 0, "faults": [], "slowest": 0.0}
    for case in cases:
        start = time.process_time()
        result = outcome(read, case)
        tally["slowest"] = max(tally["slowest"], round(time.process_time() - start, 2))
        if result in ("read", "refused"):
            tally[result] += 1
        else:
            tally["faults"].append(f"{result} for {ascii(case)[:1000]}")
    return tally


def main():
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("parsers", nargs="*", default=list(PARSERS))
    parser.add_argument("--count", type=int, default=1000, help="of inputs for a quick parser")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    set_caps()
    warnings.simplefilter("error", RuntimeWarning)
    warnings.simplefilter("ignore", bw.BullwhipWarning)
    tallies = {}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for name in arguments.parsers:
            rng = random.Random(f"{name} {arguments.seed}")
            generate, _ = PARSERS[name]
            count = arguments.count // COSTS.get(name, 1)
            tallies[name] = fuzz(name, (generate(rng) for _ in range(count)))
        tallies["overgrown"] = fuzz("expression", OVERGROWN)
    print(json.dumps(tallies, indent=1))
    return any(tally["faults"] for tally in tallies.values())


if __name__ == "__main__":
    sys.exit(main())
