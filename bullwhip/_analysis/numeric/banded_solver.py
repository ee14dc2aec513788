"""(z − J)⁻¹ for a chain of like sites, whose unknowns are ordered site by site."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from bullwhip._base.numbers import Array
from bullwhip._model.sites.delayed_matrix import Entries


class Banded:
    def __init__(self, entries: Entries, size: int, fields: int) -> None:
        rows, columns, values, delays = entries
        gap, self.size = rows - columns, size
        self.below, self.above = int(gap.max(initial=0)), int(-gap.min(initial=0))
        # Entries that differ only in their site share a factor, and a row of LAPACK's storage.
        kinds, kind = np.unique(
            np.column_stack([gap, columns // fields - rows // fields, delays]),
            axis=0,
            return_inverse=True,
        )
        self._rows = self.below + self.above + kinds[:, 0].astype(int)
        self._apart, self._delays = kinds[:, 1], kinds[:, 2]
        self._values = np.zeros((len(kinds), size))
        self._values[kind, columns] = values

    def resolvent(self, z: complex, ratio: float) -> Resolvent:
        """For unknowns that are measured in units of ratio^i at site i.

        With the ratio at which a solution changes from site to site, it stays of order one, and J
        is close to normal for it.
        """
        bands = np.zeros((2 * self.below + self.above + 1, self.size), complex, order="F")
        factors = ratio**self._apart * np.exp(-z * self._delays)
        for row, factor, values in zip(self._rows, factors, self._values, strict=True):
            bands[row] -= factor * values
        bands[self.below + self.above] += z
        return Resolvent(bands, self.below, self.above)


class Resolvent:
    def __init__(self, bands: Array, below: int, above: int) -> None:
        lu, self._pivots, failure = lapack.zgbtrf(bands, below, above, overwrite_ab=True)
        self._factors, self.singular = (lu, below, above), failure != 0

    def __call__(self, vector: Array) -> Array:
        return lapack.zgbtrs(*self._factors, vector.astype(complex), self._pivots)[0]
