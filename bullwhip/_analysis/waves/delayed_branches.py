"""The roots z(k) of a dispersion relation with delays, of which there are infinitely many."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp
from flint import acb, arb, fmpq

from bullwhip._analysis.numeric.characteristic_matrix import Pencil
from bullwhip._analysis.numeric.rightmost_roots import leading_roots, polished
from bullwhip._base.numbers import Array
from bullwhip._model.core.jacobian import bulk_slopes
from bullwhip._model.core.point import Point
from bullwhip._model.expressions.exact_values import precision, to_float
from bullwhip._model.expressions.parse import delay_of

from .branches import Branches, by_real_part, moduli_of_roots
from .characteristic_polynomial import FIRST, W, Z, is_delayed, linearised, rounded


@dataclass(frozen=True, eq=False)
class Stencil:
    """What like sites read. Entry e has the slope `weights[e, l]` at `offsets[l]`."""

    size: int
    rows: Array
    columns: Array
    delays: Array
    offsets: Array
    weights: Array
    totals: Array  # over the offsets, without the rounding that would spoil a conservation law

    @classmethod
    def of(cls, point: Point) -> Stencil:
        law, entries = point.law, defaultdict(dict)  # type: ignore[var-annotated]
        for (name, place), slope in bulk_slopes(law).items():
            key = law.fields.index(name), law.fields.index(place.field), delay_of(place)
            entries[key][place.offset] = slope
        offsets = np.arange(-law.reach[0], law.reach[1] + 1)
        table = [[row.get(l, sp.S(0)) for l in offsets.tolist()] for row in entries.values()]
        rows, columns, delays = zip(*entries, strict=True)
        floats = point.floats
        weights = floats([slope for row in table for slope in row]).reshape(len(table), -1)
        totals = floats([sp.Add(*row) for row in table])
        places = np.array(rows), np.array(columns)
        return cls(len(law.fields), *places, floats(delays), offsets, weights, totals)

    def pencil(self, logs: Array, conserved: int = 0) -> Pencil:
        """One member for each pattern δ ∝ w^j, given by ln w."""
        values = self.totals + np.expm1(np.outer(logs, self.offsets)) @ self.weights.T
        rows, columns, delays, _ = np.broadcast_arrays(self.rows, self.columns, self.delays, values)
        if not values.all():
            # What lies on no loop is not in the determinant, yet its exp(−z d) could overflow.
            linked = np.tile(np.eye(self.size), (len(values), 1, 1))
            np.add.at(linked, (np.indices(values.shape)[0], rows, columns), values != 0)
            reached = np.linalg.matrix_power(linked, self.size) > 0
            values = values * reached[:, self.columns, self.rows]
        return Pencil(self.size, rows, columns, values, np.where(values != 0, delays, 0), conserved)


class DelayedBranches:
    """Like `Branches`. The relation is Σ coefficients · z^powers · exp(ik shifts − z lags) = 0."""

    def __init__(self, point: Point) -> None:
        self.idle, self.stencil = linearised(point).idle, Stencil.of(point)
        form, self.count = linearised(point).active, len(point.law.fields) - self.idle
        self.shift, self.conserved = form.shift, form.conserved
        fixed = [n for n in range(len(form.generators)) if FIRST + n not in form.lags]
        values = point.sharp([form.generators[n] for n in fixed])
        poly = form.fixing(dict(zip(fixed, map(rounded, values), strict=True)))
        delays = [rounded(value) for value in point.sharp(form.delays)]
        self._exact: dict[tuple[int, int, fmpq], fmpq] = defaultdict(fmpq)
        for powers, coefficient in poly.terms():
            lag = sum((powers[n] * d for n, d in zip(form.lags, delays, strict=True)), fmpq(0))
            key = int(powers[Z]), int(powers[W]) - form.shift, lag
            self._exact[key] += coefficient / poly.leading_coefficient()
        self.powers, self.shifts, self.lags, self.coefficients = np.array(
            [(j, l, to_float(lag), to_float(c)) for (j, l, lag), c in self._exact.items()]
        ).T
        self.offsets = np.arange(int(poly.degrees()[W]) + 1) - form.shift

    @cached_property
    def scale(self) -> float:
        """No root with Re z ≥ 0 is larger than twice this."""
        sizes = np.bincount(self.powers.astype(int), np.abs(self.coefficients))[:-1]
        return float((sizes ** (1 / np.arange(self.count, 0, -1))).max())

    def pencil(self, k: Array) -> Pencil:
        return self.stencil.pencil(1j * k, self.idle)

    def roots(self, k: Array) -> Array:
        """The rightmost roots for each k of a flat array. NaN where they cannot be confirmed."""
        return by_real_part(np.pad(self._rightmost(k, self.count), [(0, 0), (0, self.idle)]))

    def leading(self, k: Array) -> Array:
        """Without the branches that are idle."""
        # Of two roots that are all but level, floats may put the wrong one first.
        return by_real_part(self._rightmost(k, 2 if self.conserved > 1 else 1))[:, 0]

    def _rightmost(self, k: Array, count: int) -> Array:
        return self._sharpened(k, leading_roots(self.pencil(k), count))

    def follow(self, k: Array, root: complex) -> Array:
        """The branch through a root, at wave numbers close to its own."""
        return self._sharpened(k, polished(self.pencil(k), np.full((len(k), 1), root)))[:, 0]

    def terms(self, k: Array | float, z: Array | complex) -> Array:
        """Each term of the relation without its power of z, along a new last axis."""
        phases = 1j * np.multiply.outer(k, self.shifts) - np.multiply.outer(z, self.lags)
        return self.coefficients * np.exp(phases)

    def gradient(self, k: Array, z: Array) -> tuple[Array, Array, Array]:
        """The relation's left side, and its derivatives by z and by k."""
        bare = self.terms(k, z)
        full = bare * z[:, None] ** self.powers
        lowered = bare * z[:, None] ** np.maximum(self.powers - 1, 0)
        return full.sum(axis=1), lowered @ self.powers - full @ self.lags, 1j * full @ self.shifts

    def slope(self, k: float, root: complex) -> complex:
        """dz/dk along the branch through a root."""
        _, [along_z], [along_k] = self.gradient(np.array([k]), np.array([root]))
        return complex(-along_k / along_z) if abs(along_z) > 0 else complex(np.nan, np.nan)

    def spatial_roots(self, z: complex) -> Array:
        """The moduli of all w with δ ∝ w^j exp(zt), in rising order. Missing ones are infinite."""
        coefficients = np.zeros(len(self.offsets), complex)
        terms = self.terms(0.0, z) * z**self.powers
        np.add.at(coefficients, self.shifts.astype(int) + self.shift, terms)
        return moduli_of_roots(coefficients)

    def _sharpened(self, k: Array, roots: Array) -> Array:
        """Polish at high precision wherever floats leave Re z in doubt, as they do for k → 0."""
        size = np.abs(roots) + self.stencil.pencil(np.array([1j])).box(0)[1]
        for n, m in zip(*np.nonzero(np.abs(roots.real) < 1e-6 * size), strict=True):
            roots[n, m] = self._polished(float(k[n]), complex(roots[n, m]))
        return roots

    def _polished(self, k: float, rough: complex) -> complex:
        bits = 256 + (4 * max(0, -int(np.log2(abs(k)))) if k else 0)
        with precision(bits):
            phase, z = acb(0, arb.pi() if abs(k) == np.pi else k), acb(rough)
            terms = [(c * (phase * l).exp(), j, d) for (j, l, d), c in self._exact.items()]
            for _ in range(bits):
                parts = [(c * (-z * d).exp(), j, d) for c, j, d in terms]
                value = sum((c * z**j for c, j, _ in parts), acb(0))
                step = value / sum(c * (j * z ** max(j - 1, 0) - d * z**j) for c, j, d in parts)
                if not step.is_finite() or step.contains(0):
                    break
                z = (z - step).mid()
                if abs(step) < abs(z.real) * 1e-17:
                    break
            zero = arb(abs(rough) or self.scale) * arb(2) ** (-bits // 2 + 8)
            return complex(*(float(x) if abs(x) > zero else 0.0 for x in (z.real, z.imag)))


AnyBranches = Branches | DelayedBranches


def branches_of(point: Point) -> AnyBranches:
    return DelayedBranches(point) if is_delayed(point) else Branches.of(point)
