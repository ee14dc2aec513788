"""The roots z(k) of the dispersion relation, in numbers."""

from __future__ import annotations

import numpy as np
from flint import acb, acb_poly, arb

from bullwhip._analysis.algebra.polynomials import Poly, by_power, univariate
from bullwhip._base.errors import BullwhipError
from bullwhip._base.numbers import Array
from bullwhip._model.core.point import Point
from bullwhip._model.expressions.exact_values import precision, to_float

from .characteristic_polynomial import W, Z, generator_values, linearised


def by_real_part(roots: Array) -> Array:
    """Each row from the right. Equal real parts, as at k = π, differ by rounding alone."""
    order = np.argsort(-(roots.real + 1e-13 * np.abs(roots.real) * np.sign(roots.imag)), axis=1)
    return np.take_along_axis(roots, order, axis=1)


def moduli_of_roots(coefficients: Array) -> Array:
    moduli = np.sort(np.abs(np.roots(coefficients[::-1])))
    return np.append(moduli, np.full(len(coefficients) - 1 - len(moduli), np.inf))


class Branches:
    """Solves in floats, and again at high precision wherever floats leave Re z in doubt."""

    def __init__(self, poly: Poly, shift: int) -> None:
        parts = by_power(poly, Z)
        self.count, self.shift = max(parts), shift
        leading = parts[self.count].leading_coefficient()
        self._exact = [
            univariate(parts.get(j, 0 * poly) / leading, W) for j in range(self.count + 1)
        ]
        # coefficients[j, n] multiplies z^j exp(ik offsets[n])
        self.offsets = np.arange(max(map(len, self._exact))) - shift
        self.coefficients = np.zeros((self.count + 1, len(self.offsets)))
        for row, exact in zip(self.coefficients, self._exact, strict=True):
            row[: len(exact)] = [to_float(value) for value in exact.coeffs()]
        if not np.abs(self.coefficients).max() < 1e150:
            raise BullwhipError(
                "A slope at the steady state is too large for a float. Choose other units, or "
                "check the parameter values."
            )
        sizes = np.abs(self.coefficients[:-1]).sum(axis=1) ** (1 / np.arange(self.count, 0, -1))
        self.scale = float(sizes.max())  # No root is larger than twice this.

    @classmethod
    def of(cls, point: Point) -> Branches:
        form = linearised(point)
        return cls(form.near(generator_values(point, form)), form.shift)

    def roots(self, k: Array) -> Array:
        """All roots for each k of a flat array, largest real part first."""
        companion = np.zeros((len(k), self.count, self.count), complex)
        companion[:, 1:, :-1] = np.eye(self.count - 1)
        companion[:, :, -1] = -self._in_z(k)[:, :-1]
        roots = np.linalg.eigvals(companion)
        # The textbook roots cancel as k → 0, where the sign of Re z decides stability.
        for n in np.flatnonzero((self._error(k, roots) > 1e-9 * np.abs(roots.real)).any(axis=1)):
            roots[n] = self._polished(float(k[n]), roots[n])
        return by_real_part(roots)

    def leading(self, k: Array) -> Array:
        return self.roots(k)[:, 0]

    def slope(self, k: float, root: complex) -> complex:
        """dz/dk along the branch through a root."""
        at = np.array([k])
        along_z = self._derivative(at, np.array([[root]]))[0, 0]
        along_k = np.polynomial.polynomial.polyval(root, self._in_z(at, 1j * self.offsets)[0])
        return complex(-along_k / along_z) if abs(along_z) > 0 else complex(np.nan, np.nan)

    def spatial_roots(self, z: complex) -> Array:
        """The moduli of all w with δ ∝ w^j exp(zt), in rising order. Missing ones are infinite."""
        return moduli_of_roots(np.asarray(np.polynomial.polynomial.polyval(z, self.coefficients)))

    def _in_z(self, k: Array, weights: Array | float = 1.0) -> Array:
        return np.einsum(
            "kn,jn->kj", weights * np.exp(1j * np.outer(k, self.offsets)), self.coefficients
        )

    def _derivative(self, k: Array, roots: Array) -> Array:
        powers = np.arange(1, self.count + 1)
        return (self._in_z(k)[:, None, 1:] * powers * roots[:, :, None] ** (powers - 1)).sum(axis=2)

    def _error(self, k: Array, roots: Array) -> Array:
        """How far rounding may have moved each root."""
        sizes = np.polynomial.polynomial.polyval(
            np.abs(roots), np.abs(self.coefficients).sum(axis=1)
        )
        with np.errstate(all="ignore"):
            return 1e-15 * (self.scale + np.nan_to_num(sizes / np.abs(self._derivative(k, roots))))

    def _polished(self, k: float, rough: Array) -> list[complex]:
        """Weierstrass's iteration. Unlike FLINT's own solver, it copes with repeated roots."""
        tiniest = np.abs(self.coefficients[self.coefficients != 0]).min() / max(self.scale, 1)
        bits = 256 + 2 * self.count * max(0, -int(np.log2(max(tiniest, 1e-300))))
        bits += 4 * max(0, -int(np.log2(abs(k)))) if k else 0
        with precision(bits):
            wave = acb(0, arb.pi() if abs(k) == np.pi else k).exp()
            coefficients = [(acb_poly(row)(wave) / wave**self.shift).mid() for row in self._exact]
            poly, floor = acb_poly(coefficients), arb(self.scale) * arb(2) ** (40 - bits)
            roots = [acb(r + 1e-13 * self.scale * (0.4 + 0.9j) ** n) for n, r in enumerate(rough)]
            for _ in range(bits if self.scale else 0):
                moved = False
                for n, root in enumerate(roots):
                    step = poly(root)
                    for other in roots[:n] + roots[n + 1 :]:
                        step /= root - other
                    if step.is_finite() and not step.contains(0):
                        roots[n] = (root - step).mid()
                        moved |= abs(step) > floor + abs(root.real) * 1e-20
                if not moved:
                    break
            zero = arb(self.scale) * arb(2) ** (-bits // 2 + 8)
            return [
                complex(*(float(x) if abs(x) > zero else 0.0 for x in (r.real, r.imag)))
                for r in roots
            ]
