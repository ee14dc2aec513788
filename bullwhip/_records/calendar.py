"""A column of dates or period numbers as positions on an even grid of periods."""

from __future__ import annotations

import math
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

from bullwhip._base.errors import BullwhipError, brief

from .cells import Cell
from .dates import (
    folded,
    from_digits,
    from_serial,
    month_of,
    read_date,
    read_fiscal_year,
    read_period_number,
)

_UNITS = {
    ("month", 3): "quarter",
    ("month", 12): "year",
    ("day", 7): "week",
    ("second", 60): "minute",
    ("second", 3600): "hour",
}


class Calendar(NamedTuple):
    positions: list[int]  # of each row, from 0
    period: str

    @property
    def flaws(self) -> int:
        """How many periods are missing."""
        return max(self.positions) + 1 - len(set(self.positions))


def read_calendar(
    cells: Sequence[tuple[int, Cell]], day_first: bool | None, guesses: list[str]
) -> Calendar:
    values = [cell for _, cell in cells]
    numbers: list[Any] = [read_period_number(cell) for cell in values]
    if None not in numbers:
        counted = _grid(_unwrapped(numbers, cells, guesses), "period")
        dated: list[list[Any]] = [[read(n) for n in numbers] for read in (from_digits, from_serial)]
        return min(
            [*(_from_dates(d) for d in dated if None not in d), counted], key=lambda c: c.flaws
        )
    months: list[Any] = [month_of(folded(cell).rstrip(".")) for cell in values]
    if None not in months:
        steps = [(b - a + 5) % 12 - 5 for a, b in pairwise(months)]
        return _grid(_year_after_year(months, steps, cells, guesses), "month")
    years: list[Any] = [read_fiscal_year(cell) for cell in values]
    if None not in years:
        return _grid([12 * year for year in years], "month")

    orders = (True, False) if day_first is None else (day_first,)
    readings: dict[bool, list[Any]] = {
        order: [read_date(cell, order) for cell in values] for order in orders
    }
    if (
        day_first is not None
        and None in readings[day_first]
        and any(c.isalpha() for c in str(values[0]))
    ):
        readings = {order: [read_date(cell, order) for cell in values] for order in (True, False)}
    whole = {order: dates for order, dates in readings.items() if None not in dates}
    if not whole:
        line, cell = cells[
            min([*readings.values(), numbers], key=lambda found: found.count(None)).index(None)
        ]
        raise BullwhipError(
            f"Line {line}: {brief(cell)} is not a date or period like the others. "
            "Correct it, or remove the row."
        )
    calendars = {order: _from_dates(dates) for order, dates in whole.items()}
    if len(whole) == 1 or whole[True] == whole[False]:
        return next(iter(calendars.values()))
    line, cell = next(cell for cell, a, b in zip(cells, *whole.values(), strict=True) if a != b)
    if str(cell).count(".") == 2 or any(c.isalpha() for c in str(cell).split(" ")[0].split("T")[0]):
        return (
            min(calendars.values(), key=lambda c: c.flaws)
            if str(cell).count(".") != 2
            else calendars[True]
        )
    even = [order for order, calendar in calendars.items() if not calendar.flaws]
    if len(even) != 1:
        raise BullwhipError(
            f"Line {line}: {brief(cell)} could have the day or the month first, and so could every "
            "other date. Say which with day_first=True or False (--day-first, --month-first)."
        )
    guesses.append(
        f"The dates were read with the {'day' if even[0] else 'month'} first, since only then are "
        "they evenly spaced. Confirm it with day_first= (--day-first, --month-first)."
    )
    return calendars[even[0]]


def _unwrapped(
    numbers: list[int], cells: Sequence[tuple[int, Cell]], guesses: list[str]
) -> list[int]:
    """Weeks, months or quarters that start again at 1 with each year, counted on."""
    for direction in (1, -1):
        pairs = [(a, b)[::direction] for a, b in pairwise(numbers)]
        turns = [(a, b) for a, b in pairs if b != a + 1]
        if 0 < 2 * len(turns) < len(pairs) and all(
            b == 1 and a in (4, 12, 52, 53) and a >= max(numbers) - 1 for a, b in turns
        ):
            return _year_after_year(numbers, [direction] * len(pairs), cells, guesses)
    return numbers


def _year_after_year(
    names: list[int], steps: list[int], cells: Sequence[tuple[int, Cell]], guesses: list[str]
) -> list[int]:
    """A period that comes again may be next year's, or another product's."""
    ticks, first = [0, *accumulate(steps)], dict[int, int]()
    for name, tick, (line, cell) in zip(names, ticks, cells, strict=True):
        if first.setdefault(name, tick) != tick:
            guesses.append(
                f"Line {line}: the period {brief(folded(cell))} comes again, and was read as "
                "another year's. If it starts another series, keep only one. If not, add the years."
            )
            break
    return ticks


def _from_dates(dates: list[datetime]) -> Calendar:
    days, months = (
        [date.toordinal() for date in dates],
        [12 * date.year + date.month for date in dates],
    )
    if len(set(days)) < len(set(dates)) and 2 * len(set(days)) <= len(dates):
        return _grid([int((date - dates[0]).total_seconds()) for date in dates], "second")
    daily = _grid(days, "day")
    # A month may be dated by its first or its last working day.
    monthly = (
        len({date.day for date in dates}) == 1
        or all(date.day <= 4 for date in dates)
        or all((date + timedelta(days=4)).day <= 4 for date in dates)
    )
    if monthly and len(set(months)) == len(set(days)) > 1:
        return _grid(months, "month")
    if (
        daily.period == "day"
        and daily.flaws
        and len(set(days)) > 10
        and all(date.weekday() < 5 for date in dates)
    ):
        return _grid([(day - 1) // 7 * 5 + (day - 1) % 7 for day in days], "working day")
    return daily


def _grid(ticks: list[int], unit: str) -> Calendar:
    """The period is the largest step that all rows fit."""
    first = min(ticks)
    step = math.gcd(*(tick - first for tick in ticks)) or 1
    name = _UNITS.get((unit, step), unit if step == 1 or unit == "period" else f"{step} {unit}s")
    return Calendar([(tick - first) // step for tick in ticks], name)
