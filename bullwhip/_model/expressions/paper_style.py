"""How people write a formula: the order of its terms and factors, and its decimals."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

import sympy as sp

from .symbols import is_call, k, place_of, places_in, z

# A number with more decimal places than this was hardly typed, and shows as a fraction.
_DECIMAL_PLACES = 20
_HUNDREDTHS = 100  # Past this denominator, a decimal would be unreadable as a fraction.


class _Degrees(NamedTuple):
    """The powers that a sum rises or falls in, the weightiest first."""

    z: int
    phase: sp.Expr  # l in exp(ilk)
    slopes: int
    cosine: int
    total: int


def _degree(expr: sp.Expr, is_variable: Callable[[sp.Expr], bool]) -> int:
    """The degree as a polynomial. Denominators and other functions count as constants."""
    if is_variable(expr):
        return 1
    if expr.is_Add:
        return max(_degree(term, is_variable) for term in expr.args)
    if expr.is_Mul:
        return sum(_degree(factor, is_variable) for factor in expr.args)
    if expr.is_Pow and expr.exp.is_Integer and expr.exp > 0:
        return int(expr.exp) * _degree(expr.base, is_variable)
    return 0


def _is_slope(expr: sp.Expr) -> bool:
    return is_call(expr.args[0] if isinstance(expr, sp.Abs) else expr)


def _degrees(term: sp.Expr) -> _Degrees:
    offsets = [factor.args[0].coeff(sp.I * k) for factor in term.atoms(sp.exp) if factor.has(k)]
    return _Degrees(
        z=_degree(term, lambda part: part == z),
        # A symbolic offset, such as m, comes after all numbers.
        phase=max((l if l.is_number else sp.oo for l in offsets), default=sp.S.Zero),
        slopes=_degree(term, _is_slope) or int(any(map(is_call, term.atoms(sp.Function)))),
        cosine=_degree(term, lambda part: part == sp.cos(k)),
        total=_degree(term, lambda part: bool(part.is_Symbol)),
    )


def ordered_terms(expr: sp.Add) -> list[sp.Expr]:
    """Terms by site or by degree, with a plus sign first where that keeps the order.

    Powers rise, as in 1 + q + q². Those of z fall, unless the sum is a lag such as 1 + τz.
    """
    if places_in(expr):
        return _by_site(expr.as_ordered_terms())
    degrees = {term: _degrees(term) for term in expr.args}
    is_lag = {d.z for term, d in degrees.items() if not term.is_number} == {1}

    def rank(term: sp.Expr) -> tuple[object, ...]:
        power, *others = degrees[term]
        is_irrational = bool(term.is_number and not term.is_Number)  # as in tanh(x) + tanh(2)
        return power if is_lag else -power, is_irrational, not term.is_Number, *others

    terms = sorted(expr.as_ordered_terms(), key=rank)
    first = _first_positive(terms)
    is_series = len(expr.free_symbols) == 1 and len(set(degrees.values())) > 2
    if not is_series:
        return [*terms[first:], *terms[:first]] if first == 1 else _led_by(first, terms)
    return terms[::-1] if first and not _is_negative(terms[-1]) else terms


def _by_site(terms: list[sp.Expr]) -> list[sp.Expr]:
    def rank(term: sp.Expr) -> tuple[object, ...]:
        lowest_site = min((place.offset or 0 for place in places_in(term)), default=0)
        return lowest_site, not term.is_number, any(factor.is_Add for factor in term.args)

    terms = sorted(terms, key=rank)
    differences = _differences(terms)
    terms = [*differences, *(term for term in terms if term not in differences)]
    return _led_by(_first_positive(terms), terms)


def _differences(terms: list[sp.Expr]) -> list[sp.Expr]:
    """The terms that pair up as x[i+1] − x[i] does, with the positive one first."""
    by_quantity = defaultdict(list)
    for term in terms:
        _, symbol = term.as_coeff_Mul()
        if symbol.is_Symbol and (place := place_of(symbol)):
            by_quantity[place.field, place.rate].append(term)
    pairs = [pair for pair in by_quantity.values() if sorted(map(_is_negative, pair)) == [0, 1]]
    return [term for pair in pairs for term in sorted(pair, key=_is_negative)]


def _is_negative(term: sp.Expr) -> bool:
    return bool(term.could_extract_minus_sign())


def _first_positive(terms: list[sp.Expr]) -> int:
    return next((n for n, term in enumerate(terms) if not _is_negative(term)), 0)


def _led_by(position: int, terms: list[sp.Expr]) -> list[sp.Expr]:
    return [terms[position], *terms[:position], *terms[position + 1 :]]


def ordered_factors(expr: sp.Mul) -> tuple[sp.Expr, list[sp.Expr]]:
    """A product's number, and its other factors: constants first, and sums over sites last."""

    def varies(symbol: sp.Symbol) -> bool:
        return symbol in (z, k) or symbol.name == "t" or place_of(symbol) is not None

    def rank(factor: sp.Expr) -> tuple[object, ...]:
        base, _ = factor.as_base_exp()
        is_variable = any(map(varies, factor.free_symbols))
        size = sp.count_ops(base)
        # cos k is printed without brackets, so nothing may follow it.
        return (
            factor.has(k),
            base == sp.cos(k),
            is_variable,
            _is_slope(base),
            size,
            sp.default_sort_key(factor),
        )

    coefficient, factors = expr.as_coeff_mul()
    return coefficient, sorted(factors, key=rank)


def decimals(expr: sp.Basic) -> dict[sp.Rational, str]:
    """The positive numbers that a formula shows as decimals, each with its digits.

    A number such as 7/10 was most likely typed as 0.7. A formula has such decimals or fractions,
    but not both, so the halves follow, and a third turns them all into fractions.
    """
    found = [(abs(number), parent) for number, parent in _fractions(expr)]
    digits = {number: text for number, _ in found if (text := _digits(number))}
    typed = {n for n, parent in found if n in digits and _looks_typed(n, parent)}
    coefficients = {n for n, parent in found if parent.is_Add or parent.is_Mul}
    if not typed or not coefficients <= digits.keys():
        return {n: digits[n] for n in typed if n.q > _HUNDREDTHS}
    exponents = {n for n, parent in found if parent.is_Pow} - coefficients - typed
    return {n: text for n, text in digits.items() if n not in exponents}


def _fractions(expr: sp.Basic) -> Iterator[tuple[sp.Rational, sp.Basic]]:
    """Each number that is not whole, with what it stands in."""
    for parent in sp.preorder_traversal(sp.Tuple(expr)):
        for child in getattr(parent, "args", ()):
            if isinstance(child, sp.Rational) and child.q != 1:
                yield child, parent


def _looks_typed(number: sp.Rational, parent: sp.Basic) -> bool:
    """Whether it has a 5 below, and does not merge into a quotient, as in 2a/(5(a + b))."""
    factors = parent.args if parent.is_Mul else ()
    below = [factor.base for factor in factors if factor.is_Pow and factor.exp.is_negative]
    merges = any(number.p == 1 or base.is_Add for base in below)
    return bool(number.q % 5 == 0 and not merges)


def _digits(number: sp.Rational) -> str | None:
    """A positive number as a decimal, if that ends."""
    scale = 10**_DECIMAL_PLACES
    if scale % number.q != 0:
        return None
    whole, fraction = divmod(number.p * scale // number.q, scale)
    return f"{whole}.{str(fraction).rjust(_DECIMAL_PLACES, '0').rstrip('0')}"
