"""Which column of a table holds the demand, and which ones date its rows."""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np

from bullwhip._base.errors import BullwhipError, brief

from .advice import option
from .amounts import is_number
from .cells import Cell, Formula
from .dates import is_year, read_date, read_fiscal_year, read_period_number, read_short_month
from .headings import (
    is_goods_heading,
    is_period_heading,
    is_year_heading,
    mentions_weeks,
    part_letter,
)
from .table import SAMPLED_ROWS, Table, is_date

_WITH_UNIT = re.compile(r"[-+]?\d[\d., ]*([^\W\d]+\.?|%)")
_PART_DOT_YEAR = re.compile(r"\d\d\.(19|20)\d\d")  # a month or a week, as SAP writes it
_LONGEST_AMOUNT = 100  # characters; what lies past them is not searched
_COUNTING_SHARE = 0.8  # of a counter's steps are one. The others are gaps, or a new year.
_NAMES_SHOWN = 12


def demand_and_timing(
    table: Table, column: str | int | None, date_column: str | int | None, fixed: Collection[int]
) -> tuple[int, list[int]]:
    """The demand's index, and those of the columns that may date the rows, the likeliest first.

    The user may name either. The columns in `fixed` were used to pick rows, so hold no demand.
    """
    named_demand = table.demand if column is None else table.find(column)
    named_dates = None if date_column is None else table.find(date_column)
    _refuse_formulas(table, named_demand)
    free = [n for n in range(table.width) if n not in (named_demand, named_dates)]
    dates = [n for n in free if _holds_dates(table, n)]
    dates.sort(
        key=lambda n: len(set(table.columns[n].cells[:SAMPLED_ROWS])) == 1
    )  # as of an export
    numeric = [n for n in free if n not in dates and table.mostly(n, _is_amount)]
    counters = []
    if len(numeric) > 1 or named_demand is not None:
        counters = [n for n in numeric if _numbers_periods(table, n)]
    if named_demand is not None and not (dates or counters):
        counters = [n for n in numeric if n == 0 and _has_years(table, n)]

    if named_demand is not None:
        demand = named_demand
    else:
        amounts = [n for n in numeric if n not in fixed]
        # If all seem to count, the last one is the demand.
        candidates = [n for n in amounts if n not in counters] or amounts[-1:]
        demand = _only_candidate(table, candidates, is_dated=bool(dates or counters))
        if len(numeric) == 1:
            _refuse_a_counter(table, demand, beside_others=len(free) > len(dates) + len(fixed) + 1)

    if named_dates is not None:
        return demand, [named_dates]
    has_names = len(numeric) + len(dates) < len(free)
    counters.sort(key=lambda n: not _is_better_than_a_count(table, n, has_names))
    timing = [n for n in dates + counters if n != demand]
    return demand, timing or _unread_dates(table, [n for n in free if n != demand], numeric)


def _refuse_formulas(table: Table, demand: int | None) -> None:
    """Unless the demand is named, any column might be it."""
    for index, column in enumerate(table.columns):
        matters = demand in (None, index) or index == 0 or is_period_heading(table.header[index])
        if matters and Formula in set(map(type, column.cells)):
            formula = next(cell for cell in column.cells if isinstance(cell, Formula))
            raise BullwhipError(
                f"The formula {brief(str(formula))} has never been computed.",
                "Open the file in a spreadsheet program, and save it there.",
            )


def _is_amount(cell: Cell) -> bool:
    """5 pcs cannot be read, but its column must not be passed over for another."""
    return is_number(cell) or bool(_WITH_UNIT.fullmatch(str(cell)[:_LONGEST_AMOUNT]))


def _holds_dates(table: Table, index: int) -> bool:
    column = table.columns[index]
    if table.mostly(index, is_date) or column.read_all(read_short_month):
        return True
    if all(_PART_DOT_YEAR.fullmatch(str(cell)) for cell in column.distinct):
        has_zero = any(str(cell).startswith("0") for cell in column.distinct)
        return has_zero or mentions_weeks(table.header[index])
    if column.read_all(read_fiscal_year) and not any(map(is_number, column.distinct)):
        return True
    if not table.mostly(index, lambda cell: is_year(cell) or is_date(cell)):
        return False
    # Years alone may be amounts, but not above quarters or months.
    return any(not is_number(cell) and read_date(cell, True) for cell in column.distinct)


def _numbers_periods(table: Table, index: int) -> bool:
    heading = table.header[index]
    if is_period_heading(heading) or is_year_heading(heading):
        return True
    if is_goods_heading(heading):
        return False
    return _counts(table, index) or (not heading and _has_years(table, index))


def _is_better_than_a_count(table: Table, index: int, has_names: bool) -> bool:
    """A mere count of the rows would hide gaps, and string several series together."""
    heading = table.header[index]
    is_headed = is_period_heading(heading) or is_year_heading(heading)
    return is_headed and (has_names or _labels_rows(table, index))


def _counts(table: Table, index: int) -> bool:
    """Whether this is the first column of numbers, and goes up or down in steps of one."""
    if any(table.mostly(n, is_number) for n in range(index)):
        return False
    column = table.columns[index]
    numbers = column.read_all(read_period_number)
    if numbers is None or len(column) < 2:
        return False
    steps = np.diff(column.spread(numbers))
    return bool(max(np.mean(steps == 1), np.mean(steps == -1)) >= _COUNTING_SHARE)


def _has_years(table: Table, index: int) -> bool:
    """Whether a column holds years that first appear in order, with at most half left out."""
    column = table.columns[index]
    if not all(map(is_year, column.distinct)):
        return False
    steps = np.diff(column.read_all(read_period_number) or [])
    if not steps.size:  # One year dates the rows only together with its parts.
        has_parts = any(part_letter(name) for name in table.header)
        return index == 0 and not table.header[0] and has_parts
    in_order = (steps > 0).all() or (steps < 0).all()
    is_bare = index == 0 and any(table.header) and not table.header[0]
    return bool(is_bare or (in_order and np.abs(steps).mean() <= 2))


def _only_candidate(table: Table, candidates: list[int], is_dated: bool) -> int:
    if len(candidates) == 1:
        return candidates[0]
    rows_are_goods = any(map(is_goods_heading, table.header)) and not is_dated
    if len(candidates) > 2 and (len(table) == 1 or rows_are_goods):
        raise BullwhipError(
            "Its periods seem to run along a row, but no header names them.",
            "Head each column with its date, as in 2024-01-31, or give each period a row.",
        )
    names = ", ".join(brief(table.name(n)) for n in candidates[:_NAMES_SHOWN])
    problem = f"several columns of numbers: {names}" if candidates else "no column of numbers"
    raise BullwhipError(f"It has {problem}.", f"Name the demand's with {option('column')}.")


def _refuse_a_counter(table: Table, index: int, beside_others: bool) -> None:
    """Where the demand's column is empty or lost, the weeks' numbers must not stand in."""
    signs = [is_period_heading(table.header[index]), _counts(table, index), beside_others]
    if signs.count(True) >= 2:
        raise BullwhipError(
            f"Its only column of numbers, {brief(table.name(index))}, seems to count the periods.",
            f"Add the demand or, if that column is the demand, name it with {option('column')}.",
        )


def _unread_dates(table: Table, others: list[int], numeric: list[int]) -> list[int]:
    """The columns that are headed like dates. Unreadable ones must not pass unnoticed."""
    if headed := [n for n in others if is_period_heading(table.header[n])]:
        return headed
    if labelling := [n for n in others if n not in numeric and _labels_rows(table, n)]:
        table.guesses.append(
            f"{brief(table.name(labelling[0]))} could not be read as dates, so the rows were "
            "taken as they stand, oldest first. Write dates as in 2024-01-31."
        )
    return []


def _labels_rows(table: Table, index: int) -> bool:
    """Whether a column is different in most rows, as dates would be."""
    labels = [cell for cell in table.columns[index].distinct if cell != ""]
    return 2 * len(labels) > max(len(table), 2)
