"""`best_weights`: the stencil that allows the longest adaptation time."""

from __future__ import annotations

import dataclasses
import operator
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import sympy as sp
from scipy.optimize import minimize

from bullwhip._analysis.waves.characteristic_polynomial import (
    FIRST,
    W,
    Z,
    form_of,
    linearised,
    rounded,
)
from bullwhip._analysis.waves.routh_hurwitz import hermite_matrix
from bullwhip._base import limits
from bullwhip._base.errors import BullwhipError, brief, require_type
from bullwhip._base.numbers import (
    Array,
    exact_number,
    non_negative_number,
    number_pair,
    whole_number,
)
from bullwhip._model.core.model import Model, point_of
from bullwhip._model.define.supply_chain import supply_chain
from bullwhip._model.expressions.exact_values import to_float
from bullwhip._model.expressions.symbols import z

from .design import Design, is_safe, longest_adaptation_time
from .stable_range import stable_range

MAX_OFFSETS = 21
# How far inside the stable region the search stays. The best limit itself is marginal.
_SLACK = 2e-4
_Bounds = tuple[float | None, float | None]


def best_weights(
    reach: int | None = None,
    *,
    offsets: Iterable[int] | None = None,
    bounds: _Bounds | Mapping[int, _Bounds] = (0, None),
    margin: float = 0.0,
    order_rate: Any = None,
    **values: Any,
) -> Design:
    """The weights on the offsets 0..`reach`, or on `offsets`, with the largest limit on T.

    `bounds` holds for every weight, or maps some offsets to their own. `order_rate` and `values`
    go to `supply_chain`. If they give T, the result keeps it; otherwise it has the longest T.
    The search is numerical, from several starts. Its result is then stable by `stability`.

    >>> import bullwhip as bw
    >>> design = bw.best_weights(2)
    >>> [round(weight, 2) for weight in design.weights.values()], round(design.limit, 1)
    ([0.33, 0.33, 0.33], 3.0)
    """
    margin = non_negative_number(margin, "margin")
    sites = _offsets(reach, offsets)
    box = _box(bounds, sites)
    template = supply_chain({l: f"weight_{n}" for n, l in enumerate(sites)}, order_rate, **values)
    search = _Search(template, sites, box)

    best: tuple[float, dict[int, Any]] | None = None
    for weights in search.candidates():
        found = stable_range(supply_chain(weights, order_rate, **values), "T")
        if found.intervals and (best is None or found.intervals[0][1] > best[0]):
            best = found.intervals[0][1], weights
        if found.intervals and not search.add_wave(found.wavenumbers[0][1], found.intervals[0][1]):
            break
    if best is None:
        raise BullwhipError(
            f"No weights on the offsets {sites} within these bounds were found stable, at any T. "
            "Include the offset 0, widen the bounds, or shorten tau."
        )
    chain = supply_chain(best[1], order_rate, **values)
    design = longest_adaptation_time(chain, margin)
    if "T" in values or "T" in values.get("params", {}):
        if not is_safe(chain, margin):
            raise BullwhipError(
                f"The best weights allow T up to {design.value:.6g} with a margin of {margin:g}, "
                f"not {chain.params['T']:g}. Shorten T, reach farther, or raise tau."
            )
        design = dataclasses.replace(design, model=chain, value=chain.params["T"] or 0.0)
    return dataclasses.replace(design, weights={l: float(weight) for l, weight in best[1].items()})


def _offsets(reach: int | None, offsets: Iterable[int] | None) -> list[int]:
    if (reach is None) == (offsets is None):
        raise BullwhipError(
            "Give either a reach or offsets: best_weights(2), best_weights(offsets=[0, 3])."
        )
    if offsets is None:
        return list(range(whole_number(reach, "The reach", 0, MAX_OFFSETS - 1) + 1))
    require_type(offsets, Iterable, "offsets", "a list, such as [0, 1, 3]")
    sites = sorted({whole_number(l, "An offset", -limits.REACH, limits.REACH) for l in offsets})
    whole_number(len(sites), "The number of offsets", 1, MAX_OFFSETS)
    return sites


def _box(bounds: Any, sites: list[int]) -> Array:
    each = bounds if isinstance(bounds, Mapping) else dict.fromkeys(sites, bounds)
    if stray := [l for l in each if l not in sites]:
        raise BullwhipError(
            f"bounds names the offset {brief(stray[0])}, which is not among {sites}."
        )
    box = np.clip(
        [number_pair(each.get(l, (0, None)), "A weight's bounds") for l in sites], -100, 100
    )
    if (box[:, 0] > box[:, 1]).any() or not box[:, 0].sum() - 1e-12 <= 1 <= box[:, 1].sum() + 1e-12:
        raise BullwhipError(f"No weights within the bounds {brief(bounds)} sum to one. Widen them.")
    return box


class _Search:
    """Maximises T over x = (weights, log T), keeping the Hurwitz minors positive on a grid of k."""

    def __init__(self, template: Model, sites: list[int], box: Array) -> None:
        self.sites, self.box = sites, box
        unknowns = [template.symbols[f"weight_{n}"] for n in range(len(sites))] + [
            template.symbols["T"]
        ]
        linearised(
            point_of(template).with_values({s.name: int(s == unknowns[0]) for s in unknowns[:-1]})
        )
        form = form_of(point_of(template), eliminate=False)
        known = {n: g for n, g in enumerate(form.generators) if g not in unknowns}
        values = point_of(template).sharp([sp.S(1) if g.has(z) else g for g in known.values()])
        fixed = {
            n: rounded(v) for n, v in zip(known, values, strict=True) if FIRST + n not in form.lags
        }
        terms = list(form.fixing(fixed).terms())
        powers = np.array([[int(p) for p in exponents] for exponents, _ in terms])
        self.coefficients = np.array([to_float(value) for _, value in terms])
        self.powers = np.column_stack(
            [
                powers[:, FIRST + form.generators.index(s)]
                if s in form.generators
                else 0 * powers[:, 0]
                for s in unknowns
            ]
        )
        self.z_powers, self.offsets = powers[:, Z], powers[:, W] - form.shift
        self.lags = powers[:, form.lags] @ point_of(template).floats(form.delays)
        # The model's own unit of time is 1/|W'|, which is the size of the terms without z.
        self.unit = 1 / max(np.abs(self.coefficients[self.z_powers == 0]).max(initial=0), 1e-100)
        self.k = np.linspace(0.01, np.pi, 24 * (np.ptp(self.offsets) + 2))
        self.best = np.zeros(0)

    def _minors(self, x: Array) -> Array:
        """Each in units that make it of order one."""
        T = np.exp(x[-1])
        terms = self.coefficients * np.prod(np.append(x[:-1], T * self.unit) ** self.powers, axis=1)
        terms = terms * self.unit ** (1.0 - self.z_powers)
        if self.lags.any():
            return self._decay(terms)
        a = [
            self._waves[:, self.z_powers == j] @ terms[self.z_powers == j]
            for j in range(self.z_powers.max() + 1)
        ]
        h = np.moveaxis(np.array(hermite_matrix(a, [x.conj() for x in a], operator.mul)), -1, 0)
        minors = [np.linalg.det(h[:, :n, :n]).real / T for n in range(1, len(a))]
        return np.concatenate([*minors[:-1], minors[-1] / (1 - np.cos(self.k))]) / 4

    def _decay(self, terms: Array) -> Array:
        """−Re z/(1 − cos k) with the delay in Padé's form, which only steers the search."""
        delay = self.lags.max() / self.unit
        late = delay ** np.arange(4) * [1, -1 / 2, 1 / 10, -1 / 120]
        a = np.zeros((len(self.k), self.z_powers.max() + 4), complex)
        for n, factor in enumerate(late):
            parts = self._waves * terms * np.where(self.lags > 0, factor, abs(factor))
            np.add.at(a.T, self.z_powers + n, parts.T)
        companion = np.tile(np.eye(a.shape[1] - 1, k=-1, dtype=complex), (len(a), 1, 1))
        companion[:, :, -1] = -a[:, :-1] / a[:, -1:]
        return -np.linalg.eigvals(companion).real.max(axis=1) / (1 - np.cos(self.k))

    def _climb(self, start: Array) -> Array | None:
        self._waves = np.exp(1j * np.outer(self.k, self.offsets))
        result = minimize(
            lambda x: -x[-1],
            start,
            jac=lambda x: -np.eye(len(x))[-1],
            method="SLSQP",
            bounds=[*self.box, (-12, 12)],
            constraints=[
                {"type": "eq", "fun": lambda x: x[:-1].sum() - 1},
                {"type": "ineq", "fun": lambda x: self._minors(x) - _SLACK},
            ],
            options={"maxiter": 200, "ftol": 1e-10},
        )
        feasible = self._minors(result.x).min() > 0 and abs(result.x[:-1].sum() - 1) < 1e-6
        return result.x if feasible else None

    def candidates(self) -> Iterator[dict[int, Any]]:
        """The best of several starts, and then its corrections after each `add_wave`."""
        distance = np.abs(np.array(self.sites) - 0.1)
        shapes = [ratio ** (distance - distance.min()) for ratio in (0.05, 0.5, 0.9)]
        shapes += list(np.random.default_rng(0).dirichlet(np.ones(len(distance)), 5))
        starts = [np.append(np.clip(shape / shape.sum(), *self.box.T), -2.0) for shape in shapes]
        for _ in range(30):
            found = [x for start in starts if (x := self._climb(start)) is not None]
            if not found:
                return
            self.best = max(found, key=lambda x: x[-1])
            yield self._rounded(self.best[:-1])
            starts = [self.best]
            self._add_dips()

    def _add_dips(self) -> None:
        """Waves between the grid's that the best weights so far let grow."""
        kept, self.k = self.k, np.linspace(0.01, np.pi, 40 * len(self.offsets) + 4000)
        self._waves = np.exp(1j * np.outer(self.k, self.offsets))
        lowest = self._minors(self.best).reshape(-1, len(self.k)).min(axis=0)
        dips = (lowest[1:-1] <= np.minimum(lowest[:-2], lowest[2:])) & (lowest[1:-1] < _SLACK)
        self.k = np.union1d(kept, self.k[1:-1][dips])

    def add_wave(self, k: float | None, limit: float) -> bool:
        """Take in the wave that binds, unless the exact limit bears the grid out."""
        if k is None or limit >= np.exp(self.best[-1]) * self.unit * (1 - 1e-3):
            return False
        self.k = np.union1d(self.k, [k] if k > 0.01 else [])
        return True

    def _rounded(self, weights: Array) -> dict[int, Any]:
        """Short decimals that sum to one exactly. The weight with most room takes up the rest."""
        exact = [
            exact_number(w, "A weight") for w in np.clip(weights.round(6), *self.box.T).tolist()
        ]
        roomiest = int(np.argmax(np.minimum(weights - self.box[:, 0], self.box[:, 1] - weights)))
        exact[roomiest] += 1 - sum(exact)
        return dict(zip(self.sites, exact, strict=True))
