"""Linear systems with delays, as their characteristic matrices T(z) = z − Σ a·exp(−z d).

Their growth rates are the roots of det T. Unlike a computed eigenvalue, a determinant hardly
minds how far the system is from normal.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import SuperLU, splu

from bullwhip._base.numbers import Array

DENSE = 24  # unknowns up to which many determinants are taken in one call


@dataclass(frozen=True, eq=False)
class Pencil:
    """A batch of systems with `size` unknowns. The arrays run over members and entries.

    Each member has `conserved` roots at z = 0, which are divided out.
    """

    size: int
    rows: Array
    columns: Array
    values: Array
    delays: Array
    conserved: int = 0

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, members: Array) -> Pencil:
        names = ("rows", "columns", "values", "delays")
        return replace(self, **{name: getattr(self, name)[members] for name in names})

    @cached_property
    def longest(self) -> Array:
        """Each member's longest delay."""
        return np.where(self.values != 0, self.delays, 0).max(axis=1, initial=0)

    @cached_property
    def norm(self) -> Array:
        return self._by_row(np.abs(self.values)).max(axis=1)

    def _by_row(self, entries: Array) -> Array:
        places = self.rows + self.size * np.arange(len(self))[:, None]
        sums = np.bincount(places.ravel(), entries.ravel(), self.size * len(self))
        return sums.reshape(-1, self.size).astype(float)

    def box(self, sigma: Array | float) -> tuple[Array, Array]:
        """Bounds on |Im z| and on Re z for the roots with Re z ≥ sigma.

        Beyond them the diagonal of T dominates, in units that a power iteration improves.
        """
        left = np.broadcast_to(sigma, len(self))[:, None]
        own = (self.rows == self.columns) & (self.delays == 0)
        diagonal = self._by_row(np.where(own, self.values.real, 0))
        rest = np.abs(np.where(own, self.values.imag, self.values))
        rest = rest * np.exp(np.minimum(-left * self.delays, 300))
        units, height = np.ones((len(self), self.size)), np.full((len(self), 1), np.inf)
        for _ in range(12):
            pull = self._by_row(rest * np.take_along_axis(units, self.columns, axis=1)) / units
            needed = np.where(pull >= left - diagonal, pull, 0).max(axis=1, keepdims=True)
            height = np.minimum(height, needed)
            gain = pull / np.maximum(np.maximum(height, left - diagonal), 1e-300)
            units *= np.sqrt(np.clip(gain, 1e-12, 1e12))
            units /= units.max(axis=1, keepdims=True)
        return height[:, 0], height[:, 0] + np.maximum(diagonal.max(axis=1), 0)

    def log_det(self, members: Array, z: Array, step: Array) -> tuple[Array, Array]:
        """ln det T(z) and its derivative, for which a large system takes a difference `step`."""
        with np.errstate(all="ignore"):
            if self.size > DENSE:
                pairs = zip(members, z, step, strict=True)
                logs = np.array([[self._large(m, x), self._large(m, x + h)] for m, x, h in pairs])
                return logs[:, 0], wrapped(logs[:, 1] - logs[:, 0]) / step
            pieces = np.array_split(np.arange(len(z)), 1 + len(z) * self.size**2 // 100_000)
            logs, slopes = np.hstack([self._small(members[p], z[p]) for p in pieces])
            if self.conserved:
                return logs - self.conserved * np.log(z), slopes - self.conserved / z
            return logs, slopes

    def _small(self, members: Array, z: Array) -> Array:
        n, delays = self.size, self.delays[members]
        terms = self.values[members] * np.exp(-z[:, None] * delays)
        places = (np.arange(len(z))[:, None] * n + self.rows[members]) * n + self.columns[members]
        matrix, slope = np.zeros((2, len(z), n, n), complex)
        np.subtract.at(matrix.reshape(-1), places.ravel(), terms.ravel())
        np.add.at(slope.reshape(-1), places.ravel(), (terms * delays).ravel())
        matrix.reshape(-1, n * n)[:, :: n + 1] += z[:, None]
        slope.reshape(-1, n * n)[:, :: n + 1] += 1
        if n == 2:  # The usual supplier, and ten times as fast as LAPACK.
            (a, b, c, d), (da, db, dc, dd) = matrix.reshape(-1, 4).T, slope.reshape(-1, 4).T
            det = a * d - b * c
            return np.array([np.log(det), (da * d + a * dd - db * c - b * dc) / det])
        phase, modulus = np.linalg.slogdet(matrix)
        matrix[singular := ~np.isfinite(modulus)] = np.eye(n)
        trace = np.trace(np.linalg.solve(matrix, slope), axis1=1, axis2=2)
        return np.array([modulus + 1j * np.angle(phase), np.where(singular, np.inf, trace)])

    @cached_property
    def band(self) -> int:
        return int(np.abs(self.rows - self.columns).max(initial=0))

    @property
    def is_banded(self) -> bool:
        return self.band <= 40 or self.size <= 100

    @cached_property
    def is_affordable(self) -> bool:
        """Whether a factorisation stays small, as far as the envelope of the entries tells."""
        first = np.arange(self.size)
        np.minimum.at(first, *np.sort([self.rows[0], self.columns[0]], axis=0)[::-1])
        ends = np.cumsum(np.bincount(first, minlength=self.size) - 1)
        return self.is_banded or float(np.square(ends, dtype=float).sum()) < 2e9

    def balanced(self) -> Pencil:
        """The first member in units that even out its entries, and so bring it nearer to normal.

        The logarithms of the units solve a least-squares problem, and may exceed a float's range.
        """
        first = self[np.array([0])]
        links = np.flatnonzero((first.values[0] != 0) & (first.rows[0] != first.columns[0]))
        units = sparse.eye_array(self.size, format="csr")
        change = units[first.columns[0, links]] - units[first.rows[0, links]]
        logs = np.log(np.abs(first.values[0, links]))
        laplacian = (change.T @ change + units[[0]].T @ units[[0]]).tocsc()
        values = first.values.copy()
        steps = change @ factorised(laplacian).solve(change.T @ (logs.mean() - logs))
        values[0, links] *= np.exp(np.minimum(steps, 100))
        better = steps.max() < 100 and np.abs(values).sum() < np.abs(first.values).sum()
        return replace(first, values=values) if better else first

    def matrix(self, member: int, z: complex) -> sparse.csc_array:
        own = np.arange(self.size)
        places = np.append(self.rows[member], own), np.append(self.columns[member], own)
        terms = np.append(-self._terms(member, z), np.full(self.size, z))
        return sparse.csc_array((terms, places), (self.size,) * 2)

    def _terms(self, member: int, z: complex) -> Array:
        lags = np.exp(-z * self.delays[member]) if self.longest[member] else 1 + 0j
        return self.values[member] * lags

    def _large(self, member: int, z: complex) -> complex:
        n, band, rows, columns = self.size, self.band, self.rows[member], self.columns[member]
        terms, pivots = self._terms(member, z), np.zeros(1)
        if not np.isfinite(terms).all():
            return complex(np.nan)
        if self.is_banded:
            bands = np.zeros((n, 3 * band + 1), complex)
            np.subtract.at(bands.reshape(-1), columns * 3 * band + 2 * band + rows, terms)
            bands[:, 2 * band] += z
            lu, order, _ = lapack.zgbtrf(bands.T, band, band, overwrite_ab=True)
            pivots, swaps = lu[2 * band], int(np.count_nonzero(order != np.arange(n)))
        # Along a chain that amplifies, LAPACK's exchanges drag a row along, which loses its digits.
        if not np.abs(pivots).min() > 1e-4 * np.abs(pivots).mean():
            try:
                lu = factorised(self.matrix(member, z))
            except RuntimeError:
                return complex(-np.inf)
            pivots, swaps = lu.U.diagonal(), _swaps(lu.perm_r[np.argsort(lu.perm_c)])
        total = complex(np.log(np.abs(pivots)).sum(), np.angle(pivots).sum() + np.pi * (swaps % 2))
        return total - self.conserved * np.log(z) if self.conserved else total

    def collocated_size(self, order: int) -> int:
        return self.size + order * len(self._remembered)

    @cached_property
    def _remembered(self) -> Array:
        """The unknowns whose past is read."""
        return np.unique(self.columns[(self.delays > 0) & (self.values != 0)])

    def collocated(self, order: int) -> Array:
        """Matrices whose eigenvalues are close to the roots with |z|·delay < order.

        The past of each delayed unknown is a polynomial through order + 1 Chebyshev points.
        """
        n, size, kept = self.size, self.collocated_size(order), self._remembered
        matrices = np.zeros((len(self), size, size), self.values.dtype)
        members, late = np.indices(self.rows.shape)[0], (self.delays > 0) & (self.values != 0)
        np.add.at(matrices, (members, self.rows, self.columns), np.where(late, 0, self.values))
        if not kept.size:
            return matrices
        nodes = (np.cos(np.pi * np.arange(order + 1) / order) - 1) / 2
        weights = (-1.0) ** np.arange(order + 1) * np.r_[0.5, np.ones(order - 1), 0.5]
        slope = weights / weights[:, None] / (nodes[:, None] - nodes + np.eye(order + 1))
        slope -= np.diag(slope.sum(axis=1))
        span = np.maximum(self.longest, 1e-4 / np.maximum(self.norm, 1e-100))
        history = np.column_stack([kept, np.arange(n, size).reshape(-1, order)])
        matrices[:, history[:, 1:, None], history[:, None, :]] = (
            slope[1:] / span[:, None, None, None]
        )
        gaps = -(self.delays / span[:, None])[late][:, None] - nodes
        basis = weights / np.where(gaps == 0, 1e-100, gaps)
        basis /= basis.sum(axis=1, keepdims=True)
        read = history[np.searchsorted(kept, self.columns[late])]
        places = members[late][:, None], self.rows[late][:, None], read
        np.add.at(matrices, places, self.values[late][:, None] * basis)
        return matrices


def factorised(matrix: sparse.csc_array) -> SuperLU:
    """Rows are exchanged only at need, which leaves the result free of the unknowns' units."""
    return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=1e-3, relax=1, panel_size=1)


def wrapped(logs: Array) -> Array:
    """Differences of logarithms, with the imaginary part brought between −π and π."""
    return logs - 2j * np.pi * np.round(logs.imag / (2 * np.pi))


def _swaps(permutation: Array) -> int:
    """How many exchanges make up a permutation."""
    order, count = permutation.tolist(), 0
    for n in np.flatnonzero(permutation != np.arange(len(order))).tolist():
        while (target := order[n]) != n:
            order[n], order[target], count = order[target], target, count + 1
    return count
