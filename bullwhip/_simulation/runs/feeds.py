"""A drive as tables for the general time loop, and the times at which its steps must end."""

from __future__ import annotations

import math

import numpy as np

from bullwhip._base.numbers import Array
from bullwhip._model.core.model import point_of
from bullwhip._model.sites.signals import Noise, Sine, Target
from bullwhip._simulation.general.arrays import ADD, DISTURB, SET, Feeds

from .plan import Plan

_VALUES = 2**16  # of noise in one table
_ECHOES = 200  # sums of delays that are followed from each jump


class Feeder:
    """`delays` are the distinct positive ones. Before `born`, the past is constant."""

    def __init__(self, plan: Plan, market: Array, delays: Array, born: float, order: int) -> None:
        self.plan, self.market, self.born = plan, market, born
        law, u = point_of(plan.model).law, plan.topology.u
        # Each delay passes a jump on, one derivative higher, until the method no longer feels it.
        self.echoes = _sums(delays, order - 1)
        self.first_echoes = _sums(delays, int(order > 1 and len(delays) <= 3))
        self.follows_jumps = bool(plan.rtol or plan.off_grid or (order > 1 and len(delays)))
        # What sets a row goes before what adds to it.
        self.drive = sorted(plan.drive.items(), key=lambda item: item[0].site is not None)
        self.streams = [
            np.array(
                [Target(t.name, i).stream(plan.seed, own=True) for i in range(1, u + 1)], np.uint64
            )
            if t.name in law.noise and t.site is None and isinstance(signal, Noise) and signal.sd
            else np.array([t.stream(plan.seed)], np.uint64)
            for t, signal in self.drive
        ]

    def _action(self, target: Target) -> tuple[int, int, int, int]:
        law, u = point_of(self.plan.model).law, self.plan.topology.u
        count, inputs = len(law.fields), [symbol.name for symbol in law.inputs]
        if target.name in inputs:
            row = 2 * count + inputs.index(target.name)
            if target.site is not None:
                return ADD, row, target.site - 1, 1
            return SET, row, 0, u + (target.name not in law.noise)
        if target.site is None:
            return SET, law.fields.index(target.name), u, 1
        return DISTURB, count + law.fields.index(target.name), target.site - 1, 1

    def feeds(self, t: float) -> Feeds:
        """From t on, for at least one step."""
        plan = self.plan
        held = [
            (s.hold, len(n))
            for (_, s), n in zip(self.drive, self.streams, strict=True)
            if isinstance(s, Noise) and s.sd
        ]
        room = min((hold * _VALUES / count for hold, count in held), default=math.inf)
        horizon = min(t + max(room, 2 * plan.dt), plan.t_end)

        targets, waves, tables = [], [], [(np.zeros(0),) * 3]
        measuring = [] if plan.rtol is None else [plan.measure_from]
        stops = [self.born + self.echoes, np.array([*measuring, math.inf])]
        knot = value = 0
        for (target, signal), streams in zip(self.drive, self.streams, strict=True):
            action = self._action(target)
            knots, values, slopes = signal._pieces(t, horizon, streams)
            targets.append((*action, knot, knot + len(knots) - 1, value, values.shape[1]))
            knot, value = knot + len(knots), value + values.size
            tables.append((knots, values.ravel(), slopes))
            rest = self.market[action[1]] if action[1] < len(self.market) else 0
            waves.append(
                (signal.amplitude, signal.omega, rest) if isinstance(signal, Sine) else (0, 0, rest)
            )
            if self.follows_jumps:
                echoes = self.first_echoes if isinstance(signal, Noise) else self.echoes
                for echo in echoes:
                    jumps = signal._jumps(max(t - echo, self.born), horizon - echo)
                    stops.append(jumps[jumps >= self.born] + echo)
        knots, values, slopes = map(np.concatenate, zip(*tables, strict=True))
        return Feeds(
            np.array(targets, np.int64).reshape(-1, 8),
            np.array(waves, float).reshape(-1, 3),
            knots,
            values,
            slopes,
            stops=np.unique(np.concatenate(stops)),
            horizon=horizon,
        )


def _sums(delays: Array, terms: int) -> Array:
    """All sums of up to so many delays, or of fewer where that would make too many."""
    sums = np.zeros(1)
    for _ in range(terms):
        if len(delays) > _ECHOES:
            break
        longer = np.unique(np.add.outer(sums, np.append(0, delays)))
        longer = longer[np.diff(longer, prepend=-1) > 1e-15 * longer]
        if len(longer) > _ECHOES + 1:
            break
        sums = longer
    return sums
