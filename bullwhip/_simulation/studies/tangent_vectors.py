"""Tangent vectors carried along a run, and kept orthonormal by QR decomposition."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from bullwhip._base.errors import BullwhipError, DivergedError
from bullwhip._base.numbers import Array, whole_number
from bullwhip._model.core.law import Law
from bullwhip._model.sites.dataflow import RECALL, dataflow
from bullwhip._model.sites.lattice import lattice
from bullwhip._simulation.general.past import Past
from bullwhip._simulation.runs.divergence import find_fault
from bullwhip._simulation.runs.plan import Plan
from bullwhip._simulation.runs.run import Run

from .segments import segment
from .tangent import with_tangent

_FADED = 1e-6  # of a vector's length at the start. A site with less is no longer disturbed.
_MOST_GROWTH = 600  # as a logarithm, which keeps _FADED · exp(−growth) within floats
_RESOLVED = 4  # steps of a delay for each exponent that it adds
_SPARE_STEPS = 3  # that a past holds beyond twice the longest delay
_REJECTED = 2  # times the budget, from which a segment is repeated at half its length
_SEGMENT_GROWTH = 4  # the most by which a segment is longer than the one before


class _Budget(NamedTuple):
    """The logarithms of how far vectors may part, and grow together, between decompositions."""

    parting: float
    growing: float


# A fixed step is linear in the vectors, so only floats set limits. A tolerance sets tighter ones.
_FIXED = _Budget(parting=12.0, growing=240.0)
_ADAPTIVE = _Budget(parting=3.0, growing=3.0)


class _Segment(NamedTuple):
    """The vectors after some steps, decomposed as Q·R."""

    run: Run  # with the first vector
    vectors: Array  # Q
    growth: Array  # log |R_jj|
    used: float  # the part of the budget


class TangentVectors:
    """A state, and orthonormal tangent vectors that are carried along with it.

    A vector holds a change of each field at each site and, if there are delays, of their past.
    After each segment the vectors are decomposed as Q·R and replaced by Q. `growth` sums
    log |R_jj|, which grows at the rate of the j-th exponent (the method of Benettin and others).
    """

    def __init__(self, base: Plan, count: int) -> None:
        self.base = base
        self.extended = replace(base, model=with_tangent(base.model))
        self.delayed = _delayed_changes(self.extended.point.law, len(base.state))
        self.size = base.state[:, :-1].size  # of a vector without its past
        self.budget = _FIXED if base.rtol is None else _ADAPTIVE
        self.state = base.state
        self.past: Past | None = None
        self.done = 0  # steps of the run
        self.steps = 1  # of the next segment

        delays = _longest_delays(base)
        most = self.size
        if self.delayed:
            most += int((delays // (_RESOLVED * base.dt)).sum())
        count = whole_number(count, "The count of exponents", 1, most)
        length = self.size
        if base.point.law.delays:
            past = self._build_past(delays.max())
            length += past.values[:, :, 0, :-1].size * len(self.delayed)
        random = np.random.default_rng(base.seed).normal(size=(length, count))
        self.vectors = np.linalg.qr(random)[0]
        self.growth = np.zeros(count)

    def _build_past(self, delay: float) -> Past:
        """The vectors start once the run has a past of full length for them to change."""
        self.done = math.ceil(2 * delay / self.base.dt) + _SPARE_STEPS
        if self.done >= self.base.steps:
            raise BullwhipError(
                f"The run is no longer than twice the delay {delay:g}.", "Lengthen it."
            )
        run = segment(self.base, 0, self.done, self.state, self.base.past)
        assert run._past is not None
        self.state = run._frames[:, -1]
        self.past = run._past
        return run._past

    def carry_to(self, mark: int, bar: tqdm) -> Array:
        """Go on to this step. Returns the first field's lowest and highest values on the way."""
        low = high = self.state[0, :-1]
        while self.done < mark:
            steps = min(self.steps, mark - self.done)
            tried = self._try(steps)
            if steps > 1 and (tried is None or tried.used >= _REJECTED):
                self.steps = steps // 2
                continue
            if tried is None:
                raise self._diverged()
            self._accept(tried, steps)
            lowest, highest = tried.run._extremes
            low = np.minimum(low, lowest)
            high = np.maximum(high, highest)
            bar.update(steps)
        return np.array([low, high])

    def _diverged(self) -> DivergedError:
        base = self.base
        now = base.start + self.done * base.dt
        cause = f"The run or its tangent equations stopped being finite after t = {now:g}."
        if fault := find_fault(base, self.state, now):
            return DivergedError(f"{cause} {fault.cause}", remedy=fault.remedy)
        return DivergedError(
            cause,
            remedy="If the equations should stay bounded and have a slope, try a step below "
            f"dt = {base.dt:g}.",
        )

    def _try(self, steps: int) -> _Segment | None:
        """None if the state or the vectors leave the finite numbers."""
        try:
            runs = [self._stepped(vector, steps) for vector in self.vectors.T]
        except DivergedError:
            return None
        with np.errstate(all="ignore"):
            vectors, triangle = np.linalg.qr(np.transpose([self._vector(run) for run in runs]))
            growth = np.log(np.abs(triangle.diagonal()))
            parted = np.log(np.abs(triangle).max()) - growth.min()
            grown = np.abs(growth).max()
            used = np.maximum(parted / self.budget.parting, grown / self.budget.growing)
        return _Segment(runs[0], vectors, growth, used) if np.isfinite(used) else None

    def _accept(self, tried: _Segment, steps: int) -> None:
        if steps == self.steps:  # One that a mark cut short says little about the next.
            self.steps = max(1, int(steps / max(tried.used, 1 / _SEGMENT_GROWTH)))
        self.done += steps
        self.vectors = tried.vectors
        self.growth = self.growth + tried.growth  # A new array, since callers keep the old one.
        self.state = tried.run._frames[: len(self.state), -1]
        past = tried.run._past
        if past is not None:
            own = tuple(name for name in past.names if name not in self.delayed)
            self.past = _rows(past, own)

    def _stepped(self, vector: Array, steps: int) -> Run:
        """One vector at a time, so that one kernel serves any count."""
        change = np.zeros_like(self.state)
        change[:, :-1] = vector[: self.size].reshape(len(change), -1)
        past = self.past
        if past is not None:
            rows = np.zeros((*past.values.shape[:2], len(self.delayed), change.shape[1]))
            rows[..., :-1] = vector[self.size :].reshape(rows[..., :-1].shape)
            values = np.concatenate([past.values, rows], axis=2)
            past = past._replace(names=past.names + self.delayed, values=values)
        return segment(self.extended, self.done, steps, np.vstack([self.state, change]), past)

    def _vector(self, run: Run) -> Array:
        """The tangent vector at the end of a run of the extended model."""
        now = run._frames[len(self.state) :, -1, :-1].ravel()
        if run._past is None:
            return now
        return np.append(now, _rows(run._past, self.delayed).values[..., :-1])

    def sites_grown(self) -> int:
        """At how many sites the first vector has not faded far below its size at the start."""
        sizes = np.abs(self.vectors[: self.size, 0]).reshape(len(self.state), -1).max(axis=0)
        faded = _FADED * np.exp(-np.clip(self.growth[0], 0, _MOST_GROWTH))
        return int(np.count_nonzero(sizes > faded))


def _delayed_changes(extended: Law, field_count: int) -> tuple[str, ...]:
    """The names of the rows of changes that the tangent equations read with a delay."""
    changes = extended.fields[field_count:]
    rows = [op.reads[0] for op in dataflow(extended).operations if op.kind == RECALL]
    return tuple(dict.fromkeys(row.symbol.name for row in rows if row.field in changes))


def _rows(past: Past, names: tuple[str, ...]) -> Past:
    """The past of these rows alone."""
    rows = [past.names.index(name) for name in names]
    return past._replace(names=names, values=past.values[:, :, rows])


def _longest_delays(base: Plan) -> Array:
    """The longest delay at each site."""
    delays = base.point.law.delays
    if not delays:
        return np.zeros(1)
    if base.rtol is not None:
        raise BullwhipError(
            "With delays, the tangent vectors must share the steps of their past, which "
            f"{base.method} would choose for each anew.",
            "Use method='rk4', without rtol and atol.",
        )
    sites = lattice(base.point, base.topology)
    return np.max([sites.value(delay)[:-1] for delay in delays], axis=0)
