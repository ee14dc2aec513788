import json
import math
import os
import subprocess
import sys
from fractions import Fraction

import fuzzing
import pytest
from hypothesis import given, strategies as st

import bullwhip as bw
from bullwhip._model.core.model import as_document


def test_every_input_gives_a_result_or_a_message():
    """In a process of its own, since the cap on memory cannot be lifted again."""
    command = [sys.executable, fuzzing.__file__, "--count", "70"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert done.stdout, done.stderr
    tallies = json.loads(done.stdout)
    assert [fault for tally in tallies.values() for fault in tally["faults"]] == []
    assert tallies.pop("overgrown")["refused"] == len(fuzzing.OVERGROWN)
    assert len(tallies) == 6
    assert all(min(tally["read"], tally["refused"]) >= 5 for tally in tallies.values())


@pytest.mark.skipif(os.name != "posix", reason="needs a timer for processor time")
def test_the_fuzzer_notices_a_crash_and_a_hang():
    script = (
        "import fuzzing as f; f.SECONDS = 0.05; f.set_caps()\n"
        "print(f.outcome(int, 'x'), f.outcome(lambda n: any(False for _ in range(n)), 10**12))"
    )
    folder = os.path.dirname(fuzzing.__file__)
    said = subprocess.check_output([sys.executable, "-c", script], cwd=folder, timeout=120)
    assert said.startswith(b"ValueError") and b"OutOfTime" in said


def _sum(parts):
    return st.tuples(parts, st.sampled_from(["+", "-", "*", "/", "*-", "- -", "/-"]), parts)


_ARITHMETIC = st.recursive(
    st.sampled_from(["a", "2", "3.5", "1e-1", ".25", "a**2", "-a**2", "2**-a", "2**a**0.5"]),
    lambda parts: (
        _sum(parts).map(" ".join)
        | st.tuples(st.sampled_from(["", "-", "tanh", "abs"]), parts).map("{0[0]}({0[1]})".format)
    ),
    max_leaves=8,
)


@given(st.lists(_ARITHMETIC, min_size=5, max_size=5))
def test_a_formula_means_what_it_means_in_python(texts):
    model = bw.Model({"x": "-a*x[i]"}, {"x": 0}, params={"a": 1.7})
    for text in texts:
        try:
            expected = eval(text, {"a": 1.7, "tanh": math.tanh})
        except ZeroDivisionError:
            continue
        assert model.evaluate(text) == pytest.approx(expected, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("value", ["pi - 1e-400", "(1 + 1e-60)^10", Fraction(3**2500 + 1, 3**2500)])
def test_a_value_with_long_digits_can_be_saved_and_read_again(value):
    model = bw.supply_chain("A", T=value)
    assert bw.Model(**as_document(model)) == model


def test_the_limits_leave_room_for_real_use():
    table = f"Piecewise({fuzzing.joined('(1/@, x < @/10 + 0.05)', 100, ',')}, (0, True))"
    assert bw.supply_chain("A", table).evaluate("W(3)") == 1 / 30
    hinges = fuzzing.joined("Max(@ - x, 0)", 20, "+")
    assert bw.supply_chain("A", hinges).evaluate("W(3)") == 17 * 18 / 2
    assert bw.supply_chain("A", "1 - tanh(100) + x").evaluate("W(0)") == pytest.approx(
        2 * math.exp(-200), abs=0, rel=1e-12
    )


@pytest.mark.parametrize(
    ("order_rate", "slope"),
    [
        ("abs(1 - sqrt(x))", 1 / 4),
        ("abs(asin(x/5))", 1 / 3),
        ("sign(1/x - 1)/x", 1 / 16),
        ("sign(log(x))*x", 1),
    ],
)
def test_abs_and_sign_take_their_argument_as_real(order_rate, slope):
    model = bw.supply_chain("A", order_rate, N0=4)
    assert model.evaluate(bw.long_wave(model).coefficients[0]) == pytest.approx(-slope)
