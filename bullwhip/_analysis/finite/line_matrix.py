"""An open chain of like sites without delays, linearised without rounding: d/dt δ = J δ."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from flint import fmpq
from scipy import sparse

from bullwhip._analysis.numeric.banded_solver import Banded
from bullwhip._base.errors import BullwhipError
from bullwhip._base.numbers import Array
from bullwhip._model.core.jacobian import slopes
from bullwhip._model.core.point import Point
from bullwhip._model.core.topology import inside_flags, sites_near_ends
from bullwhip._model.expressions.exact_values import Value, is_finite, to_float
from bullwhip._model.sites.delayed_matrix import Entries

Row = dict[tuple[int, int, int | None], Value]  # by equation, field that is read, and offset


@dataclass(frozen=True, eq=False)
class LinearLine:
    """The unknowns are ordered site by site, so J is banded."""

    fields: int
    u: int
    bulk: Row
    special: dict[int, Row]  # the sites near the ends
    end: Row  # the equations of site u+1
    moving: tuple[int, ...]  # the fields that have an equation there

    @classmethod
    def of(cls, point: Point, u: int) -> LinearLine:
        law = point.law

        def row(equations: dict, flags: dict | None = None) -> Row:
            entries = slopes(law, equations)
            values = point.sharp(list(entries.values()), flags)
            if not all(map(is_finite, values)):
                raise BullwhipError("The rules for the ends have no finite slope. Check ends=.")
            keys = [(law.fields.index(f), law.fields.index(p.field), p.offset) for f, p in entries]
            return {key: value for key, value in zip(keys, values, strict=True) if to_float(value)}

        special = {i: row(law.near_ends, inside_flags(law, i, u)) for i in sites_near_ends(law, u)}
        moving = tuple(law.fields.index(name) for name in law.at_end)
        return cls(len(law.fields), u, row(law.rates), special, row(law.at_end), moving)

    @property
    def size(self) -> int:
        return self.u * self.fields

    @cached_property
    def jacobian(self) -> sparse.csr_array:
        bulk = np.setdiff1d(np.arange(self.u), [i - 1 for i in self.special])
        parts = []
        for sites, row in [
            (bulk, self.bulk),
            *((np.array([i - 1]), r) for i, r in self.special.items()),
        ]:
            for (equation, field, offset), value in row.items():
                if offset is not None:
                    kept = sites[(sites + offset >= 0) & (sites + offset < self.u)]
                    places = kept * self.fields + equation, (kept + offset) * self.fields + field
                    parts.append(Entries(*places, np.full(len(kept), to_float(value)), 0.0 * kept))
        return Entries.total(parts).matrix((self.size, self.size))

    def exact_block(self, unknowns: Array) -> list[list[Value]]:
        """The part of J among these unknowns, without rounding."""
        position = {int(unknown): n for n, unknown in enumerate(unknowns)}
        block = [[fmpq(0)] * len(position) for _ in position]
        for unknown, n in position.items():
            site = unknown // self.fields + 1
            for (equation, field, offset), value in self.special.get(site, self.bulk).items():
                if equation == unknown % self.fields and offset is not None:
                    column = position.get((site + offset - 1) * self.fields + field)
                    if column is not None:
                        block[n][column] = value
        return block

    @cached_property
    def banded(self) -> Banded:
        matrix = self.jacobian.tocoo()
        entries = Entries(matrix.row, matrix.col, matrix.data, np.zeros(matrix.nnz))
        return Banded(entries, self.size, self.fields)
