"""T(z) x = b for any finite system, block after block, for many z and b at once.

Each block carries a scale of its own, so that x may leave the range of a float from one block to
the next. The cost grows with the number of entries.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import bicgstab

from bullwhip._base.errors import BullwhipError
from bullwhip._base.numbers import Array
from bullwhip._model.sites.delayed_matrix import Entries

from .characteristic_matrix import DENSE, Pencil, factorised
from .irreducible_blocks import Blocks, runs, selected

_NOTHING = -1e300  # the scale of a block that no drive reaches


class _Stage(NamedTuple):
    """Blocks of one size that do not read each other."""

    unknowns: Array  # by block and place
    pencil: Pencil
    reads: Entries  # with the rows counted along `unknowns`, in rising order


class Cascade:
    def __init__(self, entries: Entries, moving: Array, fields: int) -> None:
        self.blocks, self.moving, self.fields = Blocks(entries, moving), moving, fields
        self.entries = selected(entries, moving[entries.rows])

    @cached_property
    def _stages(self) -> list[_Stage]:
        blocks, entries = self.blocks, self.entries
        keys = blocks.levels * (blocks.sizes.max() + 1) + blocks.sizes
        outer = selected(entries, blocks.labels[entries.rows] != blocks.labels[entries.columns])
        groups = [blocks.active[group] for group in runs(keys[blocks.active])]
        unknowns = [blocks.unknowns(group) for group in groups]
        order = np.concatenate([part.ravel() for part in unknowns])
        rank = np.zeros(len(self.moving), int)
        rank[order] = np.arange(len(order))
        outer = selected(outer._replace(rows=rank[outer.rows]), np.argsort(rank[outer.rows]))
        starts = np.cumsum([0, *(part.size for part in unknowns)])
        cuts, stages = np.searchsorted(outer.rows, starts), []
        for n, group in enumerate(groups):
            reads = Entries(*(part[cuts[n] : cuts[n + 1]] for part in outer))
            reads = reads._replace(rows=reads.rows - starts[n])
            stages.append(_Stage(unknowns[n], blocks.pencil(group), reads))
        return stages

    def log_moduli(self, z: Array, drives: Array) -> Array:
        """ln |x| by column, z and drive. A drive sets an input, or adds to an unknown's d/dt."""
        shape = len(self.moving), len(z), drives.shape[1]
        x = np.array(np.broadcast_to(drives[:, None], shape), complex)
        scales = np.where(x != 0, 0, _NOTHING)
        with np.errstate(all="ignore"):
            for stage in self._stages:
                self._advance(stage, z, x, scales)
            return np.log(np.abs(x)) + scales

    def _advance(self, stage: _Stage, z: Array, x: Array, scales: Array) -> None:
        unknowns, pencil, (rows, columns, values, delays) = stage
        scale, source = scales[unknowns].max(axis=1), x[unknowns]
        if rows.size:
            owners, read = rows // pencil.size, scales[columns]
            firsts = np.flatnonzero(np.append(True, owners[1:] != owners[:-1]))
            readers = owners[firsts]
            scale[readers] = np.maximum(scale[readers], np.maximum.reduceat(read, firsts))
            if source.any():
                source *= np.exp(-np.maximum(scale, 0))[:, None]
            terms = x[columns] * (np.exp(read - scale[owners]) * values[:, None, None])
            if delays.any():
                terms *= _lags(delays, z)[..., None]
            firsts = np.flatnonzero(np.append(True, rows[1:] != rows[:-1]))
            source.reshape(-1, *x.shape[1:])[rows[firsts]] += np.add.reduceat(terms, firsts)
        if pencil.size <= DENSE:
            solution = _solve_small(pencil, z, source)
        else:
            solution = np.array(
                [
                    _solve_large(pencil[np.array([n])], z, source[n], unknowns[n] // self.fields)
                    for n in range(len(pencil))
                ]
            )
        size = np.abs(solution).max(axis=1)
        x[unknowns] = solution * (1 / np.maximum(size, 1e-300))[:, None]
        scales[unknowns] = np.maximum(scale + np.log(np.maximum(size, 1e-300)), _NOTHING)[:, None]
        scales[unknowns] += np.where(size > 0, 0, _NOTHING)[:, None]


def _lags(delays: Array, z: Array) -> Array:
    """exp(−z d), with z along a new last axis."""
    distinct, which = np.unique(delays, return_inverse=True)
    return np.exp(-np.multiply.outer(distinct, z))[which.reshape(delays.shape)]


def _solve_small(pencil: Pencil, z: Array, source: Array) -> Array:
    """`source` and the result run over member, place, z and drive."""
    n, members = pencil.size, np.arange(len(pencil))
    terms = pencil.values[..., None] * (_lags(pencil.delays, z) if pencil.delays.any() else 1)
    matrix = np.zeros((len(pencil), n * n, terms.shape[-1]), terms.dtype)
    for places, term in zip(
        (pencil.rows * n + pencil.columns).T, terms.swapaxes(0, 1), strict=True
    ):
        matrix[members, places] -= term
    if n == 1:
        return source / (z + matrix)[..., None]
    if n == 2:  # The usual supplier, and ten times as fast as LAPACK.
        a, b, c, d = matrix.swapaxes(0, 1)[..., None]
        a, d, (first, second) = a + z[:, None], d + z[:, None], source.swapaxes(0, 1)
        inverse = 1 / (a * d - b * c)
        return np.stack([(d * first - b * second) * inverse, (a * second - c * first) * inverse], 1)
    matrix = matrix.swapaxes(1, 2).reshape(len(pencil), -1, n, n) + z[:, None, None] * np.eye(n)
    return np.linalg.solve(matrix, source.swapaxes(1, 2)).swapaxes(1, 2)


def _solve_large(pencil: Pencil, z: Array, source: Array, sites: Array) -> Array:
    solution = np.zeros_like(source)
    direct = pencil.is_banded or pencil.size < 1000
    for n in np.flatnonzero(source.any(axis=(0, 2))):
        matrix = pencil.matrix(0, z[n])
        few = not direct and (source.shape[2] < 20 or not pencil.is_affordable)
        if few and (found := _iterate(matrix.tocsr(), source[:, n], sites)) is not None:
            solution[:, n] = found
        elif pencil.is_affordable:
            solution[:, n] = factorised(matrix).solve(source[:, n])
        else:
            solution[:, n] = np.nan
        if not np.isfinite(solution[:, n]).all():
            raise BullwhipError(
                f"{len(set(sites.tolist())):,} sites all feed back on each other, and at omega = "
                f"{z[n].imag:.4g} their gains span too wide a range to be solved for together. "
                "Use fewer sites, or simulate()."
            )
    return solution


def _iterate(matrix: sparse.csr_array, sources: Array, sites: Array) -> Array | None:
    """BiCGSTAB, repeated until each single equation holds, so that small gains are right too."""
    inverse = _site_inverse(matrix, sites)
    solution, moduli = np.zeros_like(sources), abs(matrix)
    for x, source in zip(solution.T, sources.T, strict=True):
        for _ in range(30):
            residual, sizes = source - matrix @ x, moduli @ np.abs(x) + np.abs(source)
            wrong = np.abs(residual) > 1e-8 * sizes + 1e-250
            if not wrong.any():
                break
            # What is as good as rounding allows must not drown the rest.
            residual[np.abs(residual) < 1e-14 * sizes] = 0
            unit = np.abs(residual).max()
            step, failure = bicgstab(matrix, residual / unit, M=inverse, rtol=1e-11, maxiter=1000)
            if failure > 0:
                return None
            x += step * unit
        else:
            return None
    return solution


def _site_inverse(matrix: sparse.csr_array, sites: Array) -> sparse.csr_array:
    """The inverse of the part of the matrix that lies within the sites."""
    order = np.argsort(sites, kind="stable")
    _, firsts, site = np.unique(sites[order], return_index=True, return_inverse=True)
    site, place = site[np.argsort(order)], (np.arange(len(order)) - firsts[site])[np.argsort(order)]
    links, width = matrix.tocoo(), int(place.max()) + 1
    own = site[links.row] == site[links.col]
    squares = np.tile(np.eye(width, dtype=complex), (len(firsts), 1, 1))
    squares[site, place, place] = 0
    squares[site[links.row[own]], place[links.row[own]], place[links.col[own]]] = links.data[own]
    squares[np.linalg.det(squares) == 0] = np.eye(width)
    count, kept = np.arange(len(firsts) + 1), site * width + place
    return sparse.bsr_array((np.linalg.inv(squares), count[:-1], count)).tocsr()[kept][:, kept]
