"""A sparse matrix whose entries may each act with a delay of their own."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bullwhip._base.numbers import Array


class DelayedMatrix(NamedTuple):
    """Row r is Σ value · x[column](t − delay), over the entries in that row."""

    rows: Array
    columns: Array
    values: Array
    delays: Array

    @classmethod
    def picking(cls, columns: Array) -> DelayedMatrix:
        """Row r is x[columns[r]]."""
        count = len(columns)
        return cls(np.arange(count), columns, np.ones(count), np.zeros(count))

    @classmethod
    def total(cls, parts: Iterable[DelayedMatrix]) -> DelayedMatrix:
        """The sum, in order, with like entries joined and zeros dropped."""
        empty = cls.picking(np.zeros(0, int))
        rows, columns, values, delays = map(np.concatenate, zip(empty, *parts, strict=True))
        width = columns.max(initial=0) + 1
        cells = rows * width + columns
        order = np.lexsort((delays, cells)) if delays.any() else cells.argsort(kind="stable")
        return cls(rows, columns, values, delays)._selected(order)._joined()

    def _selected(self, index: Array) -> DelayedMatrix:
        return DelayedMatrix(
            self.rows[index], self.columns[index], self.values[index], self.delays[index]
        )

    def _joined(self) -> DelayedMatrix:
        """Each run of entries with one row, column and delay as their sum, unless that is 0."""
        changes = [np.diff(key, prepend=-1) != 0 for key in (self.rows, self.columns, self.delays)]
        starts = np.flatnonzero(np.logical_or.reduce(changes))
        sums = np.add.reduceat(self.values, starts) if starts.size else self.values
        nonzero = sums != 0
        return self._selected(starts[nonzero])._replace(values=sums[nonzero])

    def scaled(self, factors: Array) -> DelayedMatrix:
        """Each row times its factor."""
        kept = self._selected(factors[self.rows] != 0)
        return kept._replace(values=kept.values * factors[kept.rows])

    def delayed(self, delays: Array) -> DelayedMatrix:
        """Each row with a further delay."""
        return self._replace(delays=self.delays + delays[self.rows])

    def premultiplied(self, matrix: sparse.csr_array) -> DelayedMatrix:
        """The product `matrix` @ self."""
        count = len(self.rows)
        # Each entry gets a column of its own, so that the product keeps unlike delays apart.
        apart = sparse.csr_array(
            (self.values, (self.rows, np.arange(count))), shape=(matrix.shape[1], count)
        )
        product = (matrix @ apart).tocoo()
        rows = product.row.astype(np.int64)
        sources = product.col
        terms = DelayedMatrix(rows, self.columns[sources], product.data, self.delays[sources])
        return DelayedMatrix.total([terms])

    def matrix(self, shape: tuple[int, int], z: complex = 0) -> sparse.csr_array:
        """The matrix that acts on x ∝ exp(zt): each value times exp(−z·delay)."""
        values = self.values
        if z != 0 and self.delays.any():
            values = values * np.exp(-z * self.delays)
        return sparse.csr_array((values, (self.rows, self.columns)), shape)
