"""Numbers that users pass: made exact for the algebra, or checked as plain floats."""

from __future__ import annotations

import math
import numbers
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeVar

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from . import limits
from .errors import BullwhipError, brief

Array = NDArray[Any]
Key = TypeVar("Key")

# A float with no more digits than this counts as typed. A quotient such as 1/3 fills all 16.
_TYPED_DIGITS = 12
# Up to this denominator, fractions lie at least 1e-8 apart, so hardly a float hits one by chance.
_SIMPLE_DENOMINATOR = 10_000
# Some fifty roundings of a float: enough for a computed sum, and far below any typing error.
_ROUNDING = 1e-14


def exact_number(value: object, what: str) -> sp.Rational:
    """The rational that a person means by a Python number.

    >>> exact_number(0.7, "c0"), exact_number(1 / 3, "c0")
    (7/10, 1/3)
    """
    approximate = real_number(value, what)
    if isinstance(value, numbers.Rational):
        fraction = Fraction(int(value.numerator), int(value.denominator))
    elif approximate == 0:
        fraction = Fraction(0)
    elif isinstance(value, Decimal | np.float32):
        fraction = Fraction(str(value))
    else:
        fraction = _intended_fraction(approximate)
    if max(fraction.numerator.bit_length(), fraction.denominator.bit_length()) > limits.NUMBER_BITS:
        raise BullwhipError(f"{what} has too many digits.", "Round it.")
    return sp.Rational(fraction.numerator, fraction.denominator)


def _intended_fraction(number: float) -> Fraction:
    """The simple fraction that a long float was rounded from, or else its shortest decimal."""
    was_typed = float(f"{number:.{_TYPED_DIGITS}g}") == number
    simple = Fraction(number).limit_denominator(_SIMPLE_DENOMINATOR)
    if not was_typed and float(simple) == number:
        return simple
    return Fraction(repr(number))


def real_number(value: object, what: str) -> float:
    """A finite float."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal | sp.Expr):
        raise BullwhipError(f"{what} must be a real number, not {brief(value)}.")
    try:
        number = float(value)
    except (OverflowError, TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise BullwhipError(f"{what} must be a finite real number, not {brief(value)}.")
    return number


def positive_number(value: object, what: str) -> float:
    number = real_number(value, what)
    if number <= 0:
        raise BullwhipError(f"{what} must be greater than 0, not {brief(value)}.")
    return number


def non_negative_number(value: object, what: str) -> float:
    number = real_number(value, what)
    if number < 0:
        raise BullwhipError(f"{what} must be 0 or more, not {brief(value)}.")
    return number


def whole_number(value: object, what: str, low: int, high: int) -> int:
    """An int from `low` to `high`, both included."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise BullwhipError(f"{what} must be a whole number, not {brief(value)}.")
    if not low <= int(value) <= high:
        raise BullwhipError(f"{what} must lie between {low:,} and {high:,}, not {brief(value)}.")
    return int(value)


def number_pair(pair: object, what: str) -> tuple[float, float]:
    """(low, high), where None stands for no bound."""
    if not (isinstance(pair, tuple | list) and len(pair) == 2):
        raise BullwhipError(f"{what} must be a pair (low, high), not {brief(pair)}.")
    return _bound(pair[0], -math.inf), _bound(pair[1], math.inf)


def _bound(value: object, unbounded: float) -> float:
    if value is None or value == unbounded:
        return unbounded
    return real_number(value, "A bound")


def real_array(values: object, what: str) -> Array:
    """A new array of finite floats."""
    if np.ma.is_masked(values):
        first = int(np.ma.getmaskarray(np.ma.asarray(values)).argmax())
        raise BullwhipError(
            f"{what} must be complete, but entry {first + 1} is masked.", "Fill it in."
        )
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "iufO":  # integers, floats, and objects such as Fraction
            raise TypeError
        if isinstance(values, list | tuple) and any(isinstance(x, bool) for x in values):
            raise TypeError
        array = array.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise BullwhipError(f"{what} must hold real numbers, not {brief(values)}.") from None
    if not np.isfinite(array).all():
        first = int(np.flatnonzero(~np.isfinite(array))[0])
        raise BullwhipError(
            f"{what} must be finite, but entry {first + 1} is {array.flat[first]}.", "Replace it."
        )
    return array


def in_site_order(values: Any, name: str, topology: Any = None) -> Any:
    """A pandas Series or a DataArray in the order of the sites, so that no label is ignored."""
    # Known by their attributes, so that neither pandas nor xarray need be imported.
    is_data_array = hasattr(values, "to_series") and hasattr(values, "dims")
    if is_data_array and values.ndim == 1:
        values = values.to_series()
    is_series = hasattr(values, "iloc") and values.ndim == 1
    if not is_series:
        return values
    labels = list(values.index)
    sites = [] if topology is None else topology.labels.tolist()
    if len(labels) == len(sites) and set(labels) == set(sites):
        position = {label: n for n, label in enumerate(labels)}
        return values.iloc[[position[site] for site in sites]]
    counted_from_zero = list(range(len(labels)))
    counted_from_one = list(range(1, len(labels) + 1))
    if labels in (counted_from_zero, counted_from_one):
        return values
    raise BullwhipError(
        f"The values of {name} carry the labels {brief(labels)}, which cannot be matched to sites "
        "here.",
        "Give them in the sites' order, as in values.loc[topology.labels].to_numpy().",
    )


def rounding_only(excess: sp.Expr, terms: list[sp.Expr]) -> bool:
    """Whether a sum misses its target by no more than floats would: 0.7 + (1 - 0.7)."""
    return bool(abs(excess) <= _ROUNDING * sum(abs(term) for term in terms))


def key_with_most_digits(terms: dict[Key, sp.Expr]) -> Key:
    """The key of the term with the most digits, which is the one that rounding has touched."""

    def denominator(key: Key) -> int:
        return terms[key].q if terms[key].is_Rational else 0

    return max(terms, key=denominator)
