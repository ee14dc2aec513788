"""One cell for each row that names its period, and the rows that are no periods."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import partial

import numpy as np

from bullwhip._base.errors import BullwhipError, brief
from bullwhip._base.numbers import Array

from .advice import listed, option
from .amounts import is_sum, read_number
from .calendar import first_part_of_year
from .cells import Cell, Column, as_text
from .dates import (
    EVERY,
    folded,
    is_year,
    read_date,
    read_fiscal_year,
    read_part,
    read_period_number,
)
from .headings import is_day_heading, is_year_heading, mentions_weeks, part_letter
from .table import Table, is_total

_WHOLE_YEAR = re.compile(
    r"(\d{4}[ -]?)?(m13|q0?5|annual|year|jahr)|(sub-?)?total \d{4}|\d{4} total"
)
_LONGEST_TOTAL = 15  # characters; longer cells are spared the search
_FINEST_FIRST = "MQWP"
_MOST_PARTS = 53  # of a year: its weeks


def head_years_and_parts(table: Table) -> None:
    """Name the first two columns if they run 2023, 1; 2023, 2 and no header tells them apart."""
    if table.width < 3 or table.header[1] not in ("", table.header[0]):
        return
    years, parts = table.columns[:2]
    if len(years.distinct) == len(years) or not all(map(is_year, years.distinct)):
        return
    numbers = parts.read_all(read_period_number)
    if not numbers or len(numbers) == 1 or not 1 <= min(numbers) <= max(numbers) <= _MOST_PARTS:
        return
    has_days = table.demand == 3 and table.header[2] == table.header[1]  # a Series' third level
    names = ["year", "month", "day"] if has_days else ["year", "period"]
    table.header[: len(names)] = names
    table.guesses.append(
        f"The first columns were read as the {listed(names)}. Head them with what they hold, such "
        "as year and month, or year and item."
    )


def with_years(table: Table, timing: list[int], demand: int) -> list[int]:
    """The columns that date the rows: one, or a year's with those of its parts."""
    is_whole_date = any(read_date(table.columns[n].cells[0], True) for n in timing)
    years = [n for n in range(table.width) if n != demand and _holds_years(table, n, timing)]
    others = [n for n in range(table.width) if n != demand and n not in years]
    parts = [n for n in others if part_letter(table.header[n]) or table.mostly(n, read_part)]
    if years and parts and not is_whole_date:
        part = min(parts, key=lambda n: _FINEST_FIRST.index(part_letter(table.header[n]) or "P"))
        if _counts_through(table.columns[years[0]], table.columns[part]):
            return [part]
        days = [n for n in others if is_day_heading(table.header[n])]
        has_months = part_letter(table.header[part]) == "M"
        return [years[0], part, *(days[:1] if has_months else [])]
    if years == timing and len(years) == 1 and len(table.columns[years[0]].distinct) == 1:
        return []  # One year throughout only says when the record was made.
    if len(timing) > 1:
        table.notes.append(f"The periods are those of {brief(table.name(timing[0]))}.")
    return timing[:1]


def _holds_years(table: Table, index: int, timing: list[int]) -> bool:
    if is_year_heading(table.header[index]):
        return index in timing or table.mostly(index, read_fiscal_year)
    return index in timing and table.mostly(index, is_year)


def _counts_through(years: Column, parts: Column) -> bool:
    """Whether the periods' numbers go on from year to year, and do not start again."""
    numbers = parts.read_all(read_period_number)
    if numbers is None or len(years.distinct) == 1:
        return False
    pairs = set(zip(years.cells, parts.cells, strict=True))
    return len(pairs) == len(numbers) and set(np.diff(numbers).tolist()) in ({1}, {-1})


def without_totals(table: Table, timing: list[int], demand: int) -> Table:
    """Leave out the rows that are labelled as totals, and the sums that have no date."""
    drop = np.zeros(len(table), bool)
    for column in (table.columns[n] for n in timing):
        if totals := {*filter(_names_total, column.distinct)}:
            drop |= column.spread([cell in totals for cell in column.distinct])
    dates, amounts = table.columns[timing[-1]], table.columns[demand]
    if "" in dates.distinct:
        drop |= _undated_sums(dates, amounts, drop)
    if drop.all() or not drop.any():
        return table
    table.notes.append(
        f"{drop.sum()} total(s) were left out, the first at {dates.place(int(drop.argmax()))}."
    )
    return table.only(~drop)


def _names_total(cell: Cell) -> bool:
    if not isinstance(cell, str) or len(cell) > _LONGEST_TOTAL:
        return False
    return is_total(cell) or bool(_WHOLE_YEAR.fullmatch(folded(cell)))


def _undated_sums(dates: Column, amounts: Column, labelled: Array) -> Array:
    """The rows without a date that add up all periods above, or those since the last total."""
    is_undated = dates.spread([cell == "" for cell in dates.distinct])
    sums = np.zeros(len(dates), bool)
    for point in ".,":
        values = amounts.spread([read_number(cell, point) or 0.0 for cell in amounts.distinct])
        is_period = ~(is_undated | labelled)
        since = 0
        for row in np.flatnonzero(~is_period).tolist():
            starts = (since, 0) if row == len(dates) - 1 else (since,)
            above = [values[start:row][is_period[start:row]] for start in starts]
            sums[row] |= any(len(each) > 1 and is_sum(values[row], each) for each in above)
            since = row + 1
    return sums


def dates_of(table: Table, timing: list[int]) -> Column:
    """Each row's period in one cell, as in 2024 Q1."""
    first, *rest = (table.columns[n] for n in timing)
    if not rest:
        # Only its header tells the week 2024-05 from the month.
        if mentions_weeks(table.header[timing[0]]):
            return first.with_cells(first.spread([*map(_as_week, first.distinct)]).tolist())
        return first
    years = [as_text(float(read_fiscal_year(c) or 0) or c) for c in first.distinct]
    if len(rest) == 2:
        month, day = (each.spread([*map(folded, each.distinct)]).tolist() for each in rest)
        pieces = zip(first.spread(years).tolist(), month, day, strict=True)
        return first.with_cells(["-".join(date) for date in pieces])
    [parts] = rest
    letter = part_letter(table.header[timing[1]]) or "P"
    names = [letter + folded(c) if folded(c).isdigit() else as_text(c) for c in parts.distinct]
    pairs = list(zip(first.spread(years).tolist(), parts.spread(names).tolist(), strict=True))
    dated = _in_calendar_years(list(dict.fromkeys(pairs)), table, timing[0])
    return first.with_cells([dated[pair] for pair in pairs])


def _as_week(cell: Cell) -> str:
    text = re.sub(r"^(\d\d?)[./](\d{4})$", r"\2-\1", folded(cell))
    week = re.fullmatch(r"((?:19|20)\d\d)(?:[-/ ](\d\d?)|(\d\d))", text)
    return f"{week[1]}-W{week[2] or week[3]}" if week else as_text(cell)


def _in_calendar_years(
    pairs: Sequence[tuple[str, str]], table: Table, year_index: int
) -> dict[tuple[str, str], str]:
    """The date of each year and part. In a year from April to March, January lies in the next."""
    dates = {(year, part): f"{year} {part}".strip() if part else "" for year, part in pairs}
    parts = {pair: part for pair in pairs if is_year(pair[0]) and (part := read_part(pair[1]))}
    kinds = {part.kind for part in parts.values()}
    kind, count = ("month", 12) if "month" in kinds else ("quarter", 4)
    numbered = {pair: (int(pair[0]), p.number) for pair, p in parts.items() if p.kind == kind}
    first = first_part_of_year(list(numbered.values()), count)
    if first is None and year_index in table.merged:
        raise BullwhipError(
            f"It is not clear to which rows each year in {brief(table.name(year_index))} belongs.",
            "Write the year in every row.",
        )
    if first is not None and first > 1:
        dates |= {pair: f"{year + (n < first)} {pair[1]}" for pair, (year, n) in numbered.items()}
        table.guesses.append(
            f"Each year was read as beginning with its {kind} {first}, since the rows follow "
            "that order. If they do not, write dates as in 2024-01."
        )
    return dates


def of_one_kind(dates: Column, every: str | None) -> Array | None:
    """If years, quarters or months are stacked in the column, the rows of the kind `every`."""
    if all(":" in str(cell) for cell in dates.distinct):  # Times of day are all of one kind.
        return None
    if dates.read_all(read_period_number) or dates.read_all(read_fiscal_year):
        return None
    readings = [[_kind(cell, order) for cell in dates.distinct] for order in (True, False)]
    kinds = min(readings, key=lambda each: (each.count(None), len(set(each))))
    found = [kind for kind in dict.fromkeys(kinds) if kind is not None]
    if len(found) < 2 or (set(found) == {"day", "month"} and _are_first_days(dates)):
        return None
    if every in found:
        return dates.spread([kind in (every, None) for kind in kinds])
    rows = [dates.cells.index(dates.distinct[kinds.index(kind)]) for kind in found]
    places = [f"{kind}s at {dates.place(row)}" for kind, row in zip(found, rows, strict=True)]
    choices = [kind for kind in EVERY if kind in found]
    raise BullwhipError(
        f"It mixes {listed(places)}.", f"Choose one kind with {option('every', *choices)}."
    )


def _kind(cell: Cell, day_first: bool) -> str | None:
    if date := read_date(cell, day_first):
        return date.kind
    if is_year(cell):
        return "year"
    part = read_part(cell)
    return part.kind if part and part.kind in EVERY else None


def _are_first_days(dates: Column) -> bool:
    """A spreadsheet turns some months into their first days, and leaves others."""
    readings = (dates.read_all(partial(read_date, day_first=order)) for order in (True, False))
    return any(each and all(date.start.day == 1 for date in each) for each in readings)
