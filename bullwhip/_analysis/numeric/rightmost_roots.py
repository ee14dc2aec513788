"""The rightmost roots of a pencil: guessed by collocation, polished, and confirmed by a count."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from bullwhip._base.numbers import Array

from .argument_principle import UNKNOWN, count_roots, roots_around
from .characteristic_matrix import Pencil, factorised
from .outcomes import MARGINAL, STABLE, UNDECIDED, UNSTABLE

NO_ROOT = complex(math.nan, math.nan)
BATCHED = 100  # unknowns up to which systems of one size are solved together
_ORDERS = (8, 16, 32, 64, 128, 256)
_LARGEST_GUESS = 800  # unknowns of a matrix whose eigenvalues serve as guesses
_RADII = (1e-10, 1e-7, 1e-4)  # A double or triple root is known to fewer digits.


class Growth(NamedTuple):
    """The largest Re z lies between `low` and `high`.

    With `is_sharp`, `root` is the rightmost root. Otherwise it is an estimate, or NaN.
    """

    low: float = -math.inf
    high: float = math.inf
    root: complex = NO_ROOT
    is_sharp: bool = False

    @property
    def verdict(self) -> str:
        if self.low == self.high == 0:  # An unknown that neither reads itself nor lies on a loop.
            return MARGINAL
        return UNSTABLE if self.low > 0 else STABLE if self.high < 0 else UNDECIDED

    @property
    def rate(self) -> float:
        """The largest Re z or an estimate of it, and NaN if there is none."""
        return self.root.real if self.low <= self.root.real <= self.high else math.nan

    @property
    def sure_rate(self) -> float:
        """The largest Re z if that is known, and else the bound that settles the verdict."""
        return self.rate if self.is_sharp else self.low if self.low > 0 else self.high


def largest(parts: Iterable[Growth]) -> Growth:
    """The growth of a system that consists of these parts."""
    found = [Growth(-math.inf, -math.inf), *parts]
    best = max(found, key=lambda part: np.nan_to_num(part.root.real, nan=-np.inf))
    low, high = max(part.low for part in found), max(part.high for part in found)
    is_sharp = best.is_sharp and all(part.is_sharp or part.high <= best.high for part in found)
    unknown = any(np.isnan(part.root.real) and part.high > best.high for part in found)
    return Growth(low, high, NO_ROOT if unknown else best.root, is_sharp)


def polished(pencil: Pencil, guesses: Array) -> Array:
    """Newton's method from each member's row of guesses, with NaN where it does not settle.

    Aberth's correction keeps two guesses from settling on one root.
    """
    scale, count = pencil.box(0)[1][:, None], guesses.shape[1]
    apart = (0.6 + 0.8j) ** np.arange(1, count + 1)
    roots = guesses + 1e-9 * (np.abs(guesses) + 1e-9 * scale) * apart
    steps = np.full(roots.shape, np.inf)
    with np.errstate(all="ignore"):
        for _ in range(40):
            moving = np.nonzero(steps > 1e-14 * np.abs(roots) + 1e-17 * scale)
            if not moving[0].size:
                break
            z = roots[moving]
            logs, slopes = pencil.log_det(moving[0], z, 1e-12 * (np.abs(z) + scale[moving[0], 0]))
            others = 1 / (z[:, None] - roots[moving[0]])
            step = 1 / (slopes - np.where(np.isfinite(others), others, 0).sum(axis=1))
            step[logs.real == -np.inf] = 0
            roots[moving], steps[moving] = z - step, np.abs(step)
        return np.where(steps <= 1e-5 * np.abs(roots) + 1e-14 * scale, roots, NO_ROOT)


def _sorted(roots: Array) -> Array:
    return np.take_along_axis(roots, np.argsort(-roots.real, axis=1, kind="stable"), axis=1)


def candidates(pencil: Pencil, order: int, count: int) -> Array:
    """Up to `count` roots of each member, from the right. Others may lie between them."""
    return _sorted(polished(pencil, _guesses(pencil, order, count)))


def _guesses(pencil: Pencil, order: int, count: int) -> Array:
    guesses = np.linalg.eigvals(pencil.collocated(order)).astype(complex)
    guesses = np.take_along_axis(guesses, np.argsort(np.abs(guesses), axis=1), axis=1)
    guesses = guesses[:, pencil.conserved :]
    # The history's own eigenvalues lie where the polynomial cannot follow exp(zt).
    reach = np.abs(guesses) * pencil.longest[:, None]
    guesses[(reach > order) & (np.arange(guesses.shape[1]) >= pencil.size)] = NO_ROOT
    guesses = np.pad(_sorted(guesses), [(0, 0), (0, count)], constant_values=NO_ROOT)
    return guesses[:, :count]


def leading_roots(pencil: Pencil, count: int) -> Array:
    """Each member's `count` rightmost roots, or NaN where the count does not bear them out."""
    found, pending = np.full((len(pencil), count), NO_ROOT), np.flatnonzero(pencil.longest)
    if (prompt := np.flatnonzero(pencil.longest == 0)).size:  # As where a delayed term cancels.
        found[prompt] = _guesses(pencil[prompt], 0, count)
    for order in _ORDERS:
        if not pending.size or pencil.collocated_size(order) > _LARGEST_GUESS:
            break
        batches = 1 + len(pending) * pencil.collocated_size(order) ** 2 // 2_000_000
        for members in np.array_split(pending, batches):
            part = pencil[members]
            roots = candidates(part, order, count + 2 + order // 8)
            last = roots[:, count - 1 : count]
            # The line runs midway to the next root that lies clearly farther left.
            gaps = np.nan_to_num(last.real - roots.real)
            with np.errstate(divide="ignore"):
                widest = np.minimum(np.abs(last[:, 0]) + part.box(0)[1], 0.2 / part.longest)
            gap = np.where(gaps > 1e-4 * widest[:, None], gaps, np.inf).min(axis=1)
            sigma = last[:, 0].real - np.minimum(gap, widest) / 2
            counted = count_roots(part, np.nan_to_num(sigma)).roots
            right = np.isfinite(sigma) & (counted == (roots.real > sigma[:, None]).sum(axis=1))
            found[members[right]] = roots[right, :count]
        pending = np.flatnonzero(np.isnan(found[:, 0]))
    return found


def largest_eigenvalues(apply: Callable[[Array], Array], size: int) -> Array:
    """As many of a few as converge soon. An isolated one does, but a distant cluster may not."""

    def checked(vector: Array) -> Array:
        result = apply(vector.astype(complex))
        if not np.abs(result).max() < 1e100:
            raise OverflowError  # ARPACK would print to the terminal.
        return result

    start = np.random.default_rng(0).normal(size=size).astype(complex)
    operator = LinearOperator((size, size), checked, dtype=complex)
    try:
        return eigs(operator, 6, v0=start, ncv=24, tol=1e-10, maxiter=6, return_eigenvectors=False)
    except (ArpackError, OverflowError) as error:
        return getattr(error, "eigenvalues", np.zeros(0))


def _climbed(pencil: Pencil, z: complex) -> complex:
    """A guess at the rightmost root in a dense row, reached from neighbour to neighbour.

    Near z, the roots are those of the linear problem T(z) + (root − z) T'(z).
    """
    step = 1e-7 * float(pencil.norm[0])
    for n in range(int(np.clip(200_000 // pencil.size, 2, 20))):
        matrix = pencil.matrix(0, z + step)
        slope = (matrix - pencil.matrix(0, z)) / step
        try:
            solve = factorised(matrix).solve
        except RuntimeError:  # z + step is a root to the last digit.
            break
        inverse = largest_eigenvalues(lambda x, s=slope, f=solve: f(s @ x), pencil.size)  # type: ignore[misc]
        near = z + step - 1 / inverse[inverse != 0]
        near = near[np.abs(near) > step] if pencil.conserved else near
        if not near.size or (n and near.real.max() < z.real + 1e-5 * step):
            break
        z = complex(near[near.real.argmax()])
    return z


class _Search:
    """Narrows the bounds on the largest Re z of all members, and drops those that lie below."""

    def __init__(self, pencil: Pencil) -> None:
        self.pencil, self.root, self.radius = pencil, NO_ROOT, 0.0
        right = pencil.box(0)[1]
        self.scale = float(right.max()) or float(pencil.norm.max())
        self.low, self.high = -math.inf, self.scale
        self.nearest = np.full(1, NO_ROOT)  # to a root, on the last line that was tested
        # Determinants that are left: in all, and for what only sharpens the rate.
        cost = pencil.size * (1 if pencil.is_banded else 30)
        self.limit, self.budget = min(300_000, 50_000_000 // cost), min(30_000, 5_000_000 // cost)

    def offer(self, part: Pencil, roots: Array) -> bool:
        """Take the rightmost of these roots that a small circle confirms, if it is a new best."""
        for flat in np.argsort(-roots.real, axis=None)[:4]:
            member, z = part[np.array([flat // roots.shape[1]])], complex(roots.flat[flat])
            if np.isnan(z) or z.real <= self.root.real + self.radius:
                break
            for radius in np.multiply(_RADII, max(abs(z), self.scale)).tolist():
                if roots_around(member, z, radius):
                    self.root, self.radius = z, radius
                    self.low = max(self.low, z.real - radius)
                    return True
        return False

    def test(self, sigma: float, limit: int) -> bool:
        """Move a bound to this line, if the roots right of it can be counted."""
        roots, nearest, evaluations = count_roots(self.pencil, sigma, limit)
        self.limit -= evaluations // len(self.pencil)
        self.budget -= evaluations // len(self.pencil)
        self.nearest, known = nearest, bool((roots != UNKNOWN).all())
        if (roots > 0).any():
            self.low, self.pencil = max(self.low, sigma), self.pencil[roots != 0]
            self.nearest = nearest[roots != 0]
            return True
        if known:
            self.high = min(self.high, sigma)
        return known

    def confirm(self, limit: int) -> None:
        """Is anything right of the best root? A repeated root needs a wider berth."""
        for berth in (1, 1e3):
            if self.test(self.root.real + berth * self.radius, limit):
                self.radius *= berth if self.high < self.root.real + 2e3 * self.radius else 1
                return

    @property
    def is_sharp(self) -> bool:
        return self.high <= self.root.real + 2 * self.radius

    def guess(self) -> None:
        for order in _ORDERS:
            while not self.is_sharp:
                # Each round leaves only the members that beat the best of a sample.
                count = min(len(self.pencil), max(1, 2000 // (self.pencil.size + order)))
                part = self.pencil[np.linspace(0, len(self.pencil) - 1, count).astype(int)]
                if part.collocated_size(order) > _LARGEST_GUESS:
                    return
                if not self.offer(part, candidates(part, order, 4)):
                    break
                self.confirm(self.limit)
            if not self.pencil.longest.any():
                return

    def polish(self, guess: complex) -> None:
        part = self.pencil[np.array([0])]
        if np.isnan(guess):
            return
        for start in (_climbed(part, guess), guess) if part.size > BATCHED else (guess,):
            if self.offer(part, polished(part, np.array([[start]]))):
                self.confirm(self.budget)
                return

    def bisect(self, sign_only: bool) -> None:
        tiny = _RADII[0] * self.scale
        for sigma in (-tiny, tiny):
            for berth in (1, 1e2, 1e3, 1e4, 1e6):
                if not self.low < sigma < self.high or self.test(berth * sigma, self.limit):
                    break
        for _ in range(0 if sign_only else 60):
            if self.is_sharp or self.budget <= 0:
                return
            self.polish(complex(self.nearest[0]))
            if self.is_sharp or self.high - self.low < tiny:
                return
            low = max(self.low, 3 * min(self.high, 0) - self.scale / 4)
            if not any(self.test(low + x * (self.high - low), self.budget) for x in (0.51, 0.8)):
                return


def growth_of(
    pencil: Pencil, sign_only: bool = False, floor: float = -math.inf, guess: complex = NO_ROOT
) -> Growth:
    """The largest Re z among all members.

    With `sign_only`, or where it lies below the `floor`, it may get wide bounds.
    """
    if (still := pencil.norm == 0).any():
        rest = [growth_of(pencil[~still], sign_only)] if not still.all() else []
        return largest([Growth(0.0, 0.0, 0j, True), *rest])
    known = []
    if pencil.size <= BATCHED and not pencil.longest.any() and len(pencil) > 1:
        best, doubtful = _by_eigenvalues(pencil)
        if not doubtful.any():
            return best
        known, pencil = [best], pencil[doubtful]
    search = _Search(pencil)
    if math.isfinite(floor) and search.test(floor, search.budget) and search.high <= floor:
        return Growth(high=floor)
    search.polish(guess)
    if not sign_only or pencil.size <= BATCHED:
        search.guess()
    search.bisect(sign_only)
    low = search.root.real - search.radius if search.is_sharp else search.low
    return largest([*known, Growth(low, search.high, search.root, search.is_sharp)])


def _by_eigenvalues(pencil: Pencil) -> tuple[Growth, Array]:
    """The best of many small systems, and those that Bauer and Fike's bound leaves in doubt."""
    matrices = pencil.collocated(0)
    values, vectors = np.linalg.eig(matrices)
    residual = np.linalg.norm(matrices @ vectors - vectors * values[:, None], axis=(1, 2))
    residual += 1e-15 * pencil.size * np.linalg.norm(matrices, axis=(1, 2))
    with np.errstate(divide="ignore"):
        errors = residual / np.linalg.svd(vectors, compute_uv=False)[:, -1]
    highest = values.real.max(axis=1) + errors
    best = growth_of(pencil[np.array([values.real.max(axis=1).argmax()])])
    return best, ~(highest <= best.high)
