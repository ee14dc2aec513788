"""The closed form, the region and `stability` agree: on any law, and next to every boundary."""

import random
from fractions import Fraction
from itertools import permutations, product

import sympy as sp
from hypothesis import assume, given, settings, strategies as st

import bullwhip as bw

HAIR = sp.Rational(1, 10**12)
# For each model. The verdicts and evaluations at them take more time than its region.
MOST_PROBES = 20
SLOPES = st.sampled_from(
    ["0", "0", "1", "-1", "2", "-2", "1/2", "a", "-a", "b", "-b", "(a - b)", "a*b"]
)
DOMAINS = st.lists(st.sampled_from(["a > 0", "a >= 0", "b >= 0", "b > -1", "b <= 2"]), max_size=2)
# Simple numbers fall on the boundaries, and on the points where leading coefficients vanish.
NUMBERS = st.sampled_from([sp.Rational(n, 2) for n in (1, 2, 0, 4, -1, -2, 3, 6, -4)])
DIFFERENCES = ["({0}[i+1] - {0}[i])", "({0}[i-1] - {0}[i])", "({0}[i+2] - {0}[i])"]


@st.composite
def laws(draw):
    """Linear laws in a and b, with no, one or two conserved totals."""
    fields = draw(st.sampled_from(["xy", "xy", "x", "xy", "xyw"]))
    conserved = draw(st.sampled_from([1, 1, 0, 2]))
    differences = DIFFERENCES[: draw(st.integers(1, 4 - len(fields) + (len(fields) == 2)))]
    equations = {}
    for n, field in enumerate(fields):
        terms = [f"{draw(SLOPES)}*{d.format(other)}" for d, other in product(differences, fields)]
        terms = draw(st.permutations(terms))[:3]
        if n >= conserved:
            terms += [
                f"{draw(SLOPES)}*{fields[0]}[i]",
                f"-{draw(st.sampled_from('1a2'))}*{field}[i]",
            ]
        elif draw(st.booleans()):
            terms.append(f"({field}[i+1] - 2*{field}[i] + {field}[i-1])")
        equations[field] = " + ".join(terms)
    assume(set(bw.Model(equations, dict.fromkeys(fields, 0)).symbols) == {"a", "b"})

    return bw.Model(equations, dict.fromkeys(fields, 0), domains=draw(DOMAINS))


@st.composite
def chains(draw):
    """Supply chains with one open weight c, which the supplier's own stock makes up for."""
    first, second = draw(st.permutations([1, 2, -1, 3]))[:2]
    other = draw(st.sampled_from(["0", "1/5", "-1/10"]))
    weights = {0: "c", first: f"1 - c - {other}", second: other}
    return bw.supply_chain(weights, tau=draw(st.sampled_from([0, 0, 0.5])))


def around(value):
    """The value if it is rational, and a hair to either side."""
    near = value if value.is_Rational else sp.Rational(Fraction(float(value)))
    hair = HAIR * max(1, int(abs(near)))
    return [near - hair, near + hair, *([near] if value.is_Rational else [])]


def probes(region, others):
    """Points on and next to each edge and each end of a piece."""
    first = region.model.symbols[region.names[0]]
    for piece in region.pieces:
        low, high = piece.range
        inner = [x for end in piece.range if end.is_finite for x in around(end)]
        finite = [x for x in inner if low < x < high] or [sp.S.Half]
        for x in [*inner, sum(finite) / len(finite) + int(high == sp.oo) - int(low == -sp.oo)]:
            bounds = [edge.inequality.rhs.subs(first, x) for edge in piece.edges if low < x < high]
            yield from ((x, y) for bound in bounds for y in around(bound))
            yield from ((x, y) for y in others)
    for corner in region.corners:
        yield from product(*map(around, corner))


def assert_agree(model, conditions, names, points):
    for point in points:
        try:
            there = model.with_params(**dict(zip(names, point, strict=True)))
        except bw.BullwhipError:  # outside the domains
            continue
        is_stable = bw.stability(there).stable
        for condition in conditions:
            assert there.evaluate(condition) is is_stable, (there, condition)


def assert_all_agree(model, names, numbers):
    fixed = [name for name in model.symbols if name not in names]
    try:
        region = bw.stable_region(model, names)
    except bw.BullwhipError as error:
        assume("take long" not in error.cause)
        raise
    conditions = [region.condition, bw.stability_conditions(model, fix=fixed).closed_form]
    near = list(dict.fromkeys(probes(region, numbers[:1])))
    random.Random(repr(model) + repr(numbers)).shuffle(near)
    points = [*near[:MOST_PROBES], *permutations(numbers, 2)]
    assert_agree(model, dict.fromkeys(conditions), names, points)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(laws(), st.permutations("ab"), st.lists(NUMBERS, min_size=3, max_size=3, unique=True))
def test_on_laws(model, names, numbers):
    assert_all_agree(model, names, numbers)


@settings(max_examples=4, derandomize=True, deadline=None)
@given(chains(), st.lists(NUMBERS, min_size=2, max_size=2, unique=True))
def test_on_stencils(chain, numbers):
    assert_all_agree(chain, ["c", "T"], numbers)


@settings(max_examples=12, derandomize=True, deadline=None)
@given(st.data())
def test_with_many_parameters(data):
    """Nearest neighbours on both sides, with every slope a symbol of any sign."""
    terms = ["p*x[i]", "q*(x[i] - x[i-1])", "r*(y[i+1] - y[i])", "s*(y[i-1] - y[i])", "-w*y[i]"]
    kept = data.draw(st.lists(st.sampled_from(terms), min_size=3, max_size=5, unique=True))
    names = [term.lstrip("-")[0] for term in kept]
    signs = data.draw(st.lists(st.sampled_from(names), unique=True, max_size=3))
    domains = [f"{name} {data.draw(st.sampled_from(['>', '>=']))} 0" for name in signs]
    equations = {"x": "y[i+1] - y[i]", "y": " + ".join(kept)}
    model = bw.Model(equations, {"x": 0, "y": 0}, domains=domains)
    points = data.draw(st.lists(st.tuples(*[NUMBERS] * len(names)), min_size=15, max_size=15))
    found = bw.stability_conditions(model)
    assume(all(sp.degree(c.lhs, sp.cos(bw.k)) <= 2 for c in found.conditions if c.args))
    assert_agree(model, [found.closed_form], names, points)
