"""Both evaluators, against mpmath's values through SymPy and against exact results."""

import numpy as np
import pytest
import sympy as sp
from flint import arb, fmpq

from bullwhip._model.expressions.builtin_functions import BUILTINS
from bullwhip._model.expressions.exact_values import Evaluator, Straddles, precision, to_float
from bullwhip._model.expressions.float_values import evaluate
from bullwhip._model.expressions.parse import parse
from bullwhip._model.expressions.symbols import parameter

x = parameter("x")


@pytest.mark.parametrize("name", BUILTINS)
def test_every_function_of_the_table_is_read_and_evaluated(name):
    arguments = ["x", "1/2"][: BUILTINS[name].least_arguments]
    expr = parse(f"{name}({', '.join(arguments)})", "a formula")
    quarters = 5 if name == "acosh" else 3
    expected = pytest.approx(float(expr.subs(x, sp.Rational(quarters, 4))), rel=1e-14)
    with precision(192):
        assert to_float(Evaluator({x: fmpq(quarters, 4)})(expr)) == expected
    assert evaluate([expr], {x: quarters / 4}) == [expected]


def test_a_rational_root_stays_exact():
    assert Evaluator({x: fmpq(8, 27)})(x ** sp.Rational(-2, 3)) == fmpq(9, 4)


def test_a_wide_ball_across_a_kink_has_no_branch():
    with pytest.raises(Straddles):
        Evaluator({x: arb(0, 1)}, strict=True)(sp.Max(x, 0))


def test_the_first_piece_that_applies_wins():
    [values] = evaluate([sp.Piecewise((1, x < 1), (2, x < 2))], {x: np.array([0.5, 1.5, 2.5])})
    np.testing.assert_array_equal(values, [1, 2, np.nan])
