"""Linear systems whose entries are polynomials, solved without fractions."""

from __future__ import annotations

from typing import NamedTuple

from flint import fmpq_mat

from bullwhip._analysis.algebra.polynomials import Poly
from bullwhip._base.errors import BullwhipError

# Pairs of terms that are multiplied. FLINT cannot be interrupted within one product, which may take
# about a second. What is left of an elimination may take about five.
_MOST_PAIRS, _MOST_PAIRS_LEFT = 30_000_000, 300_000_000


class Quotient(NamedTuple):
    """top / bottom."""

    top: Poly
    bottom: Poly

    def cancelled(self) -> Quotient:
        """In lowest terms."""
        common = self.top.gcd(self.bottom)
        return Quotient(self.top / common, self.bottom / common)


def product(a: Poly, b: Poly) -> Poly:
    """a · b, unless that would take long."""
    require_quick(len(a) * len(b), _MOST_PAIRS)
    return a * b


def require_quick(pairs: int, most: int) -> None:
    """Refuse a step with more than the `most` pairs of terms to multiply."""
    if pairs > most:
        raise BullwhipError(
            "The closed form would have many thousands of terms.",
            "Give more parameters a value, or ask for fewer suppliers.",
        )


def solved(matrix: list[list[Poly]], right: list[Poly]) -> tuple[Poly, list[Poly]]:
    """d and the y with matrix · y = d · right, where d is the determinant but for its sign.

    This is Bareiss's elimination, and then a substitution backwards. Each division is exact.
    """
    rows = [[*row, entry] for row, entry in zip(matrix, right, strict=True)]
    size, one = len(rows), right[0] ** 0
    if all(entry.is_constant() for row in rows for entry in row):
        return one, [one * x for x in _solved_in_numbers(rows)]
    previous = one
    for n in range(size):
        candidates = [m for m in range(n, size) if not rows[m][n].is_zero()]
        if not candidates:
            raise ZeroDivisionError("The matrix is singular.")
        shortest = min(candidates, key=lambda m: len(rows[m][n]))
        rows[n], rows[shortest] = rows[shortest], rows[n]
        pivot = rows[n]
        # The steps that remain take at least as long as this one, each for a smaller square.
        terms = sum(len(entry) for row in rows[n + 1 :] for entry in row[n + 1 :])
        require_quick(terms * len(pivot[n]) * (size - n), _MOST_PAIRS_LEFT)
        for row in rows[n + 1 :]:
            for column in range(n + 1, size + 1):
                cross = product(row[column], pivot[n]) - product(row[n], pivot[column])
                row[column] = cross / previous
        previous = pivot[n]
    solution = [0 * one] * size
    for n in reversed(range(size)):
        known = (product(rows[n][m], solution[m]) for m in range(n + 1, size))
        solution[n] = (product(previous, rows[n][size]) - sum(known, 0 * one)) / rows[n][n]
    return previous, solution


def _solved_in_numbers(rows: list[list[Poly]]) -> list:
    """FLINT's own solver is faster by far."""
    numbers = [[entry.leading_coefficient() for entry in row] for row in rows]
    matrix = fmpq_mat([row[:-1] for row in numbers])
    return list(matrix.solve(fmpq_mat([row[-1:] for row in numbers])).entries())
