"""A model's equations F(z, E) = 0 for one delay d: one for each wave, or for each finite block.

Every delay in the model is a whole multiple of one unit, so that E = exp(−z·unit) enters in
powers. On the unit circle, Ē = 1/E. So F(z, E) and its conjugate F̄(−z, 1/E) vanish together at a
crossing, and eliminating E leaves an equation for the frequencies alone.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from flint import acb, acb_poly, fmpq
from scipy.linalg import block_diag

from bullwhip._analysis.algebra.polynomials import Poly, collect, ring, univariate
from bullwhip._analysis.numeric.characteristic_matrix import CharacteristicMatrix
from bullwhip._analysis.numeric.irreducible_blocks import Blocks, moving_unknowns
from bullwhip._analysis.waves.characteristic_polynomial import (
    FIRST_GENERATOR,
    W,
    Z,
    linearised,
    rounded,
)
from bullwhip._base.numbers import Array
from bullwhip._model.core.point import Point
from bullwhip._model.expressions.exact_values import precision
from bullwhip._model.sites.lattice import Lattice

from .crossings import Mode, RootCount, Uncountable, count_roots

E = 2  # the position of exp(−z·unit), after z and w

_HIGHEST_POWER = 12  # of E. The cost of eliminating it rises steeply.
_WHOLE_MULTIPLE = 1e-14  # the relative rounding of a ratio of two delays
_BITS = 192  # Coefficients cancel as k → 0, and must still have a float's digits.
# Rounding moves a multiple root off the axis. This is generous, since a frequency too many only
# costs an evaluation.
_NEARLY_REAL = 1e-3
_LARGEST_MATRIX = 1300  # rows of the matrix for a block's frequencies: a few seconds' work
# Shares of a block's norm. Below them, a simple root and a split multiple one are taken for 0.
_ZERO_ROOT, _ZERO_FREQUENCY = 1e-11, 1e-6


def common_unit(delays: Array) -> float:
    """The longest time of which all delays are whole multiples."""
    longest = float(delays.max(initial=0))
    if not longest:
        return 1.0
    shares = np.unique(delays) / longest
    fractions = [Fraction(share).limit_denominator(_HIGHEST_POWER) for share in shares.tolist()]
    power = math.lcm(*(fraction.denominator for fraction in fractions))
    error = np.abs(shares - np.array(fractions, float)).max()
    if power > _HIGHEST_POWER or error > _WHOLE_MULTIPLE:
        raise Uncountable
    return longest / power


class WaveModes:
    """The dispersion relation as a polynomial in z, w = exp(ik) and E, from a point with any d."""

    def __init__(self, point: Point) -> None:
        form = linearised(point).active
        delays = point.floats(form.delays)
        self.unit = common_unit(delays)
        multiples = np.rint(delays / self.unit).astype(int).tolist()
        values = point.accurate(form.generators[: form.lags.start - FIRST_GENERATOR])
        terms: dict[tuple[int, int, int], fmpq] = defaultdict(fmpq)
        for powers, coefficient in form.with_values(dict(enumerate(map(rounded, values)))).terms():
            power = sum(powers[n] * m for n, m in zip(form.lags, multiples, strict=True))
            terms[powers[Z], powers[W], power] += coefficient
        poly = ring(3).from_dict(terms)
        self.width = int(poly.degrees()[W])
        self._factors = _factors(poly)
        # The relation often splits further where w is real.
        self._real_waves = {fmpq(n, 2): _factors(poly.subs({W: (-1) ** n})) for n in (0, 1)}

    def at(self, turn: fmpq) -> tuple[RootCount, float]:
        """The count for k = 2π·turn, and how far its nearest complex frequency is from real."""
        with precision(_BITS):
            w = acb(2 * turn).exp_pi_i()
            found = [factor.mode(w) for factor in self._real_waves.get(turn, self._factors)]
        count = RootCount.total(count_roots(mode) for mode, _ in found)
        return count, min((distance for _, distance in found), default=1.0)


def _factors(poly: Poly) -> list[_Factor]:
    """The distinct irreducible factors that have roots z."""
    return [_Factor(factor) for factor, _ in poly.factor()[1] if factor.degrees()[Z]]


class _Factor:
    """One factor F(z, w, E) of the relation, with the resultant that is free of E."""

    def __init__(self, poly: Poly) -> None:
        _, width, power = poly.degrees()
        conjugate = poly.context().from_dict(
            {(j, width - l, power - m): c * (-1) ** j for (j, l, m), c in poly.terms()}
        )
        self.whole = _Coefficients(poly)
        self.undelayed = _Coefficients(poly.subs({E: 1}))
        self.resultant = _Coefficients(poly.resultant(conjugate, E)) if power else None

    def mode(self, w: acb) -> tuple[Mode, float]:
        """The equation of one wave, and the least |Im ω / ω| among its complex frequencies."""
        table = self.whole.at(w)
        idle = int(table.any(axis=1).argmax())  # roots z = 0 that E has no part in
        roots = _roots(self.undelayed.at(w)[idle:, 0])
        zeros = int((roots == 0).sum())
        if zeros > 1:
            raise Uncountable
        omega = np.zeros(0, complex)
        if self.resultant is not None:
            omega = _roots(self.resultant.at(w)[:, 0]) / 1j
        omega = omega[omega != 0]
        distances = np.abs(omega.imag / omega)
        is_real = distances < _NEARLY_REAL

        def delay_factors(frequency: float) -> Array:
            return _roots((1j * frequency) ** np.arange(len(table)) @ table)

        mode = Mode(omega[is_real].real, delay_factors, roots[roots != 0], bool(zeros))
        return mode, float(distances[~is_real].min(initial=1))


class _Coefficients:
    """The coefficients of the powers of z and E, as polynomials in w."""

    def __init__(self, poly: Poly) -> None:
        degrees = poly.degrees()
        self.shape = int(degrees[Z]) + 1, int(degrees[E]) + 1
        with precision(_BITS):
            self.parts = {
                (int(j), int(m)): acb_poly(univariate(part, W))
                for (j, m), part in collect(poly, [Z, E]).items()
            }

    def at(self, w: acb) -> Array:
        """By power of z and of E. One that may be 0 is exactly 0."""
        table = np.zeros(self.shape, complex)
        for powers, part in self.parts.items():
            value = part(w)
            if not value.contains(0):
                table[powers] = complex(value)
        if not np.isfinite(table).all():
            raise Uncountable
        return table


def _roots(rising: Array) -> Array:
    """The roots of a polynomial whose coefficients start with the constant."""
    if len(rising) == 2 and rising[1]:  # The usual case, and far quicker.
        return -rising[:1] / rising[1]
    return np.roots(rising[::-1])


class BlockModes:
    """The distinct irreducible blocks of a finite system with any d."""

    def __init__(self, sites: Lattice) -> None:
        blocks = Blocks(sites.linear().entries, moving_unknowns(sites))
        self.unit = common_unit(blocks.inner.delays)
        self.batches = list(blocks.distinct_matrices(blocks.active))

    def __iter__(self) -> Iterator[RootCount]:
        for batch in reversed(self.batches):  # One that is too large should be met first.
            for system in range(len(batch)):
                yield count_roots(_block_mode(batch.only(system), self.unit))


def _block_mode(block: CharacteristicMatrix, unit: float) -> Mode:
    """A block as a feedback loop: 1/E is an eigenvalue of G(z) = C (z − A)⁻¹ B + D."""
    signals = len(block.delayed_unknowns) * round(block.longest[0] / unit)
    if 2 * max(signals, 1) * max(signals, block.size) > _LARGEST_MATRIX:
        raise Uncountable
    if (block.values[block.rows != block.columns] != 0).any():
        block = block.balanced()
    a, b, c, d = _feedback_loop(block, unit)
    norm = block.norm[0]

    def delay_factors(omega: float) -> Array:
        gain = c @ np.linalg.solve(1j * omega * np.eye(len(a)) - a, b) + d
        gains = np.linalg.eigvals(gain)
        return 1 / gains[gains != 0]

    roots = np.linalg.eigvals(a + b @ np.linalg.solve(np.eye(signals) - d, c))
    is_zero = np.abs(roots) <= _ZERO_ROOT * norm
    if (np.abs(roots) <= _ZERO_FREQUENCY * norm).sum() > is_zero.any():
        raise Uncountable
    z = _unit_gain_roots(a, b, c, d)
    z = z[np.abs(z) > _ZERO_FREQUENCY * norm]
    is_frequency = np.abs(z.real) < _NEARLY_REAL * np.abs(z)
    return Mode(z[is_frequency].imag, delay_factors, roots[~is_zero], bool(is_zero.any()))


def _feedback_loop(block: CharacteristicMatrix, unit: float) -> tuple[Array, Array, Array, Array]:
    """z x = A x + B y and y = E (C x + D y), where y lists the delayed x times E, E², …."""
    multiples = np.rint(block.delays[0] / unit).astype(int)
    matrices = np.zeros((multiples.max() + 1, block.size, block.size))
    np.add.at(matrices, (multiples, block.rows[0], block.columns[0]), block.values[0])
    delayed = block.delayed_unknowns
    b = matrices[1:, :, delayed].transpose(1, 0, 2).reshape(block.size, -1)
    signals = b.shape[1]
    c = np.zeros((signals, block.size))
    c[np.arange(len(delayed)), delayed] = 1
    return matrices[0], b, c, np.eye(signals, k=-len(delayed))


def _unit_gain_roots(a: Array, b: Array, c: Array, d: Array) -> Array:
    """The z at which an eigenvalue of G(z) times one of G(−z) is 1, as it is at a crossing.

    They are the poles of the loop that G(z) ⊗ 1 and 1 ⊗ G(−z) close with each other.
    """
    if not d.size:
        return np.zeros(0, complex)
    one = np.eye(len(d))

    def both(forward: Array, backward: Array) -> Array:
        return block_diag(np.kron(forward, one), np.kron(one, backward))

    half = d.size
    outputs = np.roll(both(c, -c), half, axis=0)  # Each one's output is the other's input.
    feedthrough = np.roll(both(d, d), half, axis=0)
    inputs = np.linalg.solve(np.eye(2 * half) - feedthrough, outputs)
    return np.linalg.eigvals(both(a, -a) + both(b, b) @ inputs)
