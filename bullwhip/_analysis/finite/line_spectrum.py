"""The rightmost eigenvalue of an open chain.

The Jacobian is so far from normal that a dense solver's rounding moves its eigenvalues visibly.
So it is split into its irreducible blocks. Small ones, which is all of them where a stencil looks
one way, are solved from their exact characteristic polynomials. For a very large one, eigenvalues
of a shorter chain are followed as its length doubles, by inverse iteration on the banded matrix,
scaled so that the wanted eigenvalue is well conditioned.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from flint import fmpq, fmpq_mat, fmpq_poly
from scipy.sparse.csgraph import connected_components

from bullwhip._analysis.algebra.polynomials import ring
from bullwhip._analysis.numeric.outcomes import MARGINAL, STABLE, UNDECIDED, UNSTABLE, worst
from bullwhip._analysis.numeric.rightmost_roots import largest_eigenvalues
from bullwhip._analysis.waves.branches import Branches
from bullwhip._analysis.waves.verdict import Criterion
from bullwhip._base.numbers import Array
from bullwhip._model.core.point import Point
from bullwhip._model.core.topology import Line
from bullwhip._model.expressions.exact_values import Value, precision, to_float

from .line_matrix import LinearLine

EXACT_SIZE = 80  # unknowns in a block that is solved exactly


class Spectrum(NamedTuple):
    """`root` is the rightmost one or, where there are `bounds` on its real part, an estimate."""

    verdict: str
    exact: bool
    root: complex
    bounds: tuple[float, float] | None = None


def exact_spectrum(point: Point, line: Line) -> Spectrum | None:
    """None if a block is too large for that."""
    system = LinearLine.of(point, line.u)
    blocks = _blocks(system)
    if any(len(block) > _exact_size(point) for block in blocks):
        return None
    matrices = [system.exact_block(block) for block in blocks]
    if moving := system.moving:
        matrices.append([[system.end.get((a, b, None), fmpq(0)) for b in moving] for a in moving])
    parts = [_solve_exactly(matrix) for matrix in matrices]
    verdict = worst(part.verdict for part in parts)
    proofs = [part.exact for part in parts if verdict != UNSTABLE or part.verdict == UNSTABLE]
    root = max((part.root for part in parts), key=lambda z: z.real)
    return Spectrum(verdict, any(proofs) if verdict == UNSTABLE else all(proofs), root)


def _exact_size(point: Point) -> int:
    """A chain to start from must be a few stencils long."""
    return max(EXACT_SIZE, min(3 * sum(point.law.reach) * len(point.law.fields), 3 * EXACT_SIZE))


def _blocks(system: LinearLine) -> list[Array]:
    """The unknowns of each irreducible block. Of blocks that repeat along the chain, one."""
    _, labels = connected_components(system.jacobian, connection="strong")
    order = np.argsort(labels, kind="stable")
    distinct = {}
    for block in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        sites = (block // system.fields + 1).tolist()
        shape = (block - (sites[0] - 1) * system.fields).tobytes()
        distinct[shape, sites[0] if system.special.keys() & sites else None] = block
    return list(distinct.values())


def _characteristic(matrix: list[list[Value]]) -> fmpq_poly:
    def short(value: Value) -> fmpq:
        """Irrational entries to a float's precision, which within the band does no harm."""
        return value if isinstance(value, fmpq) else fmpq(*to_float(value).as_integer_ratio())

    return fmpq_mat([[short(value) for value in row] for row in matrix]).charpoly()


def _roots(poly: fmpq_poly, bits: int = 64) -> list:
    with precision(bits):
        return [root for root, _ in poly.numer().complex_roots()]


def _solve_exactly(matrix: list[list[Value]]) -> Spectrum:
    poly = _characteristic(matrix)
    roots = _roots(poly)
    best = max(roots, key=lambda root: root.real.mid())
    root = complex(to_float(best.real), to_float(best.imag))
    if not all(isinstance(value, fmpq) for row in matrix for value in row):
        return _numerical(root, 1e-11 * min(abs(root), 1e3 * max(abs(complex(r)) for r in roots)))
    if any(r.real > 0 for r in roots):
        return Spectrum(UNSTABLE, True, root)
    if all(r.real < 0 for r in roots):
        return Spectrum(STABLE, True, root)
    verdict = Criterion(ring(2).from_dict({(n, 0): c for n, c in enumerate(poly) if c}), 0).uniform
    return Spectrum(verdict, True, 1j * root.imag if verdict == MARGINAL else root)


def _numerical(root: complex, error: float) -> Spectrum:
    verdict = UNDECIDED if abs(root.real) <= error else UNSTABLE if root.real > 0 else STABLE
    return Spectrum(verdict, False, root)


def followed(point: Point, root: complex, short: int, u: int) -> Spectrum | None:
    """From the rightmost root of a shorter chain, as its length doubles. None if it gets lost.

    Other stretches of the spectrum run along, in case they overtake it.
    """
    branches, shortest = Branches.of(point), _exact_size(point) // len(point.law.fields)
    system = LinearLine.of(point, shortest)
    poly = _characteristic(system.exact_block(np.arange(system.size)))
    seeds = np.array([seed for seed in map(complex, _roots(poly)) if seed.imag >= 0])
    neighbours = np.argsort(np.abs(seeds[:, None] - seeds), axis=1)[:, :3]
    tips = seeds[seeds.real >= seeds.real[neighbours].max(axis=1)]
    rivals, size = tips[np.argsort(-tips.real)][:6].tolist(), shortest
    while size < u:
        size = min(2 * size, short if size < short else u)
        system = LinearLine.of(point, size)
        leader = _climb(system, branches, root) if size > short else root
        if leader is None:
            return None
        # A rival that trails by more than it can still move is out of the race.
        climbed = ((_climb(system, branches, old), old) for old in rivals)
        rivals = [
            new
            for new, old in climbed
            if new is not None and (size <= short or leader.real - new.real <= 10 * abs(new - old))
        ]
        root = max([leader, *rivals], key=lambda z: z.real) if size > short else root
    return _numerical(root, 1e-11 * branches.scale)


def _climb(system: LinearLine, branches: Branches, start: complex) -> complex | None:
    """Move to the rightmost eigenvalue nearby, until there is none farther right."""
    root, first = start, True
    for _ in range(60):
        nearby = _nearest(system, branches, root)
        if nearby is None:
            return None
        best = complex(nearby[np.argmax(nearby.real)])
        if not first and best.real <= root.real + 1e-14 * branches.scale:
            return complex(nearby[np.argmin(np.abs(nearby - root))])
        root, first = best, False
    return None


def _nearest(system: LinearLine, branches: Branches, guess: complex) -> Array | None:
    # The ends admit `shift` waves from upstream. Between their ratios and the others' lies the
    # ratio of the eigenvector's envelope.
    moduli = np.concatenate([[0], branches.spatial_roots(guess), [np.inf]])
    ratio = float(np.sqrt(np.prod(np.clip(moduli[branches.shift : branches.shift + 2], 1e-6, 1e6))))
    # A little to the right, so that the known eigenvalue does not drown its neighbours.
    shift = guess + 0.1 * branches.scale / system.u**2
    resolvent = system.banded.resolvent(shift, ratio)
    if resolvent.singular:
        return np.array([shift])
    inverse = largest_eigenvalues(resolvent, system.size)
    return shift - 1 / inverse if len(inverse) else None
