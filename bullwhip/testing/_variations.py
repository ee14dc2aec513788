"""`variations`: the user's own model, with drawn values."""

from __future__ import annotations

import math

from hypothesis import strategies as st

from bullwhip._base.errors import BullwhipError, brief
from bullwhip._base.numbers import exact_number, number_pair
from bullwhip._model.core.law import Law
from bullwhip._model.core.model import Model, point_of
from bullwhip._model.core.point import Point
from bullwhip._model.core.sizes import counting_names
from bullwhip._model.expressions.printing import plain
from bullwhip._model.expressions.symbols import look_up

from ._verdicts import has_verdict, wanted_verdict

# A value is drawn as a whole number of steps and then rounded, so that it shrinks to few digits.
_STEPS = 1000
_DIGITS = (1, 2, 3, 4)
# Even steps would pass over the lowest decades of a range whose ends differ by more than this.
_WIDEST_EVEN_RATIO = 100


def variations(
    model: Model, *, stable: bool | None = None, **ranges: tuple[float, float]
) -> st.SearchStrategy[Model]:
    """A Hypothesis strategy of your own model, with some parameters drawn from ranges.

    The values shrink towards few digits, and towards the model's own.

    Parameters
    ----------
    model : Model
        The model. The parameters that get no range keep their values.
    stable : bool or None, default None
        True for models that are strictly stable, False for unstable ones, and None for either.
    **ranges : tuple of float
        (low, high) by name. Both ends may be drawn, unless the parameter's domain excludes them.
        If they have one sign and differ more than a hundredfold, each decade is as likely.
        A parameter that counts, such as a lead time in periods, is drawn whole.

    Returns
    -------
    hypothesis.strategies.SearchStrategy
        Of models.

    Raises
    ------
    BullwhipError
        If a name is unknown, or a range is empty, unbounded or leaves the parameter's domain.

    Examples
    --------
    >>> from hypothesis import given
    >>> import bullwhip as bw
    >>> @bw.testing.settings
    ... @given(bw.testing.variations(bw.supply_chain("A"), stable=True, T=(0.1, 3)))
    ... def test_it(chain):
    ...     assert chain.params["T"] < 1
    >>> test_it()
    """
    point = point_of(model)
    wanted = wanted_verdict(stable)
    if not ranges:
        raise BullwhipError("No parameter has a range.", "Give one, as in T=(0.1, 3).")
    values = {}
    for key, pair in ranges.items():
        name = look_up("parameter", key, point.law.parameters)
        if name in values:
            raise BullwhipError(f"{name} is given twice, once as {key}.", "Remove one.")
        _require_free(point.law, name)
        values[name] = _values(point, name, *_read_range(point.law, name, pair))

    @st.composite
    def variation(draw: st.DrawFn) -> Model:
        return model.with_params(**{name: draw(each) for name, each in values.items()})

    return variation().filter(lambda drawn: has_verdict(drawn, wanted))


def _require_free(law: Law, name: str) -> None:
    identity = law.domains.identity
    if identity is not None and law.parameters[name] in identity.free_symbols:
        raise BullwhipError(
            f"{name} cannot be drawn freely, since {plain(identity)}.",
            "Write one parameter in terms of the others, as in {0: 'c0', 1: '1 - c0'}.",
        )


def _read_range(law: Law, name: str, pair: object) -> tuple[float, float]:
    low, high = number_pair(pair, f"The range of {name}")
    if not (math.isfinite(high - low) and low <= high):
        raise BullwhipError(
            f"The range of {name} cannot be {brief(pair)}.",
            "Give two finite numbers, the lower one first.",
        )
    least, most = law.domains.interval(name)
    if low < least or high > most:
        raise BullwhipError(
            f"The range {brief(pair)} of {name} leaves its domain.",
            f"Keep it between {least:g} and {most:g}.",
        )
    return low, high


def _values(point: Point, name: str, low: float, high: float) -> st.SearchStrategy[float]:
    """Values of one parameter from `low` to `high`, within its domain."""
    own = min(max(float(point.values.get(name, 0)), low), high)
    is_whole = name in counting_names(point.law)
    numbers = _whole_numbers(name, low, high, own) if is_whole else _decimals(low, high, own)

    def is_in_domain(value: float) -> bool:
        return point.law.domains.violated(name, exact_number(value, name)) is None

    return numbers.filter(is_in_domain)


def _whole_numbers(name: str, low: float, high: float, near: float) -> st.SearchStrategy[float]:
    """Those from `low` to `high`, which shrink towards the one `near` a value."""
    first, last = math.ceil(low), math.floor(high)
    if first > last:
        raise BullwhipError(
            f"{name} takes whole values, and there is none from {low:g} to {high:g}.",
            f"Widen its range, as in {name}=({last}, {first}).",
        )
    simplest = min(max(round(near), first), last)
    return st.integers(first - simplest, last - simplest).map(lambda steps: simplest + steps)


def _decimals(low: float, high: float, simplest: float) -> st.SearchStrategy[float]:
    """Short decimals from `low` to `high`, which shrink towards `simplest`."""
    if low == high:
        return st.just(low)
    nearest, farthest = sorted((abs(low), abs(high)))
    has_one_sign = low > 0 or high < 0
    by_decade = has_one_sign and farthest > _WIDEST_EVEN_RATIO * nearest

    def position(value: float) -> float:
        return math.log(abs(value)) if by_decade else value

    step = (position(high) - position(low)) / _STEPS
    steps_below = round((position(simplest) - position(low)) / step)

    def decimal(digits: int, steps: int) -> float:
        there = position(simplest) + steps * step
        value = math.copysign(math.exp(there), low) if by_decade else there
        scale = abs(value) if by_decade else high - low
        rounded = round(value, digits - 1 - math.floor(math.log10(scale)))
        return min(max(rounded, low), high) + 0.0  # Adding 0.0 turns −0.0 into 0.0.

    steps = st.integers(-steps_below, _STEPS - steps_below)
    return st.builds(decimal, st.sampled_from(_DIGITS), steps)
