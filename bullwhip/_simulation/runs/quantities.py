"""A model's named quantities, worked out from the frames of a run."""

from __future__ import annotations

import numpy as np
import sympy as sp
from scipy.interpolate import CubicSpline

from bullwhip._base.errors import BullwhipError, warn
from bullwhip._base.numbers import Array
from bullwhip._model.core.model import point_of
from bullwhip._model.core.point import Point
from bullwhip._model.expressions.symbols import Place
from bullwhip._model.sites.dataflow import RATE, RECALL
from bullwhip._model.sites.signals import Noise, Target, read_drive
from bullwhip._model.sites.site_equations import Arguments, Rows, SiteEquations

from .derived import carrying
from .run_file import RunContents


def quantities_of(run: RunContents) -> dict[str, Array]:
    """Each named quantity that is no field, by time and site."""
    point = point_of(run.model)
    notation = point.law.definition.notation
    at_rest = tuple((name, "0") for name in run._positions)
    padded = [np.pad(frames, ((0, 0), (0, 1))) for frames in run._positions.values()]
    state = np.array([*run._frames, *padded, run._frames[0]])  # Nothing reads the last row.
    found = {}
    for name, formula in notation.quantities:
        if any(f"{each.name}[" in formula for each in notation.positions) and not at_rest:
            continue
        try:
            sites = _AlongRun(carrying(point, (*at_rest, (name, formula))), run)
            with np.errstate(all="ignore"):
                found[name] = sites.right_side(name, state)[:, :-1]
        except BullwhipError as error:
            warn(f"The run's data lack {name}. {error}")
    return found


class _AlongRun(SiteEquations):
    """The equations in all frames at once, with the run's own past and signals."""

    def __init__(self, point: Point, run: RunContents) -> None:
        super().__init__(point, run.topology)
        self._run = run
        self._drive = read_drive(point.law, run.topology, run.drive)

    def right_side(self, name: str, state: Array) -> Array:
        wanted = Place(name, 0, rate=True)
        needed = {wanted}
        for operation in reversed(self.flow.operations):
            if operation.place in needed:
                needed.update(operation.reads)
        return self.rows(state, needed)[wanted]

    def arguments(self, expr: sp.Expr, rows: Rows) -> Arguments:
        inputs = [symbol for symbol in self.point.law.inputs if expr.has(symbol)]
        return super().arguments(expr, rows) | {each: self._signal(each.name) for each in inputs}

    def in_time(self, kind: int, place: Place, row: Array) -> Array:
        if kind == RECALL:
            return self._earlier(row, self.delay(place))
        return row + self._signal(place.field, only_sites=True) if kind == RATE else row

    def _signal(self, name: str, only_sites: bool = False) -> Array:
        """What the drive adds to an input or, with `only_sites`, to the rate of a field."""
        times, seed = self._run._times, self._run.seed
        added = np.zeros((len(times), self.u + 1))
        for target, signal in self._drive.items():
            if target.name != name or (only_sites and target.site is None):
                continue
            if target.site is not None:
                added[:, target.site - 1] += signal._at(times, target.stream(seed))
            elif name in self.point.law.noise and isinstance(signal, Noise):
                for site in range(1, self.u + 1):
                    added[:, site - 1] += signal._at(times, Target(name, site).stream(seed, True))
            else:
                added += signal._at(times, target.stream(seed))[:, None]
        return added

    def _earlier(self, row: Array, delays: Array) -> Array:
        """Between frames it is interpolated. Before a continued run's first, it is not known."""
        times = self._run._times
        earlier = np.full(row.shape, np.nan)
        known = np.isfinite(row).all(axis=1)
        for delay in np.unique(delays):
            columns = delays == delay
            then = times - delay
            if times[0] == 0:
                then = np.maximum(then, 0)
            if known.sum() > 1:
                spline = CubicSpline(times[known], row[known][:, columns], extrapolate=False)
                earlier[:, columns] = spline(then)
        return earlier
