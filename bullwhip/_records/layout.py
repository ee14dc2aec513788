"""Which rows of a sheet are its title, header and data, and which columns hold what."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from itertools import pairwise

from bullwhip._base.errors import BullwhipError, brief, unknown

from .amounts import is_missing, is_number
from .cells import Cell, Row
from .dates import folded, month_of, read_date, read_period_number

_YEAR = re.compile(r"year|jahr|annee|ano|anno")
_PERIOD = re.compile(
    r"(date|datum|fecha|data|day|tag|week|woche|semaine|kw|month|monat|mois|mes|quarter|quartal"
    rf"|period|periode|periodo|time|zeit|round|step|index|t|{_YEAR.pattern})"
    r"([ _.]*(no|nr|number|num|#|id)\.?)?|no\.?|nr\.?|#"
)
_WEEK = "week|woche|semaine|kw"
_TOTAL = re.compile(r"(grand )?total|sum|summe|gesamt|average|mean")
_BROKEN = re.compile(r"[-+]?[\d.,]+\S?\d*|[-+]?(inf|infinity|∞)|#[\w/]+[!?]|#+")
_WITH_UNIT = re.compile(r"[-+]?\d[\d., ]*([^\W\d]+\.?|%)")


def is_date(cell: Cell) -> bool:
    if not isinstance(cell, str):
        return False
    if is_number(cell):  # 01.2024 is a month, and 1.2024 a number.
        return bool(re.fullmatch(r"0[1-9]\.(19|20)\d\d", cell))
    dated = any(read_date(cell, order) for order in (True, False))
    return (
        dated
        or read_period_number(cell) is not None
        or month_of(folded(cell).rstrip(".")) is not None
    )


def _is_amount(cell: Cell) -> bool:
    """5 pcs cannot be read, but its column must not be passed over for another."""
    return is_number(cell) or bool(_WITH_UNIT.fullmatch(str(cell)[:100]))


def _shape(row: Row) -> tuple[str, ...]:
    return tuple(
        "date" if is_date(cell) else "number" if is_number(cell) else "text" for cell in row.cells
    )


class Table:
    """The data `rows` below a `header`, from the line `start` on.

    `notes` lists every line that was left out, and `guesses` gains the readings that may be wrong.
    """

    def __init__(self, rows: list[Row], guesses: list[str]) -> None:
        self.notes: list[str] = []
        self.guesses = guesses
        shapes = [_shape(row) for row in rows[:200]]
        common = Counter(shape for shape in shapes if "number" in shape).most_common(1)
        if not common:
            raise BullwhipError(
                "It has no column of numbers. Put one plain number in each row, and separate "
                "columns by commas, semicolons or tabs. A formula counts once Excel has saved it."
            )
        usual = common[0][0]

        def is_data(shape: tuple[str, ...]) -> bool:
            return any(
                kind == expected != "text" for kind, expected in zip(shape, usual, strict=False)
            )

        # The header is the last row of plain text above the first usual row.
        above = range(shapes.index(usual))
        labels = [
            n for n in above if not is_data(shapes[n]) and not self._is_broken_value(rows[n], usual)
        ]
        first = labels[-1] + 1 if labels else 0
        has_header = bool(labels) and len(rows[first - 1].cells) >= min(
            2, len(usual) - usual.count("text")
        )
        self.header = (
            [" ".join(str(cell).split()) for cell in rows[first - 1].cells] if has_header else []
        )
        self.rows = rows[first:]
        self.start = rows[first - 1].line + 1 if has_header else rows[first].line
        if len(self.header) == 1 and re.search(r"\b(?!(19|20)\d\d\b)\d", self.header[0]):
            guesses.append(
                f"Line {self.start - 1}, {brief(self.header[0])}, was taken as the header. "
                "If it is a value, correct it."
            )
        for row in rows[: first - has_header]:
            self._leave_out(row, "above the table")
        while len(self.rows) > 1 and self._is_footer(self.rows[-1], len(usual)):
            self._leave_out(self.rows.pop(), "below the table")

        named = len(self.header) if len(self.header) > 1 else len(usual)
        if wide := [row for row in self.rows if any(map(is_number, row.cells[named:]))]:
            raise BullwhipError(
                f"Line {wide[0].line} has {len(wide[0].cells)} cells, but the table has {named} "
                "columns. If a number holds a comma, put it in quotes; otherwise name every column."
            )
        self.width = max(len(self.header), len(usual))
        self.header += [""] * (self.width - len(self.header))

    @staticmethod
    def _is_broken_value(row: Row, usual: tuple[str, ...]) -> bool:
        """In a single column, a first line such as n/a or 12x is a value, and not a header."""
        cell = row.cells[-1]
        alone = len(row.cells) == len(usual) and "date" not in usual and usual.count("number") == 1
        return alone and (is_missing(cell) or bool(_BROKEN.fullmatch(str(cell).lower())))

    @staticmethod
    def _is_footer(row: Row, width: int) -> bool:
        if width == 1:
            return bool(re.match(r"(source|quelle|note|total)\b", folded(row.cells[0])))
        label = next(folded(cell) for cell in row.cells if cell != "")
        return bool(_TOTAL.fullmatch(label.rstrip(":"))) or (
            set(_shape(row)) == {"text"} and len(row.cells) == 1 and not label[:1].isdigit()
        )

    def _leave_out(self, row: Row, where: str) -> None:
        self.notes.append(
            f"Line {row.line}, {where}, was left out: {brief(' '.join(map(str, row.cells)))}."
        )

    def column(self, index: int) -> list[tuple[int, Cell]]:
        return [(row.line, row.cells[index] if index < len(row.cells) else "") for row in self.rows]

    def name(self, index: int) -> str:
        return self.header[index] or f"column {index + 1}"

    def find(self, key: str | int) -> int:
        """A column by its header, or by its number counted from 1."""
        matches = [
            n
            for n, name in enumerate(self.header)
            if isinstance(key, str) and folded(name) == folded(key)
        ]
        if len(matches) > 1:
            raise BullwhipError(
                f"Several columns are called {brief(key)}. Give its number, counted from 1."
            )
        if matches:
            return matches[0]
        if (
            not isinstance(key, bool)
            and re.fullmatch(r"[0-9]{1,4}", str(key))
            and 1 <= int(key) <= self.width
        ):
            return int(key) - 1
        raise unknown(
            "column", key, [brief(self.name(n))[1:-1] for n in range(self.width)], "The table"
        )

    def _mostly(self, index: int, test: Callable[[Cell], bool]) -> bool:
        cells = [cell for _, cell in self.column(index)[:200] if not is_missing(cell)]
        return 2 * sum(map(test, cells)) > len(cells)

    def _counts(self, index: int) -> bool:
        """Whether a column numbers the rows, going by its header or by its steps of one."""
        return self._is_headed_as_period(index) or self._steps_by_one(index)

    def _is_headed_as_period(self, index: int) -> bool:
        return bool(_PERIOD.fullmatch(folded(self.header[index])))

    def _steps_by_one(self, index: int) -> bool:
        numbers = [read_period_number(cell) for _, cell in self.column(index)]
        steps = Counter(b - a for a, b in pairwise(numbers) if a is not None and b is not None)
        leading = not any(self._mostly(n, is_number) for n in range(index))
        return (
            leading
            and None not in numbers
            and 5 * max(steps[1], steps[-1]) >= 4 * steps.total() > 0
        )

    def roles(
        self, column: str | int | None, date_column: str | int | None
    ) -> tuple[int, list[tuple[int, Cell]] | None]:
        """The demand's column, and the cells that date each row."""
        given = [None if key is None else self.find(key) for key in (column, date_column)]
        free = [n for n in range(self.width) if n not in given]
        dates = [n for n in free if self._mostly(n, is_date)]
        numeric = [n for n in free if n not in dates and self._mostly(n, _is_amount)]
        counters = (
            [n for n in numeric if self._counts(n)]
            if len(numeric) > 1 or column is not None
            else []
        )
        candidates = (
            [n for n in numeric if n not in counters] or numeric[-1:]
            if given[0] is None
            else [given[0]]
        )
        if len(candidates) > 2 and (
            len(self.rows) == 1 or sum(is_date(self.header[n]) for n in candidates) > 2
        ):
            raise BullwhipError(
                "Its periods seem to run along a row. Give each period a row of its own: a "
                "spreadsheet does that with Paste Special, Transpose."
            )
        if len(candidates) != 1:
            names = ", ".join(brief(self.name(n)) for n in candidates[:12])
            problem = (
                f"several columns of numbers: {names}" if candidates else "no column of numbers"
            )
            raise BullwhipError(f"It has {problem}. Name the demand's with column= (--column).")
        if column is None and len(numeric) == 1:
            self._refuse_a_counter(numeric[0], others=len(free) > len(dates) + 1)
        if given[1] is not None:
            return candidates[0], self._dates(given[1])
        timing = [n for n in dates + counters if n not in candidates]
        if (joined := self._year_and_part(timing)) is not None:
            return candidates[0], joined
        if not timing:
            # A column that is headed like a date, but unreadable, must not pass unnoticed.
            rest = [n for n in free if n not in candidates]
            timing = [n for n in rest if self._is_headed_as_period(n)]
            if not timing and (labels := [n for n in rest if self._labels_rows(n, numeric)]):
                self.guesses.append(
                    f"{brief(self.name(labels[0]))} could not be read as dates, so the rows were "
                    "taken as they stand, oldest first. Write dates as in 2024-01-31."
                )
        if len(timing) > 1:
            self.notes.append(f"The periods are those of {brief(self.name(timing[0]))}.")
        return candidates[0], self._dates(timing[0]) if timing else None

    def _dates(self, index: int) -> list[tuple[int, Cell]]:
        """Only its header tells the week 2024-05 from the month."""
        if not re.search(rf"({_WEEK})\b", folded(self.header[index])):
            return self.column(index)
        return [
            (line, f"{week[1]}-W{week[2]}" if week else cell)
            for line, cell in self.column(index)
            for week in [re.fullmatch(r"((?:19|20)\d\d)[-/ ]?(\d\d)", folded(cell))]
        ]

    def _labels_rows(self, index: int, numeric: list[int]) -> bool:
        """Whether a column of text is different in most rows, as dates would be."""
        labels = {cell for _, cell in self.column(index) if cell != ""}
        return index not in numeric and 2 * len(labels) > max(len(self.rows), 2)

    def _refuse_a_counter(self, index: int, others: bool) -> None:
        """Where the demand's column is empty or lost, the weeks' numbers must not stand in."""
        if self._is_headed_as_period(index) + self._steps_by_one(index) + others >= 2:
            raise BullwhipError(
                f"Its only column of numbers, {brief(self.name(index))}, seems to count the "
                "periods. Add the demand, or name that column with column= (--column)."
            )

    def _year_and_part(self, timing: list[int]) -> list[tuple[int, Cell]] | None:
        """Dates that are spread over a year's column and a month's, a quarter's or a week's."""
        parts = {"month|monat|mois|mes": "M", "quarter|quartal": "Q", _WEEK: "W"}
        heads = {folded(name): n for n, name in enumerate(self.header)}
        year = next((n for head, n in heads.items() if _YEAR.fullmatch(head) and n in timing), None)
        found = [
            (n, letter)
            for names, letter in parts.items()
            for head, n in heads.items()
            if re.fullmatch(names, head)
        ]
        if year is None or not found or any(read_date(self.column(n)[0][1], True) for n in timing):
            return None
        part, letter = found[0]
        days = self.column(heads["day"]) if "day" in heads and letter == "M" else None

        def join(n: int, a: Cell, b: Cell) -> str:
            if days is not None:
                return f"{folded(a)}-{folded(b)}-{folded(days[n][1])}"
            return f"{folded(a)} {letter if folded(b).isdigit() else ''}{folded(b)}"

        pairs = enumerate(zip(self.column(year), self.column(part), strict=True))
        return [(line, join(n, a, b)) for n, ((line, a), (_, b)) in pairs]
