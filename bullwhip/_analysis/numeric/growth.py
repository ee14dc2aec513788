"""What is known of a system's largest growth rate: its bounds, and the root that has it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .outcomes import MARGINAL, STABLE, UNDECIDED, UNSTABLE

NO_ROOT = complex(math.nan, math.nan)


class Growth(NamedTuple):
    """The largest Re z lies between `low` and `high`.

    With `is_sharp`, `root` is the rightmost root. Otherwise it is an estimate, or NaN.
    """

    low: float = -math.inf
    high: float = math.inf
    root: complex = NO_ROOT
    is_sharp: bool = False

    @property
    def verdict(self) -> str:
        if self.low == self.high == 0:  # An unknown that neither reads itself nor lies on a loop.
            return MARGINAL
        if self.low > 0:
            return UNSTABLE
        return STABLE if self.high < 0 else UNDECIDED

    @property
    def rate(self) -> float:
        """The largest Re z or an estimate of it, and NaN if there is none."""
        return self.root.real if self.low <= self.root.real <= self.high else math.nan

    @property
    def sure_rate(self) -> float:
        """The largest Re z if that is known, and else the bound that settles the verdict."""
        if self.is_sharp:
            return self.rate
        return self.low if self.low > 0 else self.high


def largest(parts: Iterable[Growth]) -> Growth:
    """The growth of a system that consists of these parts."""
    found = [Growth(-math.inf, -math.inf), *parts]
    best = max(found, key=lambda part: np.nan_to_num(part.root.real, nan=-np.inf))
    low = max(part.low for part in found)
    high = max(part.high for part in found)
    is_sharp = best.is_sharp and all(part.is_sharp or part.high <= best.high for part in found)
    unknown = any(np.isnan(part.root.real) and part.high > best.high for part in found)
    return Growth(low, high, NO_ROOT if unknown else best.root, is_sharp)
