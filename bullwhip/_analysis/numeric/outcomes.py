"""The four verdicts, and what a test of all waves finds."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

STABLE = "stable"
MARGINAL = "marginal"
UNDECIDED = "undecided"
UNSTABLE = "unstable"
_BEST_TO_WORST = STABLE, MARGINAL, UNDECIDED, UNSTABLE


class Decision(NamedTuple):
    """The verdict on all wave numbers, and the waves that it rests on."""

    verdict: str
    long_waves: str | None = None  # what z₂ alone says, if there is one conserved branch
    neutral: tuple[float, ...] = ()  # wave numbers that neither grow nor decay
    growing: tuple[tuple[float, float, float], ...] = ()  # bands of k: an end, a witness, an end


def worst(verdicts: Iterable[str]) -> str:
    """The verdict on a system whose independent parts have these verdicts."""
    return max(verdicts, key=_BEST_TO_WORST.index, default=STABLE)


class Margin(NamedTuple):
    """A number that is positive if no mode grows, or NaN if unknown, and the wave that sets it."""

    value: float
    wavenumber: float | None = None
    is_neutral: bool = False  # Some mode does not decay, even if the value is positive.
