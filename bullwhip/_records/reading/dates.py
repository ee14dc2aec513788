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
_SHORTEST_MONTH_NAME = 3
_TIME = re.compile(
    r"[t ,]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:\.\d+)?)? ?(?P<half>[ap]m)? ?"
    r"(?:z|utc|(?P<sign>[+-])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d))?$"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_NUMBERED = re.compile(
    r"(?:p|t|w|m|d|wk|kw|period|week|month|day|round)?[ .#]*(-?\d{1,9})(?:\.0+)?"
)
_LONGEST_DATE = 60  # characters; what lies past them is not searched
_FIRST_SHORT_YEAR = 69  # As in POSIX, 69 is 1969 and 68 is 2068.
_YEARS = range(1600, 2401)  # Other numbers of four digits are more likely amounts.
_YEARS_IN_DIGITS = range(1900, 2101)  # narrower, since 202401 has no sign that marks it as a date
_ANY_YEAR = 2001  # for dates that name none
_SERIAL_ORIGIN = datetime(1899, 12, 30)
_SERIALS = range(20_000, 60_001)  # the years 1954 to 2064


def month_of(word: str) -> int | None:
    """The month whose name, in one of five languages, begins with this word."""
    if len(word) < _SHORTEST_MONTH_NAME:
        return None
    months = [
        month
        for month, names in enumerate(_MONTH_NAMES, 1)
        if any(name.startswith(word) for name in names.split())
    ]
    return months[0] if len(months) == 1 else None


def read_month(cell: Cell) -> int | None:
    """The number of a month that stands alone, such as 'Feb.'."""
    return month_of(folded(cell).rstrip("."))


def folded(cell: Cell) -> str:
    """Lower case, without accents or odd blanks."""
    if isinstance(cell, float):
        text = f"{cell:.15g}"
    else:
        text = re.sub("[–−‑年月]", "-", cell).removesuffix("日")
    letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return " ".join("".join(letters).casefold().split()).lstrip("'")


def read_period_number(cell: Cell) -> int | None:
    """The 7 of '7', 'week 7' or 'P7'."""
    text = folded(cell)
    if re.fullmatch(r"[0-9](\.[0-9]+)?e\+?0?[0-9]", text):  # as numpy.savetxt writes it
        text = folded(float(text))
    match = _NUMBERED.fullmatch(text)
    return int(match[1]) if match else None


@lru_cache(maxsize=1024)
def read_date(cell: Cell, day_first: bool) -> datetime | None:
    """`day_first` orders the day and month of 01/02/2024. If it is false, Jan-24 is a day."""
    text = _WEEKDAY.sub("", folded(cell)[:_LONGEST_DATE])
    clock = zone = timedelta()
    if time := _TIME.search(text):
        clock, zone = _clock_and_zone(time)
        text = text[: time.start()]
    try:
        day = _day(text, day_first)
        return None if day is None else (day + clock).replace(tzinfo=timezone(zone))
    except (ValueError, OverflowError):
        return None


def _clock_and_zone(time: re.Match[str]) -> tuple[timedelta, timedelta]:
    hour = int(time["hour"])
    if time["half"]:
        hour = hour % 12 + (12 if time["half"] == "pm" else 0)
    clock = timedelta(hours=hour, minutes=int(time["minute"]), seconds=int(time["second"] or 0))
    zone = timedelta(hours=int(time["zone_hours"] or 0), minutes=int(time["zone_minutes"] or 0))
    return clock, -zone if time["sign"] == "-" else zone


def _year(digits: str) -> int:
    year = int(digits)
    if len(digits) == 2:
        year += 1900 if year >= _FIRST_SHORT_YEAR else 2000
    if len(digits) not in (2, 4) or year not in _YEARS:
        raise ValueError(digits)
    return year


def _day(text: str, day_first: bool) -> datetime | None:
    """The first day of the period that a text names. A ValueError means that there is none."""
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b| de\b| of\b", "", text)
    numbers = re.findall(r"[0-9]+", text)
    words = re.findall(r"[a-z]+", text)
    if re.search(r"[^0-9a-z ./,'_-]", text):
        return None
    match words, numbers:
        case [], [_, _] if "," not in text:
            return _month_in_numbers(numbers)
        case [], [_, _, _]:
            return _day_in_numbers(numbers, day_first)
        case ["q" | "w" | "kw" | "m" as letter], [_, _]:
            return _part_of_year(letter, numbers)
        case [word], [_] | [_, _] if month := month_of(word):
            return _in_named_month(month, numbers, day_first)
    return None


def _month_in_numbers(numbers: list[str]) -> datetime | None:
    """2024-01 or 1/2024."""
    year, month = sorted(numbers, key=len, reverse=True)
    if len(year) != 4 or len(month) > 2:
        return None
    return datetime(_year(year), int(month), 1)


def _day_in_numbers(numbers: list[str], day_first: bool) -> datetime | None:
    """2024-01-31, 31.01.2024 or 1/31/24."""
    if len(numbers[0]) == 4:
        year, month, day = numbers
    elif day_first:
        day, month, year = numbers
    else:
        month, day, year = numbers
    if len(month) > 2 or len(day) > 2:
        return None
    return datetime(_year(year), int(month), int(day))


def _part_of_year(letter: str, numbers: list[str]) -> datetime:
    """2024 Q1, 2024M01 or KW 5 2024."""
    year, part = numbers if len(numbers[0]) == 4 else numbers[::-1]
    if letter in ("w", "kw"):
        return datetime.fromisocalendar(_year(year), int(part), 1)
    month = int(part) if letter == "m" else 3 * int(part) - 2
    return datetime(_year(year), month, 1)


def _in_named_month(month: int, numbers: list[str], day_first: bool) -> datetime | None:
    """31 Jan 2024, Jan 2024, or Jan-24, which may be a month or a day."""
    if len(numbers) == 2:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        return datetime(_year(year), month, int(day))
    [number] = numbers
    if len(number) == 4 or (day_first and len(number) == 2):
        return datetime(_year(number), month, 1)
    return None if day_first else datetime(_ANY_YEAR, month, int(number))


def read_fiscal_year(cell: Cell) -> int | None:
    """The year in which 2023/24 or FY 2023-2024 starts."""
    match = re.fullmatch(r"(?:fy ?)?([0-9]{4})(?:[/-]([0-9]{2}|[0-9]{4}))?", folded(cell))
    if match is None or not str(int(match[1]) + 1).endswith(match[2] or ""):
        return None
    return int(match[1])


def from_digits(number: int) -> datetime | None:
    """20240131 or 202401."""
    text = str(number)
    if len(text) not in (6, 8) or int(text[:4]) not in _YEARS_IN_DIGITS:
        return None
    year, month, day = text[:4], text[4:6], text[6:]
    return read_date(f"{year}-{month}-{day}" if day else f"{year}-{month}", True)


def from_serial(number: int) -> datetime | None:
    """A spreadsheet's count of days."""
    return _SERIAL_ORIGIN + timedelta(days=number) if number in _SERIALS else None
