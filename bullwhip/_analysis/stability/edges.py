"""Intervals of a parameter and their edges, as each method for a stable range gives them."""

from __future__ import annotations

import math
from typing import NamedTuple

from flint import fmpq

from bullwhip._analysis.algebra.real_roots import simple_between
from bullwhip._base.numbers import exact_number
from bullwhip._model.expressions.exact_values import rational, to_float

Interval = tuple[float, float]
Bounds = tuple[float | None, float | None]  # None is no bound


class Edge(NamedTuple):
    """An end of an interval, with the wave that is neutral there: NaN if all are, None if none."""

    value: float
    wavenumber: float | None = None


class Span(NamedTuple):
    """An interval between two edges."""

    low: Edge
    high: Edge

    @property
    def interval(self) -> Interval:
        return self.low.value, self.high.value


NO_THEORY = "undefined"  # a kind of stretch, beside the four verdicts


class Stretch(NamedTuple):
    """A span with one verdict throughout, or with `NO_THEORY`."""

    kind: str
    span: Span


def spans_of(stretches: list[Stretch], kind: str) -> list[Span]:
    return [stretch.span for stretch in stretches if stretch.kind == kind]


def inner_value(interval: Interval) -> float:
    """A value well inside an interval, whose ends may be infinite."""
    return to_float(simple_value(*map(exact_bound, interval)))


def exact_bound(bound: float) -> fmpq | None:
    """A bound as a rational, or None if it is infinite."""
    return rational(exact_number(bound, "A bound")) if math.isfinite(bound) else None


def simple_value(low: fmpq | None, high: fmpq | None) -> fmpq:
    """A rational with few digits between two bounds. None is an infinite one."""
    if low is not None and high is not None:
        return simple_between(low, high)
    if low is not None:
        return fmpq((low + 1 + abs(low)).ceil())
    if high is not None:
        return fmpq((high - 1 - abs(high)).floor())
    return fmpq(1)
