"""The rightmost characteristic roots: guessed by collocation, polished, and then counted."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from bullwhip._base.numbers import Array

from .argument_principle import UNKNOWN, count_roots, roots_around
from .characteristic_matrix import CharacteristicMatrix, factorised
from .collocation import collocated, collocated_size
from .growth import NO_ROOT, Growth, largest

BATCHED_SIZE = 100  # Up to this many unknowns, dense eigenvalues of many systems are cheap.

# Collocation. The order doubles until a count confirms the roots.
_ORDERS = (8, 16, 32, 64, 128, 256)
_LARGEST_GUESS = 800  # rows of a matrix whose eigenvalues serve as guesses, at a cubic cost
_GUESS_CELLS = 2_000_000  # entries of such matrices in one call, which bounds the memory
_SAMPLE_ROWS = 2000  # Rows of them in one round of a search. The rest is only counted.
_OFFERED = 4  # Candidates that are tried. The first may be spurious, and the second its conjugate.

# Newton's method. The sizes are relative to |z|, and to the scale of the rates for a root near 0.
_NEWTON_STEPS = 40  # enough for a double root too, whose error only halves in a step
_NUDGE = 1e-9  # separates equal guesses, and lets a real one reach a complex root
_CONVERGED, _CONVERGED_NEAR_ZERO = 1e-14, 1e-17  # A smaller step is lost in rounding.
_ACCEPTED, _ACCEPTED_NEAR_ZERO = 1e-5, 1e-14  # Rounding moves a triple root by ε^(1/3) ≈ 1e-5.
_DIFFERENCE = 1e-12  # the step for a large system's derivative, short of any neighbouring root

# The line of a count, left of the last root that is wanted.
_FARTHEST_LINE = 0.2  # Over the longest delay. Farther left, exp(−z d) brings ever more roots.
_SAME_RATE = 1e-4  # Roots closer than this part of that distance stay on one side of the line.

# Arnoldi's method. Its results are refined anyway, so a few restarts are enough.
_ARNOLDI_EIGENVALUES = 6
_ARNOLDI_VECTORS = 24
_ARNOLDI_RESTARTS = 6
_ARNOLDI_TOLERANCE = 1e-10
_ARNOLDI_OVERFLOW = 1e100  # Its inner products square the entries.

# The climb along a row of roots.
_CLIMB_DIFFERENCE = 1e-7  # of the norm. Near √ε, it balances truncation against rounding in T′.
_CLIMB_PROGRESS = 1e-5  # of that step. A smaller gain is rounding.
_CLIMB_WORK = 200_000  # unknowns times moves
_CLIMB_MOVES = 2, 20  # the fewest and the most

# The search for the largest Re z.
_RADII = (1e-10, 1e-7, 1e-4)  # of the scale. A double or triple root is known to fewer digits.
_WIDE_BERTH = 1e3  # the step from one of those radii to the next
_BERTHS_OF_AXIS = (1, 1e2, 1e3, 1e4, 1e6)  # A count fails close to a root, so its line retreats.
_BISECTIONS = 60  # more than a float has bits
_CUTS = (0.51, 0.8)  # Off centre, since roots often lie at round numbers. The second is a reserve.
# Determinants that may be taken, and the same times the unknowns. The verdict gets ten times as
# many as the digits of the rate.
_VERDICT_DETERMINANTS, _VERDICT_WORK = 300_000, 50_000_000
_RATE_DETERMINANTS, _RATE_WORK = 30_000, 5_000_000
_SPARSE_COST = 30  # of a general sparse determinant, roughly, in banded ones

_RESIDUAL_ROUNDING = 1e-15  # per unknown and relative to the matrix: a few units in the last place


def polished(characteristic: CharacteristicMatrix, guesses: Array) -> Array:
    """Newton's method from each system's row of guesses, with NaN where it does not settle.

    Aberth's correction keeps two guesses from settling on one root. The step from z is
    1 / ((ln det T)′(z) − Σ 1/(z − w)), where w runs over the other guesses.
    """
    scale = characteristic.box(0)[1][:, None]
    directions = (0.6 + 0.8j) ** np.arange(1, guesses.shape[1] + 1)  # No two are alike.
    roots = guesses + _NUDGE * (np.abs(guesses) + _NUDGE * scale) * directions
    steps = np.full(roots.shape, np.inf)
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            moving = np.nonzero(steps > _CONVERGED * np.abs(roots) + _CONVERGED_NEAR_ZERO * scale)
            systems = moving[0]
            if not systems.size:
                break
            z = roots[moving]
            difference = _DIFFERENCE * (np.abs(z) + scale[systems, 0])
            logs, slopes = characteristic.log_det(systems, z, difference)
            repulsion = 1 / (z[:, None] - roots[systems])
            step = 1 / (slopes - np.where(np.isfinite(repulsion), repulsion, 0).sum(axis=1))
            step[logs.real == -np.inf] = 0  # z is a root to the last digit.
            roots[moving] = z - step
            steps[moving] = np.abs(step)
        has_settled = steps <= _ACCEPTED * np.abs(roots) + _ACCEPTED_NEAR_ZERO * scale
        return np.where(has_settled, roots, NO_ROOT)


def _from_the_right(roots: Array) -> Array:
    return np.take_along_axis(roots, np.argsort(-roots.real, axis=1, kind="stable"), axis=1)


def candidates(characteristic: CharacteristicMatrix, order: int, count: int) -> Array:
    """Up to `count` roots of each system, from the right. Others may lie between them."""
    return _from_the_right(polished(characteristic, _guesses(characteristic, order, count)))


def _guesses(characteristic: CharacteristicMatrix, order: int, count: int) -> Array:
    """The `count` rightmost eigenvalues of the collocation, without the conserved ones at 0."""
    guesses = np.linalg.eigvals(collocated(characteristic, order)).astype(complex)
    guesses = np.take_along_axis(guesses, np.argsort(np.abs(guesses), axis=1), axis=1)
    guesses = guesses[:, characteristic.conserved :]
    # The history's own eigenvalues lie where the polynomial cannot follow exp(zt).
    is_unresolved = np.abs(guesses) * characteristic.longest[:, None] > order
    is_surplus = np.arange(guesses.shape[1]) >= characteristic.size
    guesses[is_unresolved & is_surplus] = NO_ROOT
    guesses = np.pad(_from_the_right(guesses), [(0, 0), (0, count)], constant_values=NO_ROOT)
    return guesses[:, :count]


def leading_roots(characteristic: CharacteristicMatrix, count: int) -> Array:
    """Each system's `count` rightmost roots, or NaN where the count does not bear them out."""
    found = np.full((len(characteristic), count), NO_ROOT)
    undelayed = np.flatnonzero(characteristic.longest == 0)  # as where a delayed term cancels
    if undelayed.size:
        found[undelayed] = _guesses(characteristic[undelayed], 0, count)
    pending = np.flatnonzero(characteristic.longest)
    for order in _ORDERS:
        size = collocated_size(characteristic, order)
        if not pending.size or size > _LARGEST_GUESS:
            break
        spare = 2 + order // 8  # further roots, among which to find a gap for the line
        for systems in np.array_split(pending, 1 + len(pending) * size**2 // _GUESS_CELLS):
            batch = characteristic[systems]
            roots = candidates(batch, order, count + spare)
            confirmed = _none_is_missing(batch, roots, count)
            found[systems[confirmed]] = roots[confirmed, :count]
        pending = np.flatnonzero(np.isnan(found[:, 0]))
    return found


def _none_is_missing(characteristic: CharacteristicMatrix, roots: Array, count: int) -> Array:
    """For each system, whether the first `count` of these roots are its rightmost ones."""
    last = roots[:, count - 1]
    # The line runs midway to the next root that lies clearly farther left.
    gaps = np.nan_to_num(last.real[:, None] - roots.real)
    with np.errstate(divide="ignore"):
        widest = np.minimum(
            np.abs(last) + characteristic.box(0)[1], _FARTHEST_LINE / characteristic.longest
        )
    gap = np.where(gaps > _SAME_RATE * widest[:, None], gaps, np.inf).min(axis=1)
    sigma = last.real - np.minimum(gap, widest) / 2
    counted = count_roots(characteristic, np.nan_to_num(sigma)).roots
    return np.isfinite(sigma) & (counted == (roots.real > sigma[:, None]).sum(axis=1))


def largest_eigenvalues(apply: Callable[[Array], Array], size: int) -> Array:
    """A few eigenvalues of a linear map with the largest moduli, by Arnoldi's method.

    Only those that converge soon are returned. An isolated one does, but a distant cluster may not.
    """

    def checked(vector: Array) -> Array:
        result = apply(vector.astype(complex))
        if not np.abs(result).max() < _ARNOLDI_OVERFLOW:
            raise OverflowError  # ARPACK would print to the terminal.
        return result

    try:
        return eigs(
            LinearOperator((size, size), checked, dtype=complex),
            k=_ARNOLDI_EIGENVALUES,
            v0=np.random.default_rng(0).normal(size=size).astype(complex),
            ncv=_ARNOLDI_VECTORS,
            tol=_ARNOLDI_TOLERANCE,
            maxiter=_ARNOLDI_RESTARTS,
            return_eigenvectors=False,
        )
    except (ArpackError, OverflowError) as error:
        return getattr(error, "eigenvalues", np.zeros(0))


def _roots_near(characteristic: CharacteristicMatrix, z: complex, step: float) -> Array:
    """Guesses at the roots close to z: those of the linear problem T(z) + (root − z) T′(z)."""
    matrix = characteristic.matrix(0, z + step)
    slope = (matrix - characteristic.matrix(0, z)) / step
    try:
        lu = factorised(matrix)
    except RuntimeError:  # z + step is a root to the last digit.
        return np.zeros(0)
    inverse = largest_eigenvalues(lambda x: lu.solve(slope @ x), characteristic.size)
    near = z + step - 1 / inverse[inverse != 0]
    return near[np.abs(near) > step] if characteristic.conserved else near


def _climbed(characteristic: CharacteristicMatrix, z: complex) -> complex:
    """A guess at the rightmost root in a dense row, reached from neighbour to neighbour."""
    step = _CLIMB_DIFFERENCE * float(characteristic.norm[0])
    for move in range(int(np.clip(_CLIMB_WORK // characteristic.size, *_CLIMB_MOVES))):
        near = _roots_near(characteristic, z, step)
        if not near.size:
            break
        if move > 0 and near.real.max() < z.real + _CLIMB_PROGRESS * step:
            break
        z = complex(near[near.real.argmax()])
    return z


class _Search:
    """Narrows the bounds on the largest Re z of a batch, and drops the systems that lie below.

    A root that is found raises `low`. A line with no root to its right lowers `high`.
    """

    def __init__(self, characteristic: CharacteristicMatrix) -> None:
        self.characteristic = characteristic
        self.root = NO_ROOT  # the best so far
        self.radius = 0.0  # its error
        self.scale = float(characteristic.box(0)[1].max())
        if self.scale == 0:
            self.scale = float(characteristic.norm.max())
        self.low = -math.inf
        self.high = self.scale
        self.nearest = np.full(1, NO_ROOT)  # to a root, on the last line that was tested
        # The determinants that are left.
        cost = characteristic.size * (1 if characteristic.is_banded else _SPARSE_COST)
        self.verdict_budget = min(_VERDICT_DETERMINANTS, _VERDICT_WORK // cost)
        self.rate_budget = min(_RATE_DETERMINANTS, _RATE_WORK // cost)

    def offer(self, batch: CharacteristicMatrix, roots: Array) -> bool:
        """Take the rightmost of these roots that a small circle confirms, if it is a new best."""
        for index in np.argsort(-roots.real, axis=None)[:_OFFERED]:
            z = complex(roots.flat[index])
            if np.isnan(z) or z.real <= self.root.real + self.radius:
                break
            system = batch.only(index // roots.shape[1])
            for relative_radius in _RADII:
                radius = relative_radius * max(abs(z), self.scale)
                if roots_around(system, z, radius):
                    self.root = z
                    self.radius = radius
                    self.low = max(self.low, z.real - radius)
                    return True
        return False

    def test(self, sigma: float, limit: int) -> bool:
        """Move a bound to this line, if the roots right of it can be counted."""
        roots, self.nearest, evaluations = count_roots(self.characteristic, sigma, limit)
        self.verdict_budget -= evaluations // len(self.characteristic)
        self.rate_budget -= evaluations // len(self.characteristic)
        if (roots > 0).any():
            self.low = max(self.low, sigma)
            self.characteristic = self.characteristic[roots != 0]
            self.nearest = self.nearest[roots != 0]
            return True
        if (roots == UNKNOWN).any():
            return False
        self.high = min(self.high, sigma)
        return True

    def confirm(self, limit: int) -> None:
        """Is anything right of the best root? A repeated root needs a wider berth."""
        for berth in (1, _WIDE_BERTH):
            if self.test(self.root.real + berth * self.radius, limit):
                if self.high < self.root.real + 2 * _WIDE_BERTH * self.radius:
                    self.radius *= berth
                return

    @property
    def is_sharp(self) -> bool:
        """Whether the best root is known to be the rightmost one."""
        return self.high <= self.root.real + 2 * self.radius

    def collocate(self) -> None:
        """Try the roots that collocation suggests, at rising orders."""
        for order in _ORDERS:
            while not self.is_sharp:
                # Each round leaves only the systems that beat the best of a sample.
                batch = self.characteristic
                affordable = max(1, _SAMPLE_ROWS // (batch.size + order))
                chosen = np.linspace(0, len(batch) - 1, min(len(batch), affordable))
                sample = batch[chosen.astype(int)]
                if collocated_size(sample, order) > _LARGEST_GUESS:
                    return
                if not self.offer(sample, candidates(sample, order, _OFFERED)):
                    break
                self.confirm(self.verdict_budget)
            # Without delays, the order makes no difference.
            if not self.characteristic.longest.any():
                return

    def polish(self, guess: complex) -> None:
        """Try the root of the first system that this guess leads to."""
        if np.isnan(guess):
            return
        system = self.characteristic.only(0)
        starts = [_climbed(system, guess), guess] if system.size > BATCHED_SIZE else [guess]
        for start in starts:
            if self.offer(system, polished(system, np.array([[start]]))):
                self.confirm(self.rate_budget)
                return

    def settle_sign(self) -> None:
        """Count on both sides of the imaginary axis, as close to it as the count succeeds."""
        resolution = _RADII[0] * self.scale
        for sigma in (-resolution, resolution):
            for berth in _BERTHS_OF_AXIS:
                is_open = self.low < sigma < self.high
                if not is_open or self.test(berth * sigma, self.verdict_budget):
                    break

    def bisect(self) -> None:
        """Halve the bounds, and after each count try the root that seemed closest to its line."""
        for _ in range(_BISECTIONS):
            if self.is_sharp or self.rate_budget <= 0:
                return
            self.polish(complex(self.nearest[0]))
            if self.is_sharp or self.high - self.low < _RADII[0] * self.scale:
                return
            # Without a lower bound, the line moves left in steps that roughly double.
            low = max(self.low, 3 * min(self.high, 0) - self.scale / 4)
            if not any(self.test(low + cut * (self.high - low), self.rate_budget) for cut in _CUTS):
                return


def growth_of(
    characteristic: CharacteristicMatrix,
    sign_only: bool = False,
    floor: float = -math.inf,
    guess: complex = NO_ROOT,
) -> Growth:
    """The largest Re z among all systems of the batch.

    With `sign_only`, or where it lies below the `floor`, it may get wide bounds. A `guess` at the
    rightmost root saves time.
    """
    is_zero = characteristic.norm == 0
    if is_zero.any():
        parts = [Growth(0.0, 0.0, 0j, is_sharp=True)]
        if not is_zero.all():
            parts.append(growth_of(characteristic[~is_zero], sign_only))
        return largest(parts)

    parts = []
    if (
        characteristic.size <= BATCHED_SIZE
        and not characteristic.longest.any()
        and not characteristic.conserved
        and len(characteristic) > 1
    ):
        best, doubtful = _by_eigenvalues(characteristic)
        if not doubtful.any():
            return best
        parts.append(best)
        characteristic = characteristic[doubtful]

    search = _Search(characteristic)
    if math.isfinite(floor) and search.test(floor, search.rate_budget) and search.high <= floor:
        return Growth(high=floor)
    search.polish(guess)
    if not sign_only or characteristic.size <= BATCHED_SIZE:
        search.collocate()
    search.settle_sign()
    if not sign_only:
        search.bisect()
    low = search.root.real - search.radius if search.is_sharp else search.low
    return largest([*parts, Growth(low, search.high, search.root, search.is_sharp)])


def _by_eigenvalues(characteristic: CharacteristicMatrix) -> tuple[Growth, Array]:
    """The best of many small systems without delays, and a mask of those that may still beat it.

    By Bauer and Fike's theorem, computed eigenvalues Λ with vectors V err by at most
    ‖AV − VΛ‖ / σ_min(V).
    """
    matrices = collocated(characteristic, 0)
    values, vectors = np.linalg.eig(matrices)
    residual = np.linalg.norm(matrices @ vectors - vectors * values[:, None], axis=(1, 2))
    residual += _RESIDUAL_ROUNDING * characteristic.size * np.linalg.norm(matrices, axis=(1, 2))
    with np.errstate(divide="ignore"):
        errors = residual / np.linalg.svd(vectors, compute_uv=False)[:, -1]
    rates = values.real.max(axis=1)
    best = growth_of(characteristic.only(rates.argmax()))
    return best, ~(rates + errors <= best.high)
