"""`Demand` and `read_demand`: one value for each period, oldest first."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from bullwhip._base.errors import BullwhipError, brief, warn
from bullwhip._base.files import PathLike, as_path, decode, read_bytes
from bullwhip._base.numbers import Array, real_array
from bullwhip._base.results import Printed

from .amounts import read_amounts
from .calendar import Calendar, read_calendar
from .cells import MAX_ROWS, Sheet
from .columns import demand_and_dates
from .delimited import read_delimited
from .periods import DatedAmounts
from .table import Table
from .workbook import read_workbook

_CHOICES = {
    "decimal": (".", ","),
    "day_first": (True, False),
    "gaps": ("interpolate", "zero", "skip"),
    "repeats": ("sum", "mean"),
}
_LARGEST_DEMAND = 1e100  # Variances and their ratios then still fit a float.
_FEWEST_ABOVE_A_TOTAL = 3  # A value is the sum of two others by chance too often.
_OLD_EXCEL_SIGNATURE = b"\xd0\xcf\x11\xe0"
_ZIP_SIGNATURE = b"PK\x03\x04"


@dataclass(frozen=True, eq=False, repr=False)
class Demand(Printed):
    """The consumption in each of a row of equal periods.

    It has a length, and NumPy takes it as an array.

    Parameters
    ----------
    values : array_like
        At least two finite amounts, oldest first. They are kept as a read-only array.
    name : str, default "demand"
        What is consumed, for tables and plots.
    period : str, default "period"
        The length of one period in words, such as "week".
    notes : tuple of str, default ()
        How a file was read: the rows left out, and each guess.

    Examples
    --------
    >>> Demand([10, 12, 9, 11], "crates", "week")
    'crates': 4 values, one per week; mean 10.5, from 9 to 12
    """

    values: Array
    name: str = "demand"
    period: str = "period"
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        values = real_array(self.values, "The demand")
        if values.ndim != 1 or not 2 <= len(values) <= MAX_ROWS:
            raise BullwhipError(
                f"A demand needs a list of 2 to {MAX_ROWS:,} values, not {brief(values.tolist())}.",
                "Give one number for each period.",
            )
        largest = np.abs(values).max()
        if largest > _LARGEST_DEMAND:
            raise BullwhipError(
                f"A demand of {largest:g} is too large.", "Correct it, or its unit."
            )
        values.flags.writeable = False
        object.__setattr__(self, "values", values)

    def __len__(self) -> int:
        return len(self.values)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype)

    def __str__(self) -> str:
        values = self.values
        summary = f"mean {values.mean():.6g}, from {values.min():.6g} to {values.max():.6g}"
        heading = f"{brief(self.name)}: {len(self)} values, one per {self.period}; {summary}"
        return "\n".join([heading, *self.notes])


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

    The options are only needed where the file is ambiguous, and then a message names them.
    docs/formats.md lists what is understood.

    Parameters
    ----------
    path : str or path-like
        The file. Its kind is told from its contents.
    column : str or int, optional
        The demand's column: its header, or its number counted from 1.
    date_column : str or int, optional
        The column that dates the rows, named in the same way.
    day_first : bool, optional
        Whether 01/02/2024 is the first of February.
    decimal : {".", ","}, optional
        The decimal sign.
    gaps : {"interpolate", "zero", "skip"}, optional
        What becomes of periods without a value. By default they are refused.
    repeats : {"sum", "mean"}, optional
        What becomes of several rows for one period. By default they are refused.
    sheet : str, optional
        The workbook's sheet. By default, the only visible one that holds data.
    encoding : str, optional
        The encoding of a text file. By default it is found from the bytes.

    Returns
    -------
    Demand
        One value for each period, oldest first. `.notes` tells how the file was read.

    Raises
    ------
    BullwhipError
        If the file cannot be read, or could mean several things.

    Warns
    -----
    BullwhipWarning
        For each reading that is likely, but not certain.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("sales.csv").write_text("month;crates\\n2024-02;12,5\\n2024-01;10\\n")
    >>> read_demand("sales.csv")
    'crates': 2 values, one per month; mean 11.25, from 10 to 12.5
    The rows were sorted, oldest first.
    """
    _require_choices(decimal=decimal, day_first=day_first, gaps=gaps, repeats=repeats)
    data = read_bytes(path)
    guesses: list[str] = []
    try:
        rows, delimiter = _read_sheet(data, encoding, sheet, decimal)
        table = Table(rows, guesses)
        index, dates = demand_and_dates(table, column, date_column)
        amounts = read_amounts(table.column(index), decimal, delimiter, guesses)
        if dates is None:
            dated = _dated_by_line(table, amounts, gaps)
        else:
            dated = DatedAmounts(amounts, read_calendar(dates, day_first, guesses), dates)
        values = dated.by_period(gaps, repeats, table.notes)
        name = table.header[index] or "demand"
        demand = Demand(values, name, dated.calendar.period, (*table.notes, *guesses))
    except BullwhipError as error:
        raise BullwhipError(f"{as_path(path)}: {error.cause}", error.remedy) from None
    for guess in guesses:
        warn(f"{as_path(path)}: {guess}")
    return demand


def as_demand(demand: Demand | ArrayLike | PathLike) -> Demand:
    """From a `Demand`, a file's path, a list of numbers or one column of a data frame."""
    if isinstance(demand, Demand):
        return demand
    if isinstance(demand, str | os.PathLike):
        return read_demand(demand)
    if hasattr(demand, "columns"):
        raise BullwhipError(
            f"The demand is a table with the columns {brief([*demand.columns])}.",
            "Pass one of them, oldest value first, as in table['sales'].",
        )
    name = getattr(demand, "name", None)
    return Demand(real_array(demand, "The demand"), name if isinstance(name, str) else "demand")


def _require_choices(**options: object) -> None:
    for option, value in options.items():
        if value is not None and value not in _CHOICES[option]:
            raise BullwhipError(
                f"{option} cannot be {brief(value)}.", f"Choose from {_CHOICES[option]}."
            )


def _read_sheet(data: bytes, encoding: str | None, sheet: str | None, decimal: str | None) -> Sheet:
    if data.startswith(_OLD_EXCEL_SIGNATURE):
        raise BullwhipError("This is an old or encrypted Excel file.", "Save it as xlsx or CSV.")
    if data.startswith(_ZIP_SIGNATURE):
        return Sheet(read_workbook(data, sheet), None)
    if sheet is not None:
        raise BullwhipError("A sheet was named, but this is no xlsx file.", "Leave sheet out.")
    text, _ = decode(data, "The file", encoding)
    return read_delimited(text, decimal)


def _dated_by_line(table: Table, amounts: list[float], gaps: str | None) -> DatedAmounts:
    """Without dates, an empty row may be layout or a missing value, and the last one a total."""
    lines = [row.line for row in table.rows]
    if gaps in ("interpolate", "zero"):
        positions = [line - table.start for line in lines]
    else:
        positions = list(range(len(lines)))
    empty = [range(a + 1, b) for a, b in pairwise([table.start - 1, *lines]) if b > a + 1]
    if empty and gaps is None:
        table.guesses.append(
            f"{sum(map(len, empty))} empty row(s), the first at line {empty[0][0]}, were skipped. "
            "If they are periods without a value, pass gaps='interpolate' or 'zero' (--gaps)."
        )
    *above, last = amounts
    if len(above) >= _FEWEST_ABOVE_A_TOTAL and last != 0 and math.isclose(last, sum(above)):
        table.guesses.append(
            f"Line {lines[-1]} is the sum of the rows above it, but was read as one more period. "
            "If it is a total, remove it."
        )
    return DatedAmounts(amounts, Calendar(positions, "period"), [(line, "") for line in lines])
