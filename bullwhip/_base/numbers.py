"""Numbers that users pass: made exact for the algebra, or checked as plain floats."""

from __future__ import annotations

import math
import numbers
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from . import limits
from .errors import BullwhipError, brief

Array = NDArray[Any]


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
        simple = Fraction(approximate).limit_denominator(10_000)
        typed = float(f"{approximate:.12g}") == approximate
        fraction = (
            simple if not typed and float(simple) == approximate else Fraction(repr(approximate))
        )
    if max(fraction.numerator.bit_length(), fraction.denominator.bit_length()) > limits.NUMBER_BITS:
        raise BullwhipError(f"{what} has too many digits. Round it.")
    return sp.Rational(fraction.numerator, fraction.denominator)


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
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise BullwhipError(f"{what} must be a whole number, not {brief(value)}.")
    if not low <= int(value) <= high:
        raise BullwhipError(f"{what} must lie between {low:,} and {high:,}, not {brief(value)}.")
    return int(value)


def number_pair(pair: object, what: str) -> tuple[float, float]:
    """(low, high), where None stands for no bound."""
    if not (isinstance(pair, tuple | list) and len(pair) == 2):
        raise BullwhipError(f"{what} must be a pair (low, high), not {brief(pair)}.")
    low, high = (
        far if end is None or end == far else real_number(end, "A bound")
        for end, far in zip(pair, (-math.inf, math.inf), strict=True)
    )
    return low, high


def real_array(values: object, what: str) -> Array:
    """A new array of finite floats."""
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "iufO":
            raise TypeError
        if isinstance(values, list | tuple) and any(isinstance(x, bool) for x in values):
            raise TypeError
        array = array.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise BullwhipError(f"{what} must hold real numbers, not {brief(values)}.") from None
    if not np.isfinite(array).all():
        first = int(np.flatnonzero(~np.isfinite(array))[0])
        raise BullwhipError(
            f"{what} must be finite, but entry {first + 1} is {array.flat[first]}. Replace it."
        )
    return array


def in_site_order(values: Any, name: str, topology: Any = None) -> Any:
    """A pandas Series or a DataArray in the order of the sites, so that no label is ignored."""
    if hasattr(values, "to_series") and hasattr(values, "dims") and values.ndim == 1:
        values = values.to_series()
    if not (hasattr(values, "iloc") and values.ndim == 1):
        return values
    own, sites = list(values.index), [] if topology is None else topology.labels.tolist()
    if len(own) == len(sites) and set(own) == set(sites):
        position = {label: n for n, label in enumerate(own)}
        return values.iloc[[position[label] for label in sites]]
    if own in ([*range(len(own))], [*range(1, len(own) + 1)]):
        return values
    raise BullwhipError(
        f"The values of {name} carry the labels {brief(own)}, which cannot be matched to sites "
        "here. Give them in the sites' order, as in values.loc[topology.labels].to_numpy()."
    )


def rounding_only(excess: sp.Expr, terms: list[sp.Expr]) -> bool:
    """Whether a sum misses its target by no more than floats would: 0.7 + (1 - 0.7)."""
    return bool(abs(excess) <= 1e-14 * sum(abs(term) for term in terms))


def longest(terms: dict[Any, sp.Expr]) -> Any:
    """The key of the term with the most digits, which is the one that rounding has touched."""
    return max(terms, key=lambda key: terms[key].q if terms[key].is_Rational else 0)
