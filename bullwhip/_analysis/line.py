"""An open chain linearised about its steady state: d/dt δ = J δ + Σ b · (a field at site u+1)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from flint import fmpq
from scipy import sparse
from scipy.linalg import get_lapack_funcs

from .._model.errors import BullwhipError
from .._model.exact import Value, is_finite, to_float
from .._model.jacobian import slopes
from .._model.model import Model, require_uniform
from .._model.numbers import Array
from .._model.topology import inside_flags, sites_near_ends

MAX_SITES = 100_000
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
    def of(cls, model: Model, u: int) -> LinearLine:
        law = model._law
        require_uniform(model)
        if law.delays:
            raise BullwhipError("The linear theory of a Line takes no delay. Use simulate().")
        if u > MAX_SITES:
            raise BullwhipError(f"The linear theory of a Line is limited to {MAX_SITES:,} sites.")

        def row(equations: dict, flags: dict | None = None) -> Row:
            entries = slopes(law, equations)
            values = model._point.sharp(list(entries.values()), flags)
            if not all(map(is_finite, values)):
                raise BullwhipError("The rules for the ends have no finite slope. Check ends=.")
            keys = [(law.fields.index(f), law.fields.index(p.field), p.offset) for f, p in entries]
            return {key: value for key, value in zip(keys, values, strict=True) if to_float(value)}

        special = {i: row(law.near_ends, inside_flags(law, i, u)) for i in sites_near_ends(law, u)}
        moving = tuple(law.fields.index(name) for name in law.at_end)
        return cls(len(law.fields), u, row(law.rates), special, row(law.at_end), moving)

    @cached_property
    def _entries(self) -> list[tuple[Array, Array, Value]]:
        """Rows, columns and their common value. The columns past J's are the fields of site u+1."""
        bulk = np.setdiff1d(np.arange(1, self.u + 1), list(self.special))
        entries = []
        for sites, row in [
            (bulk, self.bulk),
            *((np.array([i]), r) for i, r in self.special.items()),
        ]:
            for (equation, field, offset), value in row.items():
                read = np.full_like(sites, self.u + 1) if offset is None else sites + offset
                keep = (read >= 1) & (read <= self.u + 1)
                rows, columns = (sites[keep] - 1) * self.fields, (read[keep] - 1) * self.fields
                entries.append((rows + equation, columns + field, value))
        return entries

    @property
    def size(self) -> int:
        return self.u * self.fields

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        none = np.zeros(0, int)
        rows, columns = (np.concatenate([none, *(e[n] for e in self._entries)]) for n in (0, 1))
        values = np.concatenate(
            [none, *(np.full(len(r), to_float(v)) for r, _, v in self._entries)]
        )
        return sparse.csr_array(
            (values, (rows, columns)), (self.size, self.size + self.fields), float
        )

    @cached_property
    def jacobian(self) -> sparse.csr_array:
        return self._matrix[:, : self.size]

    @cached_property
    def inputs(self) -> Array:
        """b, with one column for each field of site u+1."""
        return self._matrix[:, self.size :].toarray()

    @cached_property
    def end_jacobian(self) -> Array:
        matrix = np.zeros((self.fields, self.fields))
        for (equation, field, _), value in self.end.items():
            matrix[equation, field] = to_float(value)
        return matrix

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
    def _bands(self) -> tuple[int, int, Array, Array]:
        """−J in LAPACK's band storage, and how many sites apart each entry's row and column lie."""
        matrix = self.jacobian.tocoo()
        gap = matrix.row - matrix.col
        below, above = int(gap.max(initial=0)), int(-gap.min(initial=0))
        bands = np.zeros((2 * below + above + 1, self.size), order="F")
        apart = np.zeros(bands.shape, int, order="F")
        bands[below + above + gap, matrix.col] = -matrix.data
        apart[below + above + gap, matrix.col] = (
            matrix.col // self.fields - matrix.row // self.fields
        )
        return below, above, bands, apart

    def resolvent(self, z: complex, ratio: float) -> Resolvent:
        """(z − J)⁻¹ for unknowns that are measured in units of ratio^i at site i.

        With the ratio at which a solution changes from site to site, it stays of order one, and J
        is close to normal for it.
        """
        below, above, bands, apart = self._bands
        reach = max(below, above) // self.fields + 1
        powers = ratio ** np.arange(-reach, reach + 1.0)
        scaled = (bands * powers[apart + reach]).astype(complex, order="F")
        scaled[below + above] += z
        return Resolvent(scaled, below, above)


class Resolvent:
    def __init__(self, bands: Array, below: int, above: int) -> None:
        factor, self._solve = get_lapack_funcs(("gbtrf", "gbtrs"), (bands,))
        lu, self._pivots, failure = factor(bands, below, above, overwrite_ab=True)
        self._factors, self.singular = (lu, below, above), failure != 0

    def __call__(self, vector: Array) -> Array:
        return self._solve(*self._factors, vector.astype(complex), self._pivots)[0]
