"""SymPy simplifies each node as it is built, and can take forever over it. These checks go first.

Each raises `Refusal`, an ArithmeticError, with the reason.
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

_LARGEST = 2**1023  # the largest power of two that a float holds
_TOO_LARGE = "a number in it is larger than a float can hold (1e308)"
# The next three are rules of thumb: higher values admit more formulas, and let SymPy take longer.
_RAISED_ROOT_BITS = 10**6  # in the base of a root, once raised to the exponent's numerator
_COMBINED_BITS = 3 * limits.NUMBER_BITS  # in the numbers of a sum or product, before they cancel
_JOINED_CLAUSES = 64  # in the condition of joined pieces, once multiplied out


class Refusal(ArithmeticError):
    """A node is not built. The reason is a clause, and the remedy a sentence without its stop."""

    def __init__(self, reason: str, remedy: str = "") -> None:
        super().__init__(f"{reason}. {remedy}" if remedy else reason)
        self.reason = reason
        self.remedy = remedy


class NotReal(Refusal):
    """An expression has no real value."""

    def __init__(self, reason: str = "a part of it is not a finite real number") -> None:
        super().__init__(reason)


def bits(number: sp.Rational) -> int:
    """The length of the numerator or the denominator, whichever is longer."""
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
        raise Refusal("a number in it has too many digits")
    for factor in sp.Mul.make_args(result):
        if factor.is_Pow:
            _check_power(*factor.args)
    if result.is_number:
        _check_constant(result)
    return result


def _check_constant(constant: sp.Expr) -> None:
    with precision(PRECISIONS[0]):
        value = Evaluator({})(constant)
        if isinstance(value, acb) or not is_finite(value):
            raise NotReal
        if abs(value) > _LARGEST:
            raise Refusal(_TOO_LARGE)


def _coefficient(expr: sp.Expr) -> sp.Rational:
    """The rational factor of a product: 3 in 3*x, and 1 in x + 3."""
    return expr.as_coeff_Mul()[0]


def _check_power(base: sp.Expr, exponent: sp.Expr) -> None:
    """Also the powers that SymPy may make of it: (bᵐ)ⁿ = bᵐⁿ, and exp(n log b) = bⁿ."""
    if base.has(sp.nan) or exponent.has(sp.nan):
        raise NotReal
    if base is not sp.E:
        _check_plain_power(_coefficient(base), exponent)
    for factor in sp.Mul.make_args(base):
        if factor.is_Pow and factor.base.is_number:
            _check_plain_power(_coefficient(factor.base), factor.exp * exponent)
    for term in sp.Add.make_args(exponent):
        for logarithm in term.atoms(sp.log):
            _check_plain_power(_coefficient(logarithm.args[0]), _coefficient(term))


def _check_plain_power(base: sp.Rational, exponent: sp.Expr) -> None:
    power, _ = exponent.as_coeff_Add()
    if not (power.is_Rational and base.is_Rational):
        return
    if abs(power) > limits.EXPONENT:
        raise Refusal(f"an exponent is larger than the limit of {limits.EXPONENT}")
    too_long = bits(base) * abs(power) > limits.NUMBER_BITS
    # A root makes SymPy factorise its base, and raise the factors to the numerator.
    is_root = power.q > 1 and abs(base) != 1
    if too_long or (is_root and bits(base) * abs(power.p) > _RAISED_ROOT_BITS):
        raise Refusal("a power in it has too many digits")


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
        if build is sp.sqrt:
            return self(sp.Pow, args[0], sp.S.Half)
        self._check_arguments(build, args)
        result = checked(build, *args)
        self._check_result(result)
        return result

    def _check_arguments(self, build: Build, args: Sequence[sp.Basic]) -> None:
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
        elif build is sp.Pow and not args[1].is_Integer:
            self._spend("bits under roots", bits(_coefficient(args[0])), limits.ROOT_BITS)

    def _check_result(self, result: sp.Basic) -> None:
        if self._depth(result) > limits.FUNCTION_NESTING:
            raise Refusal(
                f"its functions, roots or constants are nested deeper than the limit of "
                f"{limits.FUNCTION_NESTING} levels"
            )
        if isinstance(result, sp.Expr):
            if any(abs(_coefficient(term)) > _LARGEST for term in sp.Add.make_args(result)):
                raise Refusal(_TOO_LARGE)
            _require_sign(result)

    def _spend(self, what: str, amount: int, limit: int) -> None:
        self._spent[what] += amount
        if self._spent[what] > limit:
            raise Refusal(f"it has more than the limit of {limit:,} {what}")

    def _depth(self, node: sp.Basic) -> int:
        """The levels of built-in functions, roots and constant brackets in a node."""
        if node not in self._depths:
            is_root = node.is_Pow and not node.exp.is_Integer
            is_bracket = node.is_Add and node.is_number  # Its value is worked out at every level.
            is_builtin = node.is_Function and not is_call(node)
            depth = max(map(self._depth, node.args), default=0)
            if is_root or is_bracket or is_builtin:
                depth += 1
            self._depths[node] = depth
        return self._depths[node]


def _flat(build: Build, args: Sequence[sp.Basic]) -> list[sp.Basic]:
    """The arguments as SymPy will see them: a sum within a sum gives its own terms."""
    parts: list[sp.Basic] = []
    for arg in args:
        if arg.func is build:
            parts.extend(arg.args)
        else:
            parts.append(arg)
    return parts


def _may_be_complex(expr: sp.Expr) -> bool:
    has_root = any(not power.exp.is_Integer for power in expr.atoms(sp.Pow))
    return has_root or bool(expr.has(sp.log, sp.asin, sp.acos, sp.acosh, sp.atanh))


def _check_parts(build: Build, parts: Sequence[sp.Expr]) -> None:
    """The terms of a sum, or the factors of a product, must be few and their numbers short."""
    if len(parts) > limits.TERMS:
        raise Refusal(f"a sum or product in it has more than the limit of {limits.TERMS:,} terms")
    if build is sp.Add:
        denominators = {_coefficient(part).q for part in parts}
        total_bits = sum(denominator.bit_length() for denominator in denominators)
    else:  # Roots of numbers are joined into one, which is then factorised.
        bases = (part.base if part.is_Pow else part for part in parts)
        total_bits = sum(bits(base) for base in bases if base.is_Rational)
    if total_bits > _COMBINED_BITS:
        raise Refusal("a number in it has too many digits")


def _check_joined(conditions: Sequence[sp.Basic]) -> None:
    """Neighbouring pieces of equal value are joined, with their conditions multiplied out."""

    def clauses(condition: sp.Basic) -> int:
        if isinstance(condition, sp.And):
            return sum(map(clauses, condition.args))
        if isinstance(condition, sp.Or):
            return math.prod(map(clauses, condition.args))
        return 1

    if len(conditions) > 1 and math.prod(map(clauses, conditions)) > _JOINED_CLAUSES:
        raise Refusal(
            "too many pieces in a row have the same value", "Join their conditions with |"
        )


def _require_sign(expr: sp.Expr) -> None:
    """Asked for the sign of a constant that is zero in disguise, SymPy may never answer."""
    if expr.is_Rational or not expr.is_number:
        return
    for working_bits in PRECISIONS[:2]:
        with precision(working_bits):
            value = Evaluator({})(expr)
            if sign(value) and abs(value) * 2**limits.NUMBER_BITS > 1:
                return
    raise Refusal("a constant in it cannot be told from zero", "Write its value")
