"""The linear theory of a drawn law, by complex-step slopes and dense eigenvalues.

It reads the equations as they were typed, and uses neither the package's parser nor SymPy.
"""

import math
import re
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

PLACE = re.compile(r"(\w)\[i([+-]\d+)?\](\(t - d\))?")
STEP = 1e-30  # Im f(x + ih)/h is the slope, with no cancellation however small h is.
ROUNDING = 1e-14  # of a slope, or of a dense solver's steps, relative to the largest rate
ACCURACY = 1e-8  # of a simple root, relative to the largest rate
SPARE_NODES = 14  # of the collocation, beyond one for each radian that a root turns in a delay
DEEPEST_DECAY = 2  # −Re z · d. Farther left, the collocation has roots of its own.
CIRCLE = 0.05 * np.exp(2j * np.pi * np.arange(16) / 16)  # for Taylor coefficients, by Cauchy


class Rate(NamedTuple):
    """The largest Re z, and how far rounding may have moved it."""

    value: float
    error: float


class Linearised:
    """dx[i]/dt = Σ now[l]·x[i+l] + Σ past[l]·x[i+l](t − d), over the `offsets` l."""

    def __init__(self, equations, steady, values):
        self.equations = equations
        self.values = values
        self.fields = list(equations)
        self.steady = np.array([steady[name] for name in self.fields], float)
        self.delay = values.get("d", 0)
        self.floor = -DEEPEST_DECAY / self.delay if self.delay else -math.inf
        read = [int(l or 0) for text in equations.values() for _, l, _ in PLACE.findall(text)]
        self.offsets = np.arange(min(0, *read), max(0, *read) + 1)
        self.slopes = self._slopes(self.steady, values)
        self.scale = np.abs(self.slopes).sum(axis=(0, 1, 3)).max() or 1.0  # bounds |z|, if Re z ≥ 0

    def _slopes(self, state, values):
        """By time (now or past), offset, equation and field."""
        shape = (2, len(self.offsets), len(self.fields))
        steps = np.eye(math.prod(shape)).reshape(*shape, -1)
        names = {"tanh": np.tanh, "sin": np.sin, "at": state[:, None] + 1j * STEP * steps}

        def lookup(place):
            field, offset, past = place.groups()
            row = int(offset or 0) - self.offsets[0]
            return f"at[{int(bool(past))}, {row}, {self.fields.index(field)}]"

        sources = [PLACE.sub(lookup, text).replace("^", "**") for text in self.equations.values()]
        slopes = [eval(source, names | values).imag.reshape(shape) / STEP for source in sources]
        slopes = np.stack(slopes, axis=2)
        return np.where(np.abs(slopes) > ROUNDING, slopes, 0)  # as for 0.1*3 − 0.3

    @cached_property
    def conserved(self):
        """How many totals stay, at any values and in any uniform state."""
        rng = np.random.default_rng(0)
        values = {name: rng.uniform(1, 2) for name in self.values}
        state = self.steady + rng.uniform(0.1, 0.5, len(self.fields))
        uniform = self._slopes(state, values).sum(axis=(0, 1))
        return len(self.fields) - np.linalg.matrix_rank(uniform, tol=1e3 * ROUNDING)

    def wave(self, k):
        """The matrices `now` and `past` for each wave exp(ikj)."""
        phases = np.exp(1j * np.multiply.outer(k, self.offsets))
        return np.einsum("...l,tlfg->t...fg", phases, self.slopes)

    def line(self, u):
        """The matrices `now` and `past` of u sites, beyond which all rests."""
        shifts = np.array([np.eye(u, k=l) for l in self.offsets])
        size = u * len(self.fields)
        return np.einsum("lij,tlfg->tifjg", shifts, self.slopes).reshape(2, size, size)

    def characteristic(self, matrices, z):
        """z − now − past·exp(−zd)."""
        now, past = matrices
        z = np.asarray(z)[..., None, None]
        return z * np.eye(now.shape[-1]) - now - past * np.exp(-z * self.delay)

    def roots(self, matrices):
        """With a delay, those of a Chebyshev collocation of the past of the delayed unknowns."""
        now, past = matrices
        if not self.delay:
            return np.linalg.eigvals(now + past)
        size = now.shape[-1]
        delayed = np.eye(size)[past.reshape(-1, size).any(axis=0)]
        nodes = SPARE_NODES + math.ceil(self.scale * self.delay)
        derivative = 2 / self.delay * _chebyshev_derivative(nodes)
        total = size + nodes * len(delayed)
        generator = np.zeros((*now.shape[:-2], total, total), now.dtype)
        generator[..., :size, :size] = now
        generator[..., :size, total - len(delayed) :] = past @ delayed.T
        generator[..., size:, :size] = np.kron(derivative[1:, :1], delayed)
        generator[..., size:, size:] = np.kron(derivative[1:, 1:], np.eye(len(delayed)))
        return np.linalg.eigvals(generator)

    def growth(self, matrices, without=0):
        """The largest Re z of one system, `without` that many of the roots nearest to 0.

        Its error is gauged by disturbing the matrices, which moves a repeated root most.
        """

        def largest(matrices):
            roots = self.roots(matrices)
            return roots[np.argsort(np.abs(roots))[without:]].real.max(initial=self.floor)

        # Links between irreducible blocks change no root, and only make repeated ones sensitive.
        _, block = connected_components(matrices.any(axis=0), connection="strong")
        within = matrices * (block[:, None] == block)
        noise = np.random.default_rng(0).normal(size=within.shape) * (within != 0)
        value = largest(within)
        if value == -math.inf:
            return Rate(value, 0)
        moved = largest(within + ROUNDING * self.scale * noise)
        return Rate(value, ACCURACY * self.scale + 10 * abs(moved - value))

    def growth_at(self, k):
        return self.growth(self.wave(k))

    def fastest(self, k):
        """The growth of the fastest of these waves."""
        return self.growth_at(k[self.roots(self.wave(k)).real.max(axis=1).argmax()])

    @cached_property
    def uniform(self):
        """The growth at k = 0, apart from the conserved totals."""
        return self.growth(self.wave(0.0), without=self.conserved)

    def long_wave(self):
        """z₁ and z₂ of z = z₁s + z₂s² + …, with s = ik, from the determinant's Taylor series."""
        z, s = np.meshgrid(CIRCLE, CIRCLE, indexing="ij")
        determinant = np.linalg.det(self.characteristic(self.wave(-1j * s), z))
        powers = CIRCLE[0] ** np.arange(3)
        f = (np.fft.fft2(determinant)[:3, :3] / z.size / np.outer(powers, powers)).real
        z1 = -f[0, 1] / f[1, 0]
        return z1, -(f[0, 2] + f[1, 1] * z1 + f[2, 0] * z1**2) / f[1, 0]

    def transfer(self, z):
        """G_l by offset l, where the determinant is a multiple of 1 − Σ G_l·exp(ikl)."""
        reach = len(self.fields) * np.abs(self.offsets).max()
        k = 2 * np.pi * np.arange(2 * reach + 1) / (2 * reach + 1)
        terms = np.fft.fft(np.linalg.det(self.characteristic(self.wave(k), z)))
        return {l: -terms[l] / terms[0] for l in range(-reach, reach + 1) if l}

    def gain(self, u, omega, field, site):
        """By site and field, for a force on one site's field, or that field's motion at u+1."""
        size = len(self.fields)
        matrix = self.characteristic(self.line(u + 1), 1j * omega)[:-size]
        column = (site - 1) * size + self.fields.index(field)
        force = matrix[:, column] if site > u else np.eye(u * size)[column]
        return np.abs(np.linalg.solve(matrix[:, :-size], force)).reshape(u, size)


def _chebyshev_derivative(n):
    """The matrix that differentiates a polynomial, given at the n + 1 points cos(jπ/n)."""
    j = np.arange(n + 1)
    x = np.cos(np.pi * j / n)
    weights = (-1.0) ** j * np.where(j % n == 0, 0.5, 1)
    matrix = weights / weights[:, None] / (x[:, None] - x + np.eye(n + 1))
    return matrix - np.diag(matrix.sum(axis=1))
