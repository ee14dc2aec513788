"""SymPy simplifies each node as it is built, and can take forever over it. These checks go first.

Each raises ArithmeticError with the reason.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import combinations, groupby

import sympy as sp
from flint import acb

from bullwhip._base import limits

from .exact_values import PRECISIONS, Evaluator, is_finite, precision, sign
from .symbols import is_call

Build = Callable[..., sp.Basic]
_LARGEST = 2**1023
_TOO_LARGE = "a number in it is larger than a float can hold (1e308)"


class NotReal(ArithmeticError):
    """An expression has no real value."""

    def __init__(self, reason: str = "a part of it is not a finite real number") -> None:
        super().__init__(reason)


def bits(number: sp.Rational) -> int:
    return int(max(number.p.bit_length(), number.q.bit_length()))


def checked(build: Build, *args: sp.Basic) -> sp.Basic:
    """`build(*args)`, unless that is a huge power or no real number."""
    if build is sp.Pow:
        _check_power(*args)
    elif build is sp.exp:
        _check_power(sp.E, *args)
    try:
        result = build(*args)
    except (TypeError, ValueError) as error:
        raise NotReal(f"it is not defined ({error})") from None
    if not isinstance(result, sp.Expr):
        return result
    if result.has(sp.zoo, sp.nan, sp.oo, -sp.oo, sp.I):
        raise NotReal
    if any(bits(number) > limits.NUMBER_BITS for number in result.atoms(sp.Rational)):
        raise ArithmeticError("a number in it has too many digits")
    for factor in sp.Mul.make_args(result):
        if factor.is_Pow:
            _check_power(*factor.args)
    if result.is_number:
        with precision(PRECISIONS[0]):
            value = Evaluator({})(result)
            if isinstance(value, acb) or not is_finite(value):
                raise NotReal
            if abs(value) > _LARGEST:
                raise ArithmeticError(_TOO_LARGE)
    return result


def _check_power(base: sp.Expr, exponent: sp.Expr) -> None:
    """Also the powers that SymPy may make of it: (bᵐ)ⁿ = bᵐⁿ, and exp(n log b) = bⁿ."""
    if base.has(sp.nan) or exponent.has(sp.nan):
        raise NotReal
    if base is not sp.E:
        _check_plain_power(base.as_coeff_Mul()[0], exponent)
    for factor in sp.Mul.make_args(base):
        if factor.is_Pow and factor.base.is_number:
            _check_plain_power(factor.base.as_coeff_Mul()[0], factor.exp * exponent)
    for term in sp.Add.make_args(exponent):
        for logarithm in term.atoms(sp.log):
            _check_plain_power(logarithm.args[0].as_coeff_Mul()[0], term.as_coeff_Mul()[0])


def _check_plain_power(base: sp.Rational, exponent: sp.Expr) -> None:
    power = exponent.as_coeff_Add()[0]
    if not (power.is_Rational and base.is_Rational):
        return
    if abs(power) > limits.EXPONENT:
        raise ArithmeticError(f"an exponent is larger than the limit of {limits.EXPONENT}")
    # A root makes SymPy factorise its base, and raise the factors to the numerator.
    if bits(base) * abs(power) > limits.NUMBER_BITS or (
        power.q > 1 and abs(base) != 1 and bits(base) * abs(power.p) > 10**6
    ):
        raise ArithmeticError("a power in it has too many digits")


class Builder:
    """Builds the nodes of one typed expression, and keeps the limits that hold for all of it."""

    def __init__(self) -> None:
        self._spent: Counter[str] = Counter()
        self._depths: dict[sp.Basic, int] = {}

    def __call__(self, build: Build, *args: sp.Basic) -> sp.Basic:
        # Where a value might be complex, SymPy answers with re, im and atan2. Ours are all real.
        if build is sp.Abs and not args[0].is_extended_real and _may_be_complex(args[0]):
            return self(sp.Max, args[0], -args[0])
        if build is sp.sign and not args[0].is_extended_real:
            return 2 * self(sp.Heaviside, *args) - 1
        if build in (sp.Add, sp.Mul):
            _check_parts(build, _flat(build, args))
        elif build in (sp.Min, sp.Max):
            sides = _flat(build, args)
            self._spend("pairs of arguments in Min and Max", math.comb(len(sides), 2), limits.PAIRS)
            for left, right in combinations(sides, 2):
                _require_sign(left - right)
        elif build in (sp.Lt, sp.Le, sp.Gt, sp.Ge, sp.Eq):
            self._spend("comparisons", 1, limits.COMPARISONS)
            _require_sign(args[0] - args[1])
        elif build is sp.Piecewise:
            for _, pieces in groupby(args, key=lambda piece: piece[0]):
                _check_joined([when for _, when in pieces])
        elif build is sp.sqrt:
            build, args = sp.Pow, (*args, sp.S.Half)
        if build is sp.Pow and not args[1].is_Integer:
            self._spend("bits under roots", bits(args[0].as_coeff_Mul()[0]), limits.ROOT_BITS)
        result = checked(build, *args)
        if self._depth(result) > limits.FUNCTION_NESTING:
            raise ArithmeticError(
                f"its functions, roots or constants are nested deeper than the limit of "
                f"{limits.FUNCTION_NESTING} levels"
            )
        if isinstance(result, sp.Expr):
            if any(abs(term.as_coeff_Mul()[0]) > _LARGEST for term in sp.Add.make_args(result)):
                raise ArithmeticError(_TOO_LARGE)
            _require_sign(result)
        return result

    def _spend(self, what: str, amount: int, limit: int) -> None:
        self._spent[what] += amount
        if self._spent[what] > limit:
            raise ArithmeticError(f"it has more than the limit of {limit:,} {what}")

    def _depth(self, node: sp.Basic) -> int:
        if node not in self._depths:
            is_root = node.is_Pow and not node.exp.is_Integer
            is_bracket = node.is_Add and node.is_number  # Its value is worked out at every level.
            counts = is_root or is_bracket or (node.is_Function and not is_call(node))
            self._depths[node] = counts + max(map(self._depth, node.args), default=0)
        return self._depths[node]


def _flat(build: Build, args: Sequence[sp.Basic]) -> list[sp.Basic]:
    return [part for arg in args for part in (arg.args if arg.func is build else [arg])]


def _may_be_complex(expr: sp.Expr) -> bool:
    has_root = any(not power.exp.is_Integer for power in expr.atoms(sp.Pow))
    return has_root or bool(expr.has(sp.log, sp.asin, sp.acos, sp.acosh, sp.atanh))


def _check_parts(build: Build, parts: Sequence[sp.Expr]) -> None:
    if len(parts) > limits.TERMS:
        raise ArithmeticError(
            f"a sum or product in it has more than the limit of {limits.TERMS:,} terms"
        )
    if build is sp.Add:
        digits = sum(q.bit_length() for q in {part.as_coeff_Mul()[0].q for part in parts})
    else:  # Roots of numbers are joined into one, which is then factorised.
        bases = (part.base if part.is_Pow else part for part in parts)
        digits = sum(bits(base) for base in bases if base.is_Rational)
    if digits > 3 * limits.NUMBER_BITS:
        raise ArithmeticError("a number in it has too many digits")


def _check_joined(conditions: Sequence[sp.Basic]) -> None:
    """Neighbouring pieces of equal value are joined, with their conditions multiplied out."""

    def clauses(condition: sp.Basic) -> int:
        parts = map(clauses, condition.args)
        if isinstance(condition, sp.And | sp.Or):
            return sum(parts) if isinstance(condition, sp.And) else math.prod(parts)
        return 1

    if len(conditions) > 1 and math.prod(map(clauses, conditions)) > 64:
        raise ArithmeticError(
            "too many pieces in a row have the same value. Join their conditions with |"
        )


def _require_sign(expr: sp.Expr) -> None:
    """Asked for the sign of a constant that is zero in disguise, SymPy may never answer."""
    if expr.is_Rational or not expr.is_number:
        return
    for working in PRECISIONS[:2]:
        with precision(working):
            value = Evaluator({})(expr)
            if sign(value) and abs(value) * 2**limits.NUMBER_BITS > 1:
                return
    raise ArithmeticError("a constant in it cannot be told from zero. Write its value")
