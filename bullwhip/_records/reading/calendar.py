"""A column of dates or period numbers as positions on an even grid of periods."""

from __future__ import annotations

import math
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import accumulate, pairwise
from typing import NamedTuple, TypeGuard, TypeVar

from bullwhip._base.errors import BullwhipError, brief

from .cells import Column
from .dates import (
    folded,
    from_digits,
    from_serial,
    read_date,
    read_fiscal_year,
    read_month,
    read_period_number,
)

_UNITS = {
    ("month", 3): "quarter",
    ("month", 12): "year",
    ("day", 7): "week",
    ("second", 60): "minute",
    ("second", 3600): "hour",
}
_LAST_PERIODS_OF_A_YEAR = (4, 12, 52, 53)  # of quarters, months and weeks
_WEEKEND_DAYS = 4  # A month's first or last working day lies at most so far from its edge.
_FEWEST_WORKING_DAYS = 11  # Fewer dates may miss the weekends by chance.

T = TypeVar("T")


class Calendar(NamedTuple):
    positions: list[int]  # of each row, from 0
    period: str

    @property
    def gaps(self) -> int:
        """How many periods are missing."""
        return max(self.positions) + 1 - len(set(self.positions))


def read_calendar(column: Column, day_first: bool | None, guesses: list[str]) -> Calendar:
    """The grid of periods. `guesses` gains the readings that may be wrong."""
    cells = [cell for _, cell in column]
    numbers = [read_period_number(cell) for cell in cells]
    if _is_complete(numbers):
        return _from_numbers(numbers, column, guesses)
    months = [read_month(cell) for cell in cells]
    if _is_complete(months):
        # Each step goes the short way round the year, from 5 months back to 6 ahead.
        steps = [(b - a + 5) % 12 - 5 for a, b in pairwise(months)]
        return _grid(_year_after_year(months, steps, column, guesses), "month")
    years = [read_fiscal_year(cell) for cell in cells]
    if _is_complete(years):
        return _grid([12 * year for year in years], "month")

    readings = _date_readings(column, day_first)
    complete = {order: dates for order, dates in readings.items() if _is_complete(dates)}
    if not complete:
        attempts: list[Sequence[object]] = [*readings.values(), numbers]
        likeliest = min(attempts, key=lambda attempt: attempt.count(None))
        line, cell = column[likeliest.index(None)]
        raise BullwhipError(
            f"Line {line}: {brief(cell)} is not a date or period like the others.",
            "Correct it, or remove the row.",
        )
    if len(complete) == 1 or complete[True] == complete[False]:
        return _from_dates(next(iter(complete.values())))
    return _settle_day_or_month(column, complete, guesses)


def _is_complete(reading: list[T | None]) -> TypeGuard[list[T]]:
    return None not in reading


def _with_fewest_gaps(calendars: Sequence[Calendar]) -> Calendar:
    return min(calendars, key=lambda calendar: calendar.gaps)


def _from_numbers(numbers: list[int], column: Column, guesses: list[str]) -> Calendar:
    """Whole numbers count the periods, or are dates such as 202401 and 45292."""
    counted = _grid(_unwrapped(numbers, column, guesses), "period")
    readings = [[read(number) for number in numbers] for read in (from_digits, from_serial)]
    dated = [_from_dates(dates) for dates in readings if _is_complete(dates)]
    return _with_fewest_gaps([*dated, counted])


def _date_readings(column: Column, day_first: bool | None) -> dict[bool, list[datetime | None]]:
    """The dates, by whether the day comes first."""

    def reading(order: bool) -> list[datetime | None]:
        return [read_date(cell, order) for _, cell in column]

    if day_first is not None:
        dates = reading(day_first)
        # With the month in letters, the user's choice was not meant to rule a reading out.
        if None not in dates or not _has_letter(str(column[0][1])):
            return {day_first: dates}
    return {True: reading(True), False: reading(False)}


def _has_letter(text: str) -> bool:
    return any(character.isalpha() for character in text)


def _settle_day_or_month(
    column: Column, readings: dict[bool, list[datetime]], guesses: list[str]
) -> Calendar:
    """Every date can be read with the day first and with the month first, and some differ."""
    calendars = {order: _from_dates(dates) for order, dates in readings.items()}
    rows = zip(column, readings[True], readings[False], strict=True)
    line, cell = next(entry for entry, one, other in rows if one != other)
    if str(cell).count(".") == 2:  # Whoever writes 01.02.2024 puts the day first.
        return calendars[True]
    without_time = str(cell).split(" ")[0].split("T")[0]
    if _has_letter(without_time):
        return _with_fewest_gaps([*calendars.values()])
    even = [order for order, calendar in calendars.items() if not calendar.gaps]
    if len(even) != 1:
        raise BullwhipError(
            f"Line {line}: {brief(cell)} could have the day or the month first, and so could every "
            "other date.",
            "Say which with day_first=True or False (--day-first, --month-first).",
        )
    [day_first] = even
    guesses.append(
        f"The dates were read with the {'day' if day_first else 'month'} first, since only then "
        "are they evenly spaced. Confirm it with day_first= (--day-first, --month-first)."
    )
    return calendars[day_first]


def _unwrapped(numbers: list[int], column: Column, guesses: list[str]) -> list[int]:
    """Weeks, months or quarters that start again at 1 with each year, counted on."""
    highest = max(numbers)

    def is_new_year(before: int, after: int) -> bool:
        # Some years have 52 weeks where others have 53.
        return after == 1 and before in _LAST_PERIODS_OF_A_YEAR and before >= highest - 1

    for direction in (1, -1):
        steps = list(pairwise(numbers[::direction]))
        jumps = [(before, after) for before, after in steps if after != before + 1]
        if 0 < 2 * len(jumps) < len(steps) and all(is_new_year(*jump) for jump in jumps):
            return _year_after_year(numbers, [direction] * len(steps), column, guesses)
    return numbers


def _year_after_year(
    names: list[int], steps: list[int], column: Column, guesses: list[str]
) -> list[int]:
    """A period that comes again may be next year's, or another product's."""
    ticks = [0, *accumulate(steps)]
    first_tick: dict[int, int] = {}
    for name, tick, (line, cell) in zip(names, ticks, column, strict=True):
        if first_tick.setdefault(name, tick) != tick:
            guesses.append(
                f"Line {line}: the period {brief(folded(cell))} comes again, and was read as "
                "another year's. If it starts another series, keep only one. If not, add the years."
            )
            break
    return ticks


def _from_dates(dates: list[datetime]) -> Calendar:
    """The grid in seconds, months, working days or days, whichever the dates follow."""
    days = [date.toordinal() for date in dates]
    months = [12 * date.year + date.month for date in dates]
    day_count = len(set(days))
    if day_count < len(set(dates)) and 2 * day_count <= len(dates):  # several times in most days
        return _grid([int((date - dates[0]).total_seconds()) for date in dates], "second")
    if _stand_for_months(dates) and len(set(months)) == day_count > 1:
        return _grid(months, "month")
    daily = _grid(days, "day")
    shuns_weekends = day_count >= _FEWEST_WORKING_DAYS and all(d.weekday() < 5 for d in dates)
    if daily.period == "day" and daily.gaps and shuns_weekends:
        weeks_and_days = [divmod(day - 1, 7) for day in days]  # Day 1 is a Monday.
        return _grid([5 * week + weekday for week, weekday in weeks_and_days], "working day")
    return daily


def _stand_for_months(dates: list[datetime]) -> bool:
    """A month may be dated by a fixed day, or by its first or its last working day."""
    margin = timedelta(days=_WEEKEND_DAYS)
    return (
        len({date.day for date in dates}) == 1
        or all(date.day <= _WEEKEND_DAYS for date in dates)
        or all((date + margin).day <= _WEEKEND_DAYS for date in dates)
    )


def _grid(ticks: list[int], unit: str) -> Calendar:
    """The period is the largest step that all rows fit."""
    first = min(ticks)
    step = math.gcd(*(tick - first for tick in ticks)) or 1
    plain_name = unit if step == 1 or unit == "period" else f"{step} {unit}s"
    return Calendar(
        [(tick - first) // step for tick in ticks], _UNITS.get((unit, step), plain_name)
    )
