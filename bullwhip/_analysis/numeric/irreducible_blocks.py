"""A sparse linear system, split into its irreducible blocks.

A chain or a network without cycles is block triangular, with one small block for each site. Its
growth rates are those of the blocks, however far from normal the whole is.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from bullwhip._base.numbers import Array
from bullwhip._model.core.topology import Ring
from bullwhip._model.sites.delayed_matrix import DelayedMatrix
from bullwhip._model.sites.lattice import Lattice

from .characteristic_matrix import CharacteristicMatrix

_UNORDERED_SIZE = 8  # A block up to this size is narrow in any order of its unknowns.


def selected(entries: DelayedMatrix, kept: Array | slice) -> DelayedMatrix:
    """The entries that a mask, an index array or a slice picks."""
    return DelayedMatrix(*(part[kept] for part in entries))


def moving_unknowns(sites: Lattice) -> Array:
    """A mask of the columns of `sites.linear()` that follow an equation. The others are inputs."""
    law = sites.point.law
    mask = np.zeros(sites.linear().shape[1], bool)
    first = sites.u * len(law.fields)
    mask[:first] = True
    if not isinstance(sites.topology, Ring):
        mask[[first + law.fields.index(name) for name in law.at_end]] = True
    return mask


def grouped(keys: Array) -> list[Array]:
    """The positions of each distinct key, by rising key."""
    if not keys.size:
        return []
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)


class Blocks:
    """The strongly connected components among the unknowns that the mask `moving` marks.

    Unknown n has the place `positions[n]` in the block `labels[n]`. Any other column has a block
    of its own, which is not `active`.
    """

    def __init__(self, entries: DelayedMatrix, moving: Array) -> None:
        entries = selected(entries, moving[entries.rows] & moving[entries.columns])
        self.count, self.labels = connected_components(
            _pattern(entries, len(moving)), connection="strong"
        )
        inside = self.labels[entries.rows] == self.labels[entries.columns]
        self.inner = selected(entries, inside)
        self.outer = selected(entries, ~inside)
        self.sizes = np.bincount(self.labels)
        self.active = np.unique(self.labels[moving])

        rank = np.arange(len(moving))
        large = self.sizes[self.labels] > _UNORDERED_SIZE
        if large.any():  # Cuthill and McKee's order makes the band narrow.
            pattern = _pattern(self.inner, len(moving))
            order = reverse_cuthill_mckee(pattern + pattern.T, symmetric_mode=True)
            rank[large] = np.argsort(order)[large]
        self._order = np.lexsort((rank, self.labels))
        self._starts = np.cumsum(self.sizes) - self.sizes
        self.positions = np.argsort(self._order) - self._starts[self.labels]

    def unknowns(self, blocks: Array) -> Array:
        """One row for each of these blocks, which have one size."""
        return self._order[self._starts[blocks, None] + np.arange(self.sizes[blocks[0]])]

    @cached_property
    def _by_block(self) -> tuple[Array, Array, Array]:
        """The inner entries in order of their block, with each block's start and count there."""
        owners = self.labels[self.inner.rows]
        counts = np.bincount(owners, minlength=self.count)
        return np.argsort(owners, kind="stable"), np.cumsum(counts) - counts, counts

    def characteristic_matrix(self, blocks: Array) -> CharacteristicMatrix:
        """One system for each of these blocks, which have one size."""
        order, starts, counts = self._by_block
        slots = np.arange(max(counts[blocks].max(), 1))
        used = slots < counts[blocks, None]
        found = selected(self.inner, order[(starts[blocks, None] + slots)[used]])
        rows, columns = np.zeros((2, *used.shape), int)
        values, delays = np.zeros((2, *used.shape))
        rows[used] = self.positions[found.rows]
        columns[used] = self.positions[found.columns]
        values[used] = found.values
        delays[used] = found.delays
        return CharacteristicMatrix(int(self.sizes[blocks[0]]), rows, columns, values, delays)

    def distinct_matrices(self, blocks: Array) -> Iterator[CharacteristicMatrix]:
        """These blocks by rising size, without those that repeat another."""
        for group in grouped(self.sizes[blocks]):
            characteristic = self.characteristic_matrix(blocks[group])
            table = np.hstack(
                [
                    characteristic.rows,
                    characteristic.columns,
                    characteristic.values,
                    characteristic.delays,
                ]
            )
            as_bytes = table.view(f"V{table[0].nbytes}").ravel()
            _, distinct = np.unique(as_bytes, return_index=True)
            yield characteristic[distinct]

    @cached_property
    def levels(self) -> Array:
        """A block reads only blocks of lower levels. This is Kahn's topological sort."""
        links = self.labels[self.outer.columns], self.labels[self.outer.rows]
        readers = sparse.csr_array((np.ones(len(links[0])), links), (self.count, self.count))
        starts = readers.indptr.tolist()
        targets = readers.indices.tolist()
        waiting = np.bincount(readers.indices, minlength=self.count).tolist()
        levels = [0] * self.count
        ready = [n for n, count in enumerate(waiting) if not count]
        for block in ready:
            for reader in targets[starts[block] : starts[block + 1]]:
                waiting[reader] -= 1
                if not waiting[reader]:
                    levels[reader] = levels[block] + 1
                    ready.append(reader)
        return np.array(levels)


def _pattern(entries: DelayedMatrix, size: int) -> sparse.csr_array:
    """The graph of which unknown reads which."""
    links = entries.rows.astype(np.int32), entries.columns.astype(np.int32)
    return sparse.csr_array((np.ones(len(entries.rows)), links), (size, size))
