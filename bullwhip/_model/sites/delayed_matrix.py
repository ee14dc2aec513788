"""A sparse matrix whose entries may each act with a delay of their own."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bullwhip._base.numbers import Array


class Entries(NamedTuple):
    """Row r is Σ value · x[column](t − delay), over the entries in that row."""

    rows: Array
    columns: Array
    values: Array
    delays: Array

    @classmethod
    def picking(cls, columns: Array) -> Entries:
        """Row r is x[columns[r]]."""
        count = len(columns)
        return cls(np.arange(count), columns, np.ones(count), np.zeros(count))

    @classmethod
    def total(cls, parts: Iterable[Entries]) -> Entries:
        """The sum, in order, with like entries joined and zeros dropped."""
        none = cls.picking(np.zeros(0, int))
        rows, columns, values, delays = map(np.concatenate, zip(none, *parts, strict=True))
        cells = rows * (columns.max(initial=0) + 1) + columns
        order = np.lexsort((delays, cells)) if delays.any() else cells.argsort(kind="stable")
        rows, columns, values, delays = rows[order], columns[order], values[order], delays[order]
        changes = [np.diff(key, prepend=-1) != 0 for key in (rows, columns, delays)]
        first = np.flatnonzero(np.logical_or.reduce(changes))
        sums = np.add.reduceat(values, first) if first.size else values
        kept = first[sums != 0]
        return cls(rows[kept], columns[kept], sums[sums != 0], delays[kept])

    def scaled(self, factors: Array) -> Entries:
        """Each row times its factor."""
        kept = Entries(*(part[factors[self.rows] != 0] for part in self))
        return kept._replace(values=kept.values * factors[kept.rows])

    def later(self, delays: Array) -> Entries:
        """Each row with a further delay."""
        return self._replace(delays=self.delays + delays[self.rows])

    def mixed(self, matrix: sparse.csr_array) -> Entries:
        """The product `matrix` @ self."""
        count = len(self.rows)
        spread = sparse.csr_array(
            (self.values, (self.rows, np.arange(count))), (matrix.shape[1], count)
        )
        product = (matrix @ spread).tocoo()
        rows, picked = product.row.astype(np.int64), product.col
        return Entries.total(
            [Entries(rows, self.columns[picked], product.data, self.delays[picked])]
        )

    def matrix(self, shape: tuple[int, int], z: complex = 0) -> sparse.csr_array:
        """The matrix that acts on x ∝ exp(zt)."""
        values = self.values * np.exp(-z * self.delays) if z and self.delays.any() else self.values
        return sparse.csr_array((values, (self.rows, self.columns)), shape)
