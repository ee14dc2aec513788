"""Dated amounts as one value for each period: sorted, with repeats joined and gaps filled."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bullwhip._base.errors import BullwhipError, brief
from bullwhip._base.numbers import Array

from .calendar import Calendar
from .cells import MAX_ROWS, Column

_GAP_OPTIONS = "or pass gaps='interpolate', 'zero' or 'skip' (--gaps)."


@dataclass(frozen=True)
class DatedAmounts:
    """The rows of a record. A missing amount is NaN, and `dates` says where a row stands."""

    amounts: list[float]
    calendar: Calendar
    dates: Column

    def by_period(self, gaps: str | None, repeats: str | None, notes: list[str]) -> Array:
        """One value for each period, oldest first. `notes` gains what was done to get there."""
        rows_at = self._rows_by_position(allow_missing=gaps is not None)
        self._check_repeats(rows_at, repeats, notes)
        if self.calendar.positions != sorted(self.calendar.positions):
            notes.append("The rows were sorted, oldest first.")
        known = sorted(rows_at)
        combine = np.mean if repeats == "mean" else np.sum
        values = np.array([combine([self.amounts[row] for row in rows_at[n]]) for n in known])

        count = max(self.calendar.positions) + 1
        if count == len(known):
            return values
        if gaps is None:
            before, after = next((a, b) for a, b in pairwise(known) if b > a + 1)
            raise BullwhipError(
                f"There is a gap of {after - before - 1} × {self.calendar.period} between "
                f"{self._place(rows_at[before][0])} and {self._place(rows_at[after][0])}.",
                f"Add the rows, {_GAP_OPTIONS}",
            )
        notes.append(f"{count - len(known)} period(s) had no value (gaps={gaps!r}).")
        return values if gaps == "skip" else _filled(known, values, count, gaps)

    def _rows_by_position(self, allow_missing: bool) -> dict[int, list[int]]:
        rows_at: dict[int, list[int]] = {}
        for row, amount in enumerate(self.amounts):
            if not math.isnan(amount):
                rows_at.setdefault(self.calendar.positions[row], []).append(row)
            elif not allow_missing:
                raise BullwhipError(
                    f"The value at {self._place(row)} is missing.", f"Fill it in, {_GAP_OPTIONS}"
                )
        if not rows_at:
            raise BullwhipError(
                "Every value is missing.", "Name another column with column= (--column)."
            )
        return rows_at

    def _check_repeats(
        self, rows_at: dict[int, list[int]], repeats: str | None, notes: list[str]
    ) -> None:
        repeated = [rows for rows in rows_at.values() if len(rows) > 1]
        if not repeated:
            return
        if repeats is None:
            first, second = repeated[0][:2]
            raise BullwhipError(
                f"The period at {self._place(first)} is repeated at {self._place(second)}.",
                "Remove one, or pass repeats='sum' or 'mean' (--repeats).",
            )
        notes.append(
            f"{len(repeated)} period(s) had several rows, of which the {repeats} was taken."
        )

    def _place(self, row: int) -> str:
        line, cell = self.dates[row]
        if cell == "":
            return f"line {line}"
        return f"line {line} ({brief(cell).removesuffix('.0')})"


def _filled(known: list[int], values: Array, count: int, gaps: str) -> Array:
    if count > MAX_ROWS:
        raise BullwhipError(
            f"Filling the gaps would make {count:,} periods.",
            "Check the dates, or pass gaps='skip'.",
        )
    if gaps == "interpolate":
        filled = np.interp(np.arange(count), known, values)
    else:
        filled = np.zeros(count)
    filled[known] = values
    return filled
