"""Which column of a table holds the demand, and which ones date its rows."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from itertools import pairwise

from bullwhip._base.errors import BullwhipError, brief

from .amounts import is_missing, is_number
from .cells import Cell, Column
from .dates import folded, read_date, read_period_number
from .table import SAMPLED_ROWS, Table, is_date

_YEAR = "year|jahr|annee|ano|anno"
_WEEK = "week|woche|semaine|kw"
# The headers of a year's parts, by the letter with which a date names them, as in 2024 Q1.
_PARTS = {"M": "month|monat|mois|mes", "Q": "quarter|quartal", "W": _WEEK}
_PERIOD = re.compile(
    rf"(date|datum|fecha|data|day|tag|{'|'.join(_PARTS.values())}|{_YEAR}"
    r"|period|periode|periodo|time|zeit|round|step|index|t)"
    r"([ _.]*(no|nr|number|num|#|id)\.?)?|no\.?|nr\.?|#"
)
_WITH_UNIT = re.compile(r"[-+]?\d[\d., ]*([^\W\d]+\.?|%)")
_LONGEST_AMOUNT = 100  # characters; what lies past them is not searched
_COUNTING_SHARE = 0.8  # of a counter's steps are one. The others are gaps, or a new year.
_NAMES_SHOWN = 12


def demand_and_dates(
    table: Table, column: str | int | None, date_column: str | int | None
) -> tuple[int, Column | None]:
    """The demand's index, and the cells that date each row. The user may name either column."""
    named_demand = None if column is None else table.find(column)
    named_dates = None if date_column is None else table.find(date_column)
    free = [n for n in range(table.width) if n not in (named_demand, named_dates)]
    dates = [n for n in free if _mostly(table, n, is_date)]
    numeric = [n for n in free if n not in dates and _mostly(table, n, _is_amount)]
    counters = []
    if len(numeric) > 1 or named_demand is not None:
        counters = [n for n in numeric if _is_headed_as_period(table, n) or _counts(table, n)]

    if named_demand is not None:
        demand = named_demand
    else:
        # If all seem to count, the last one is the demand.
        demand = _only_candidate(table, [n for n in numeric if n not in counters] or numeric[-1:])
        if len(numeric) == 1:
            _refuse_a_counter(table, demand, beside_others=len(free) > len(dates) + 1)

    if named_dates is not None:
        return demand, _dates(table, named_dates)
    timing = [n for n in dates + counters if n != demand]
    if (joined := _joined_dates(table, timing)) is not None:
        return demand, joined
    if not timing:
        timing = _unread_dates(table, [n for n in free if n != demand], numeric)
    if len(timing) > 1:
        table.notes.append(f"The periods are those of {brief(table.name(timing[0]))}.")
    return demand, _dates(table, timing[0]) if timing else None


def _is_amount(cell: Cell) -> bool:
    """5 pcs cannot be read, but its column must not be passed over for another."""
    return is_number(cell) or bool(_WITH_UNIT.fullmatch(str(cell)[:_LONGEST_AMOUNT]))


def _mostly(table: Table, index: int, test: Callable[[Cell], bool]) -> bool:
    cells = [cell for _, cell in table.column(index)[:SAMPLED_ROWS] if not is_missing(cell)]
    return 2 * sum(map(test, cells)) > len(cells)


def _is_headed_as_period(table: Table, index: int) -> bool:
    return bool(_PERIOD.fullmatch(folded(table.header[index])))


def _counts(table: Table, index: int) -> bool:
    """Whether this is the first column of numbers, and goes up or down in steps of one."""
    if any(_mostly(table, n, is_number) for n in range(index)):
        return False
    readings = [read_period_number(cell) for _, cell in table.column(index)]
    numbers = [number for number in readings if number is not None]
    if len(numbers) < max(len(readings), 2):
        return False
    steps = Counter(b - a for a, b in pairwise(numbers))
    return max(steps[1], steps[-1]) / steps.total() >= _COUNTING_SHARE


def _only_candidate(table: Table, candidates: list[int]) -> int:
    if len(candidates) == 1:
        return candidates[0]
    dated_headers = sum(is_date(table.header[n]) for n in candidates)
    if len(candidates) > 2 and (len(table.rows) == 1 or dated_headers > 2):
        raise BullwhipError(
            "Its periods seem to run along a row.",
            "Give each period a row of its own: a spreadsheet does that with Paste Special, "
            "Transpose.",
        )
    names = ", ".join(brief(table.name(n)) for n in candidates[:_NAMES_SHOWN])
    problem = f"several columns of numbers: {names}" if candidates else "no column of numbers"
    raise BullwhipError(f"It has {problem}.", "Name the demand's with column= (--column).")


def _refuse_a_counter(table: Table, index: int, beside_others: bool) -> None:
    """Where the demand's column is empty or lost, the weeks' numbers must not stand in."""
    signs = [_is_headed_as_period(table, index), _counts(table, index), beside_others]
    if signs.count(True) >= 2:
        raise BullwhipError(
            f"Its only column of numbers, {brief(table.name(index))}, seems to count the periods.",
            "Add the demand, or name that column with column= (--column).",
        )


def _unread_dates(table: Table, others: list[int], numeric: list[int]) -> list[int]:
    """The columns that are headed like dates. Unreadable ones must not pass unnoticed."""
    if headed := [n for n in others if _is_headed_as_period(table, n)]:
        return headed
    if labelling := [n for n in others if n not in numeric and _labels_rows(table, n)]:
        table.guesses.append(
            f"{brief(table.name(labelling[0]))} could not be read as dates, so the rows were "
            "taken as they stand, oldest first. Write dates as in 2024-01-31."
        )
    return []


def _labels_rows(table: Table, index: int) -> bool:
    """Whether a column is different in most rows, as dates would be."""
    labels = {cell for _, cell in table.column(index) if cell != ""}
    return 2 * len(labels) > max(len(table.rows), 2)


def _dates(table: Table, index: int) -> Column:
    """Only its header tells the week 2024-05 from the month."""
    if re.search(rf"({_WEEK})\b", folded(table.header[index])):
        return [(line, _as_week(cell)) for line, cell in table.column(index)]
    return table.column(index)


def _as_week(cell: Cell) -> Cell:
    week = re.fullmatch(r"((?:19|20)\d\d)[-/ ]?(\d\d)", folded(cell))
    return f"{week[1]}-W{week[2]}" if week else cell


def _joined_dates(table: Table, timing: list[int]) -> Column | None:
    """Dates that are spread over a year's column and a month's, a quarter's or a week's."""
    indices = {folded(name): n for n, name in enumerate(table.header)}

    def headed(pattern: str) -> list[int]:
        return [n for name, n in indices.items() if re.fullmatch(pattern, name)]

    def texts(index: int) -> list[str]:
        return [folded(cell) for _, cell in table.column(index)]

    years = [n for n in headed(_YEAR) if n in timing]
    letters = [letter for letter, pattern in _PARTS.items() if headed(pattern)]
    has_whole_dates = any(read_date(table.column(n)[0][1], True) for n in timing)
    if not years or not letters or has_whole_dates:
        return None
    letter = letters[0]
    pieces = [texts(years[0]), texts(headed(_PARTS[letter])[0])]
    if letter == "M" and "day" in indices:
        dates = ["-".join(date) for date in zip(*pieces, texts(indices["day"]), strict=True)]
    else:
        dates = [
            f"{year} {letter}{part}" if part.isdigit() else f"{year} {part}"
            for year, part in zip(*pieces, strict=True)
        ]
    return [(row.line, date) for row, date in zip(table.rows, dates, strict=True)]
