"""Tangent vectors carried along a run, and kept orthonormal by QR decomposition."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from bullwhip._base.errors import BullwhipError, DivergedError
from bullwhip._base.numbers import Array, whole_number
from bullwhip._model.core.model import point_of
from bullwhip._model.sites.dataflow import RECALL, dataflow
from bullwhip._model.sites.lattice import lattice
from bullwhip._simulation.general.past import Past
from bullwhip._simulation.runs.plan import Plan
from bullwhip._simulation.runs.run import Run

from .segments import segment
from .tangent import with_tangent

# The logarithm of how far vectors may part, and grow together, between two decompositions.
# A fixed step is linear in them, so only floats set limits. A tolerance sets tighter ones.
_FIXED, _ADAPTIVE = (12.0, 240.0), (3.0, 3.0)
_FADED = 1e-6
_RESOLVED = 4  # steps of a delay for each exponent that it adds


class Frame:
    """A state, and orthonormal tangent vectors that are carried along with it.

    A vector holds a change of each field at each site and, if there are delays, of their past.
    """

    def __init__(self, base: Plan, count: int) -> None:
        self.base, self.plan = base, replace(base, model=with_tangent(base.model))
        self.state, self.done = base.state, 0
        self.past = base.past if point_of(base.model).law.delays else None
        fields = self.plan.model.fields[len(base.state) :]
        late = (
            op.reads[0]
            for op in dataflow(point_of(self.plan.model).law).operations
            if op.kind == RECALL
        )
        self.late = tuple(dict.fromkeys(row.symbol.name for row in late if row.field in fields))

        self.size, delays = base.state[:, :-1].size, _longest_delays(base)
        most = self.size + int((delays // (_RESOLVED * base.dt)).sum()) * bool(self.late)
        count = whole_number(count, "The count of exponents", 1, most)
        remembered = 0
        if point_of(base.model).law.delays:
            # The vectors start once the run has a past of full length for them to change.
            self.done = math.ceil(2 * delays.max() / base.dt) + 3
            if self.done >= base.steps:
                raise BullwhipError(
                    f"The run is no longer than twice the delay {delays.max():g}. Lengthen it."
                )
            run = segment(base, 0, self.done, self.state, self.past)
            self.state, self.past = run._frames[:, -1], run._past
            assert self.past is not None
            remembered = self.past.values[:, :, 0, :-1].size * len(self.late)
        random = np.random.default_rng(base.seed).normal(size=(self.size + remembered, count))
        self.vectors = np.linalg.qr(random)[0]
        self.growth = np.zeros(count)  # the logarithm of how much each direction has stretched
        self.steps = 1
        self.last: Run

    def carry_to(self, mark: int, bar: Any) -> Array:
        """Go on to this step. Returns the first field's lowest and highest values on the way."""
        low = high = self.state[0, :-1]
        parting, growing = _FIXED if self.base.rtol is None else _ADAPTIVE
        while self.done < mark:
            steps = min(self.steps, mark - self.done)
            try:
                runs = [self._stepped(vector, steps) for vector in self.vectors.T]
            except DivergedError:
                used = math.inf
            else:
                with np.errstate(all="ignore"):
                    vectors, triangle = np.linalg.qr(np.transpose([*map(self._vector, runs)]))
                    logs = np.log(np.abs(triangle.diagonal()))
                    parted = np.log(np.abs(triangle).max()) - logs.min()
                    used = np.maximum(parted / parting, np.abs(logs).max() / growing)
            if not used < 2 and steps > 1:
                self.steps = steps // 2
                continue
            if not np.isfinite(used):
                raise DivergedError(
                    "The run or its tangent equations stopped being finite after t = "
                    f"{self.base.start + self.done * self.base.dt:g}. If the equations should stay "
                    f"bounded and have a slope, try a step below dt = {self.base.dt:g}."
                )
            if steps == self.steps:
                self.steps = max(1, int(steps / max(used, 0.25)))
            self.last = runs[0]
            self.state = self.last._frames[: len(self.state), -1]
            self.past = self.last._past and _rows(self.last._past, self.late, keep=False)
            self.vectors, self.done, self.growth = vectors, self.done + steps, self.growth + logs
            lowest, highest = self.last._extremes
            low, high = np.minimum(low, lowest), np.maximum(high, highest)
            bar.update(steps)
        return np.array([low, high])

    def _stepped(self, vector: Array, steps: int) -> Run:
        """One vector at a time, so that one kernel serves any count."""
        change, past = np.zeros_like(self.state), self.past
        change[:, :-1] = vector[: self.size].reshape(len(change), -1)
        if past is not None:
            rows = np.zeros((*past.values.shape[:2], len(self.late), change.shape[1]))
            rows[..., :-1] = vector[self.size :].reshape(rows[..., :-1].shape)
            values = np.concatenate([past.values, rows], axis=2)
            past = past._replace(names=past.names + self.late, values=values)
        return segment(self.plan, self.done, steps, np.vstack([self.state, change]), past)

    def _vector(self, run: Run) -> Array:
        now = run._frames[len(self.state) :, -1, :-1].ravel()
        if run._past is None:
            return now
        return np.append(now, _rows(run._past, self.late, keep=True).values[..., :-1])

    def sites_grown(self) -> int:
        """At how many sites the first vector has not faded far below its size at the start."""
        sizes = np.abs(self.vectors[: self.size, 0]).reshape(len(self.state), -1).max(axis=0)
        return int(np.count_nonzero(sizes > _FADED * np.exp(-np.clip(self.growth[0], 0, 600))))


def _rows(past: Past, names: tuple[str, ...], keep: bool) -> Past:
    """The past of these rows, or of all others."""
    chosen = names if keep else tuple(name for name in past.names if name not in names)
    rows = [past.names.index(name) for name in chosen]
    return past._replace(names=chosen, values=past.values[:, :, rows])


def _longest_delays(base: Plan) -> Array:
    """By site."""
    if not (delays := point_of(base.model).law.delays):
        return np.zeros(1)
    if base.rtol is not None:
        raise BullwhipError(
            f"With delays, the tangent vectors must share the steps of their past, which "
            f"{base.method} would choose for each anew. Use method='rk4', without rtol and atol."
        )
    sites = lattice(point_of(base.model), base.topology)
    return np.max([sites.value(delay)[:-1] for delay in delays], axis=0)
