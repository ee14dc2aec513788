"""A finite system's answer to a drive exp(iωt), in logarithms, at a cost linear in its links."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from bullwhip._analysis.numeric.banded_solver import Banded
from bullwhip._analysis.numeric.block_substitution import Cascade
from bullwhip._analysis.numeric.irreducible_blocks import moving_unknowns, selected
from bullwhip._analysis.waves.delayed_branches import AnyBranches, branches_of
from bullwhip._base.numbers import Array
from bullwhip._model.core.topology import Line
from bullwhip._model.core.uniformity import is_uniform
from bullwhip._model.sites.delayed_matrix import Entries
from bullwhip._model.sites.lattice import Lattice
from bullwhip._model.sites.signals import Target

_CELLS = 4_000_000  # unknowns times frequencies times drives in one pass


class Gains:
    """`prescribed` names the fields that signals set at site u+1, in place of their equations."""

    def __init__(self, sites: Lattice, prescribed: Collection[str]) -> None:
        self.sites, self.point, self.u = sites, sites.point, sites.u
        self.fields, self.entries = len(self.point.law.fields), sites.linear().entries
        self.size, self.moving = self.u * self.fields, moving_unknowns(sites)
        for n, name in enumerate(self.point.law.fields):
            self.moving[self.size + n] &= name not in prescribed

    def drive(self, target: Target) -> Array:
        """1 in each column of the linear system that the target acts on."""
        law, vector = self.point.law, np.zeros(len(self.moving))
        site = self.u if target.site is None else target.site - 1
        if target.name in law.fields:
            vector[site * self.fields + law.fields.index(target.name)] = 1
            return vector
        inputs = [symbol.name for symbol in law.inputs]
        row = vector.reshape(-1, self.u + 1)[self.fields + inputs.index(target.name)]
        if target.site is None:
            row[: self.u + (target.name not in law.noise)] = 1
        else:
            row[site] = 1
        return vector

    def logs(self, omega: Array, target: Target, apart: bool = False) -> Iterator[Array]:
        """ln |δ / drive| by frequency, site and field, for some frequencies at a time.

        The last site is u+1. With `apart`, each site has a drive of its own, and the squares add.
        """
        drive, shape = self.drive(target), (-1, self.u + 1, self.fields)
        is_long_line = isinstance(self.sites.topology, Line) and self.u > 50
        from_end = target.site is None and target.name in self.point.law.fields
        along_line = is_long_line and from_end and is_uniform(self.point, self.sites.topology)
        columns = np.flatnonzero(drive)
        cells = len(drive) * len(omega) * (len(columns) if apart else 1)
        for part in np.array_split(omega, min(len(omega), 1 + cells // _CELLS)):
            if along_line:
                yield np.reshape([self._along_line(1j * w, drive) for w in part], shape)
                continue
            drives = np.equal.outer(np.arange(len(drive)), columns) if apart else drive[:, None]
            logs = self._cascade.log_moduli(1j * part, drives)[: self.size + self.fields]
            with np.errstate(divide="ignore"):
                total = logsumexp(2 * logs, axis=2) / 2 if apart else logs[..., 0]
            yield total.T.reshape(shape)

    @cached_property
    def _cascade(self) -> Cascade:
        return Cascade(self.entries, self.moving, self.fields)

    @cached_property
    def _line(self) -> tuple[Banded, AnyBranches, tuple[Entries, Array], Entries]:
        """The chain, its waves, site u+1, and the entries by which the chain reads the outside."""
        inner = (self.entries.rows < self.size) & (self.entries.columns < self.size)
        banded = Banded(selected(self.entries, inner), self.size, self.fields)
        end = selected(self.entries, self.entries.rows >= self.size)
        read, columns = np.unique(
            np.append(self.size + np.arange(self.fields), end.columns), return_inverse=True
        )
        end = end._replace(rows=end.rows - self.size, columns=columns[self.fields :])
        outer = selected(self.entries, ~inner & (self.entries.rows < self.size))
        return banded, branches_of(self.point), (end, read), outer

    def _along_line(self, z: complex, drive: Array) -> Array:
        """For like sites in a row, one banded solve does, in units that follow the solution."""
        banded, branches, (end, read), outer = self._line
        outside, free = drive.astype(complex), np.flatnonzero(self.moving[read])
        if free.size:
            slopes = end.matrix((self.fields, len(read)), z).toarray()[free]
            outside[read[free]] = np.linalg.solve(
                z * np.eye(len(free)) - slopes[:, free], slopes @ drive[read]
            )
        source = np.zeros(self.size, complex)
        terms = outer.values * np.exp(-z * outer.delays) * outside[outer.columns]
        np.add.at(source, outer.rows, terms)
        driven = np.flatnonzero(source)
        origin = driven.max(initial=0) // self.fields

        # Upstream of the drive, the solution is dominated by the first ratio past those that the
        # upstream end admits. Where every site reads the market, it cannot fade.
        ratio = np.append(branches.spatial_roots(z), np.inf)[branches.shift]
        span = sum(self.point.law.reach) + 2
        if origin - driven.min(initial=origin * self.fields) // self.fields > span:
            ratio = min(ratio, 1)
        ratio = float(np.clip(ratio, 10 ** (-100 / span), 10 ** (100 / span)))
        source[driven] *= ratio ** (origin - driven // self.fields)
        solution = banded.resolvent(z, ratio)(source)
        with np.errstate(divide="ignore"):
            logs = np.log(np.abs(np.append(solution, outside[self.size : self.size + self.fields])))
        logs[: self.size] += np.log(ratio) * (np.arange(self.size) // self.fields - origin)
        return logs
