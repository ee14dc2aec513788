"""One cell as a date, a quarter, a week or a numbered period."""

from __future__ import annotations

import re
import unicodedata
from datetime import datetime, timedelta, timezone
from functools import lru_cache

from .cells import Cell

_MONTH_NAMES = (
    "january januar janner janvier enero gennaio",
    "february februar fevrier febrero febbraio",
    "march marz maerz mrz mars marzo",
    "april avril abril aprile",
    "may mai mayo maggio",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august aout agosto",
    "september septembre septiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember decembre diciembre dicembre",
)
_TIME = re.compile(
    r"[t ,]+(\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)? ?([ap]m)? ?(?:z|utc|([+-])(\d\d):?(\d\d))?$"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_NUMBERED = re.compile(
    r"(?:p|t|w|m|d|wk|kw|period|week|month|day|round)?[ .#]*(-?\d{1,9})(?:\.0+)?"
)


def month_of(word: str) -> int | None:
    found = {
        n
        for n, names in enumerate(_MONTH_NAMES, 1)
        for name in names.split()
        if name.startswith(word)
    }
    return found.pop() if len(found) == 1 and len(word) >= 3 else None


def folded(cell: Cell) -> str:
    """Lower case, without accents or odd blanks."""
    text = (
        f"{cell:.15g}"
        if isinstance(cell, float)
        else re.sub("[–−‑年月]", "-", cell).removesuffix("日")
    )
    letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return " ".join("".join(letters).casefold().split()).lstrip("'")


def read_period_number(cell: Cell) -> int | None:
    text = folded(cell)
    if re.fullmatch(r"[0-9](\.[0-9]+)?e\+?0?[0-9]", text):  # as numpy.savetxt writes it
        text = folded(float(text))
    match = _NUMBERED.fullmatch(text)
    return int(match[1]) if match else None


@lru_cache(maxsize=1024)
def read_date(cell: Cell, day_first: bool) -> datetime | None:
    """`day_first` orders the day and month of 01/02/2024. If it is false, Jan-24 is a day."""
    text = _WEEKDAY.sub("", folded(cell)[:60])
    clock, zone = timedelta(), timedelta()
    if time := _TIME.search(text):
        hour = int(time[1]) % 12 + 12 * (time[4] == "pm") if time[4] else int(time[1])
        clock = timedelta(hours=hour, minutes=int(time[2]), seconds=int(time[3] or 0))
        if time[5]:
            zone = timedelta(hours=int(time[5] + time[6]), minutes=int(time[5] + time[7]))
        text = text[: time.start()]
    try:
        day = _day(text, day_first)
        return None if day is None else (day + clock).replace(tzinfo=timezone(zone))
    except (ValueError, OverflowError):
        return None


def _year(digits: str) -> int:
    year = int(digits) + (0 if len(digits) == 4 else 1900 if int(digits) >= 69 else 2000)
    if len(digits) not in (2, 4) or not 1600 <= year <= 2400:
        raise ValueError(digits)
    return year


def _day(text: str, day_first: bool) -> datetime | None:
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b| de\b| of\b", "", text)
    parts = re.findall(r"[0-9]+|[a-z]+", text)
    if re.search(r"[^0-9a-z ./,'_-]", text) or not 2 <= len(parts) <= 3:
        return None
    numbers, words = [p for p in parts if p.isdigit()], [p for p in parts if p.isalpha()]
    if len(words) > 1:
        return None
    if not words:
        if len(parts) == 2:
            year, month = sorted(numbers, key=len, reverse=True)
            return (
                datetime(_year(year), int(month), 1)
                if len(year) == 4 and "," not in text and len(month) <= 2
                else None
            )
        a, b, c = numbers
        year, month, day = (a, b, c) if len(a) == 4 else (c, b, a) if day_first else (c, a, b)
        return (
            datetime(_year(year), int(month), int(day))
            if len(month) <= 2 and len(day) <= 2
            else None
        )
    if words[0] in ("q", "w", "kw", "m") and len(numbers) == 2:
        year, part = numbers if len(numbers[0]) == 4 else numbers[::-1]
        if words[0] in ("w", "kw"):
            return datetime.fromisocalendar(_year(year), int(part), 1)
        return datetime(_year(year), int(part) if words[0] == "m" else 3 * int(part) - 2, 1)
    if (named := month_of(words[0])) is None:
        return None
    if len(numbers) == 2:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        return datetime(_year(year), named, int(day))
    if len(numbers[0]) == 4 or (day_first and len(numbers[0]) == 2):
        return datetime(_year(numbers[0]), named, 1)
    return None if day_first else datetime(2001, named, int(numbers[0]))


def read_fiscal_year(cell: Cell) -> int | None:
    """The year in which 2023/24 or FY 2023-2024 starts."""
    match = re.fullmatch(r"(?:fy ?)?([0-9]{4})(?:[/-]([0-9]{2}|[0-9]{4}))?", folded(cell))
    if match is None or not str(int(match[1]) + 1).endswith(match[2] or ""):
        return None
    return int(match[1])


def from_digits(number: int) -> datetime | None:
    """20240131 or 202401."""
    text = str(number)
    if len(text) not in (6, 8) or not 1900 <= int(text[:4]) <= 2100:
        return None
    return read_date("-".join(filter(None, (text[:4], text[4:6], text[6:]))), True)


def from_serial(number: int) -> datetime | None:
    """A spreadsheet's count of days, for the years 1954 to 2064."""
    return datetime(1899, 12, 30) + timedelta(days=number) if 20_000 <= number <= 60_000 else None
