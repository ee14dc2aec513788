"""The four verdicts, and what a test of all waves finds."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

STABLE, MARGINAL, UNDECIDED, UNSTABLE = _RANKING = "stable", "marginal", "undecided", "unstable"


class Decision(NamedTuple):
    verdict: str
    long_waves: str | None = None  # what z₂ alone says, if there is one conserved branch
    neutral: tuple[float, ...] = ()  # wave numbers that neither grow nor decay
    growing: tuple[tuple[float, float, float], ...] = ()  # bands of k: an end, a witness, an end


def worst(verdicts: Iterable[str]) -> str:
    return max(verdicts, key=_RANKING.index, default=STABLE)
