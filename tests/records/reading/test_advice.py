"""Whoever follows the reader's advice, in whichever of the ways offered, gets the right series."""

import ast
import random
import re
import warnings
from pathlib import Path

import pandas as pd
import pytest

import bullwhip as bw

FREQUENCIES = {"day": "D", "week": "W", "month": "M", "quarter": "Q", "year": "Y"}
MOST_STEPS = 5


def orders(rng):
    """The truth: orders for one to three items, at least one for each in every period."""
    period = rng.choice(["day", "week", "month"])
    count = 24 if period == "month" else rng.randint(14, 20)
    starts = pd.period_range("2021-01-04", periods=count, freq=FREQUENCIES[period]).start_time
    items = rng.choice([["bolt", "nut", "hex nut"], ["101", "102", "103"]])[: rng.randint(1, 3)]
    rows = [
        (start + pd.Timedelta(minutes=rng.randint(480, 1000)), start, item, rng.randint(2, 900))
        for start in starts
        for item in items
        for _ in range(rng.randint(1, 3))
    ]
    return pd.DataFrame(rows, columns=["time", "start", "item", "units"]), period


def sums(truth, period):
    return truth.groupby([truth["start"].dt.to_period(FREQUENCIES[period]), "item"])["units"].sum()


def table(rng, truth, period):
    """The orders in one of the layouts that people use."""
    form = rng.choice(["%Y-%m-%d", "%d/%m/%Y", "%d.%m.%Y", "%d %b %Y"])
    long = truth.groupby(["start", "item"], as_index=False)["units"].sum()
    layouts = ["log", "long", "by item", "wide"]
    layouts += {"day": ["timed log"] * 2, "week": [], "month": ["stacked", "grid", "parts"]}[period]
    match rng.choice(layouts):
        case "log":
            return truth[["item", "units"]].assign(date=truth["start"].dt.strftime(form))
        case "timed log":
            return truth[["item", "units"]].assign(at=truth["time"].dt.strftime(f"{form} %H:%M"))
        case "long":
            return long.assign(start=long["start"].dt.strftime(form))
        case "by item":
            return long.assign(start=long["start"].dt.strftime(form)).sort_values(
                "item", kind="stable"
            )
        case "wide":
            wide = long.pivot(index="item", columns="start", values="units")
            return wide.set_axis(wide.columns.strftime(form), axis=1).reset_index()
        case "stacked":
            kinds = [sums(truth, kind).reset_index() for kind in ("year", "quarter", "month")]
            return pd.concat(kind.astype({"start": str}) for kind in kinds)
    parts = long.assign(year=long["start"].dt.year, month=long["start"].dt.month)
    if rng.random() < 0.5:
        return parts[["year", "month", "item", "units"]]
    return parts.pivot(index=["item", "year"], columns="month", values="units").reset_index()


def advised(remedy, label):
    """The options that a remedy offers. What only the owner can know is answered truly."""
    if found := re.search(r"where=({.*})", remedy):
        return [{"where": ast.literal_eval(found[1])}]
    if "day_first=" in remedy:
        return [{"day_first": True}]
    if "column=" in remedy:
        return [{"column": label}]
    offers = re.findall(r"(\w+)=((?:'\w+'(?:, | or )?)+)", remedy)
    return [{name: value} for name, values in offers for value in re.findall(r"'(\w+)'", values)]


def outcomes(source, options, steps=0):
    """Each demand that the advice leads to, with its options."""
    assert steps <= MOST_STEPS, options
    try:
        with warnings.catch_warnings(action="ignore", category=bw.BullwhipWarning):
            demand = bw.read_demand(source, **options)
    except bw.BullwhipError as error:
        offers = advised(error.remedy, "units")
        assert offers, f"A dead end with {options}: {error}"
        for offer in offers:
            yield from outcomes(source, options | offer, steps + 1)
    else:
        yield demand, options


@pytest.mark.parametrize("seed", range(40))
def test_following_the_advice_leads_to_the_right_series(seed):
    rng = random.Random(seed)
    truth, period = orders(rng)
    source = table(rng, truth, period).iloc[:: rng.choice([1, -1])]
    heading = rng.choice(["item", "SKU", "line"])
    source = source.rename(columns={"item": heading}).reset_index(drop=True)
    if rng.random() < 0.7:
        Path("demand.csv").write_text(source.to_csv(index=False, sep=rng.choice(",;\t")))
        source = "demand.csv"
    for demand, options in outcomes(source, {}):
        items = options["where"].values() if "where" in options else truth["item"].unique()
        [item] = items
        assert demand.values.tolist() == sums(truth, demand.period)[:, item].tolist(), options
