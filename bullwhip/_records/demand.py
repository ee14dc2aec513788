"""`Demand` and `read_demand`: one value for each period, oldest first."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from bullwhip._base.errors import BullwhipError, brief, warn
from bullwhip._base.files import PathLike, as_path, read_bytes
from bullwhip._base.numbers import Array, real_array
from bullwhip._base.results import Printed

from .amounts import read_amounts
from .calendar import Calendar, read_calendar
from .cells import MAX_ROWS, Cell, read_cells
from .layout import Table

_CHOICES = {
    "decimal": (".", ","),
    "day_first": (True, False),
    "gaps": ("interpolate", "zero", "skip"),
    "repeats": ("sum", "mean"),
}


@dataclass(frozen=True, eq=False, repr=False)
class Demand(Printed):
    """The consumption in each of a row of equal periods. `notes` tells how a file was read."""

    values: Array
    name: str = "demand"
    period: str = "period"
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        values = real_array(self.values, "The demand")
        if values.ndim != 1 or not 2 <= len(values) <= MAX_ROWS:
            raise BullwhipError(
                f"A demand needs a list of 2 to {MAX_ROWS:,} values, not {brief(values.tolist())}."
            )
        if (largest := np.abs(values).max()) > 1e100:
            raise BullwhipError(f"A demand of {largest:g} is too large. Correct it, or its unit.")
        values.flags.writeable = False
        object.__setattr__(self, "values", values)

    def __len__(self) -> int:
        return len(self.values)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype)

    def __str__(self) -> str:
        values = self.values
        summary = f"mean {values.mean():.6g}, from {values.min():.6g} to {values.max():.6g}"
        return "\n".join(
            [
                f"{brief(self.name)}: {len(self)} values, one per {self.period}; {summary}",
                *self.notes,
            ]
        )


def read_demand(
    path: PathLike,
    column: str | int | None = None,
    *,
    date_column: str | int | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    gaps: str | None = None,
    repeats: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Demand:
    """Read recorded consumption from a CSV, TSV or xlsx file.

    A column is named by its header, or by its number counted from 1. The options are only needed
    where the file is ambiguous, and then a message names them. `gaps` is "interpolate", "zero" or
    "skip", and `repeats` is "sum" or "mean". docs/formats.md lists what is understood.
    """
    for option, value in {
        "decimal": decimal,
        "day_first": day_first,
        "gaps": gaps,
        "repeats": repeats,
    }.items():
        if value is not None and value not in _CHOICES[option]:
            raise BullwhipError(
                f"{option} cannot be {brief(value)}. Choose from {_CHOICES[option]}."
            )
    data, guesses = read_bytes(path), list[str]()
    try:
        rows, delimiter = read_cells(data, encoding, sheet, decimal)
        table = Table(rows, guesses)
        index, dates = table.roles(column, date_column)
        amounts = read_amounts(table.column(index), decimal, delimiter, guesses)
        if dates is None:
            dates = [(row.line, "") for row in table.rows]
            calendar = _by_lines(table, gaps, guesses)
            if len(amounts) > 3 and amounts[-1] and math.isclose(amounts[-1], sum(amounts[:-1])):
                guesses.append(
                    f"Line {table.rows[-1].line} is the sum of the rows above it, but was read as "
                    "one more period. If it is a total, remove it."
                )
        else:
            calendar = read_calendar(dates, day_first, guesses)
        values = _arrange(amounts, calendar, dates, gaps, repeats, table.notes)
        demand = Demand(
            values, table.header[index] or "demand", calendar.period, (*table.notes, *guesses)
        )
    except BullwhipError as error:
        raise BullwhipError(f"{as_path(path)}: {error}") from None
    for guess in guesses:
        warn(f"{as_path(path)}: {guess}")
    return demand


def as_demand(demand: Any) -> Demand:
    """From a `Demand`, a file's path, a list of numbers or one column of a data frame."""
    if isinstance(demand, Demand):
        return demand
    if isinstance(demand, str | os.PathLike):
        return read_demand(demand)
    if hasattr(demand, "columns"):
        raise BullwhipError(
            f"The demand is a table with the columns {brief([*demand.columns])}. Pass one of them, "
            "oldest value first, as in table['sales']."
        )
    name = getattr(demand, "name", None)
    return Demand(demand, name if isinstance(name, str) else "demand")


def _by_lines(table: Table, gaps: str | None, guesses: list[str]) -> Calendar:
    """Without dates, an empty row may be layout or a missing value."""
    lines = [row.line for row in table.rows]
    if gaps in ("interpolate", "zero"):
        return Calendar([line - table.start for line in lines], "period")
    empty = [range(a + 1, b) for a, b in pairwise([table.start - 1, *lines]) if b > a + 1]
    if empty and gaps is None:
        guesses.append(
            f"{sum(map(len, empty))} empty row(s), the first at line {empty[0][0]}, were skipped. "
            "If they are periods without a value, pass gaps='interpolate' or 'zero' (--gaps)."
        )
    return Calendar(list(range(len(lines))), "period")


def _arrange(
    amounts: list[float],
    calendar: Calendar,
    dates: list[tuple[int, Cell]],
    gaps: str | None,
    repeats: str | None,
    notes: list[str],
) -> Array:
    def place(row: int) -> str:
        line, cell = dates[row]
        return f"line {line}" + (f" ({brief(cell).removesuffix('.0')})" if cell != "" else "")

    remedy = "or pass gaps='interpolate', 'zero' or 'skip' (--gaps)."
    rows_at: dict[int, list[int]] = {}
    for row, (position, amount) in enumerate(zip(calendar.positions, amounts, strict=True)):
        if not math.isnan(amount):
            rows_at.setdefault(position, []).append(row)
        elif gaps is None:
            raise BullwhipError(f"The value at {place(row)} is missing. Fill it in, {remedy}")
    if not rows_at:
        raise BullwhipError("Every value is missing. Name another column with column= (--column).")

    if repeated := [rows for rows in rows_at.values() if len(rows) > 1]:
        if repeats is None:
            raise BullwhipError(
                f"The period at {place(repeated[0][0])} is repeated at {place(repeated[0][1])}. "
                "Remove one, or pass repeats='sum' or 'mean' (--repeats)."
            )
        notes.append(
            f"{len(repeated)} period(s) had several rows, of which the {repeats} was taken."
        )
    if calendar.positions != sorted(calendar.positions):
        notes.append("The rows were sorted, oldest first.")
    known = sorted(rows_at)
    combine = np.mean if repeats == "mean" else np.sum
    values = np.array([combine([amounts[row] for row in rows_at[position]]) for position in known])

    count = max(calendar.positions) + 1
    if count == len(known):
        return values
    if gaps is None:
        a, b = next((a, b) for a, b in pairwise(known) if b > a + 1)
        raise BullwhipError(
            f"There is a gap of {b - a - 1} × {calendar.period} between {place(rows_at[a][0])} and "
            f"{place(rows_at[b][0])}. Add the rows, {remedy}"
        )
    notes.append(f"{count - len(known)} period(s) had no value (gaps={gaps!r}).")
    if gaps == "skip":
        return values
    if count > MAX_ROWS:
        raise BullwhipError(
            f"Filling the gaps would make {count:,} periods. Check the dates, or pass gaps='skip'."
        )
    filled = (
        np.interp(np.arange(count), known, values) if gaps == "interpolate" else np.zeros(count)
    )
    filled[known] = values
    return filled
