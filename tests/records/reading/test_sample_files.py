"""A small file of each kind that is easily misread. Their numbers and names are invented."""

import pytest
from reference import DATA

import bullwhip as bw

YEAR = [10, 12, 11, 13, 15, 14, 16, 18, 17, 12, 11, 13]
THREE_YEARS = [value + rise for rise in (0, 2, 4) for value in YEAR]
EIGHT = [30, 42, 51, 36, 33, 45, 54, 39]
BOLTS = {"where": {"item": "bolt"}, "every": "day"}


def read(name, **options):
    return bw.read_demand(DATA / "demand" / f"{name}.csv", **options)


@pytest.mark.parametrize(
    ("name", "options", "values", "period"),
    [
        ("stacked-periods", {"every": "month"}, YEAR, "month"),
        ("quarters-and-months", {"every": "month"}, YEAR, "month"),
        ("quarters-and-months", {"every": "quarter"}, [33, 42, 51, 36], "quarter"),
        ("month-13", {}, YEAR, "month"),
        ("year-by-month-name", {}, THREE_YEARS, "month"),
        ("year-by-month-number", {}, THREE_YEARS, "month"),
        ("item-by-date", {"where": {"item": 101}}, YEAR[:4], "week"),
        ("item-by-day", {"where": {"item": 101}}, YEAR[:4], "period"),
        ("order-log", BOLTS, [8, 6, 7], "day"),
        ("order-log-with-times", BOLTS, [8, 6, 7], "day"),
        ("year-month", {}, THREE_YEARS[:15], "month"),
        ("merged-year-quarters", {}, EIGHT, "quarter"),
        ("merged-year-seasons", {}, EIGHT, "period"),
        ("unlabelled-total", {}, YEAR[:4], "month"),
        ("year-without-header", {"gaps": "zero"}, [10, 12, 0, 11, 13], "year"),
        ("year-without-header-quarters", {}, [33, 42, 51, 36, 39, 48, 57, 42], "quarter"),
    ],
)
def test_a_file_gives_its_series(name, options, values, period):
    demand = read(name, **options)
    assert (demand.values.tolist(), demand.period) == (values, period)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("stacked-periods", {"column": "Units sold"}, "mixes years.*quarters.*months.*every="),
        ("quarters-and-months", {"repeats": "sum"}, "mixes quarters.*months.*every="),
        ("year-by-month-number", {"column": 2}, "run along a row"),
        ("item-by-date", {"column": "2024-01-01"}, "no column is a series"),
        ("item-by-day", {"column": "day_1"}, "no column is a series"),
        ("item-by-day", {}, "where={'item': '101'}"),
        ("order-log", {}, "where={'item': 'bolt'}"),
        ("order-log-with-times", {}, "where={'item': 'bolt'}"),
        ("year-without-header", {"column": "units"}, "gap of 1 × year"),
    ],
)
def test_a_wrong_reading_is_refused(name, options, message):
    with pytest.raises(bw.BullwhipError, match=message):
        read(name, **options)


def test_a_total_is_told_of():
    assert "line 14 ('M13')" in str(read("month-13"))
    assert "total(s) were left out, the first at line 6" in str(read("unlabelled-total"))
    with pytest.warns(bw.BullwhipWarning, match="Line 6 is the sum"):
        read("rounded-total")
