"""What a run with delays remembers: made, kept small, and handed on to its continuation."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bullwhip._base import limits
from bullwhip._base.errors import BullwhipError, warn
from bullwhip._base.numbers import Array

from .arrays import History


class Past(NamedTuple):
    """The last steps of a run. Before `born`, every row was constant."""

    names: tuple[str, ...]  # of the rows
    times: Array
    values: Array  # by step, node, row and site
    born: float


def _nodes(count: int) -> Array:
    """Chebyshev's, from 0 to 1."""
    return (1 - np.cos(np.linspace(0, np.pi, count))) / 2


def constant_past(names: tuple[str, ...], rows: Array, start: float) -> Past:
    return Past(names, np.array([start - 1, start]), np.array([[rows, rows]]), start)


def continued(past: Past, fresh: Past, longest: float) -> Past:
    """The rows of `fresh`, from the earlier run as far as that kept them."""
    if lacking := [name for name in fresh.names if name not in past.names]:
        warn(
            f"The earlier run did not keep the past of {lacking[0]}, so the state is taken as "
            "constant before the start. Run this model from the beginning to avoid that."
        )
        return fresh
    if past.born < past.times[0] > past.times[-1] - longest:
        warn(
            f"The earlier run kept only its last {past.times[-1] - past.times[0]:.3g} time units, "
            f"and the delay is now {longest:g}. Before that, its oldest values stand in. "
            "Raise the delay in smaller steps."
        )
    rows = [past.names.index(name) for name in fresh.names]
    return past._replace(names=fresh.names, values=past.values[:, :, rows])


def history_from(past: Past, delays: Array, node_count: int) -> History:
    """Room for more steps, with the old ones moved onto this method's nodes."""
    old, new, values = _nodes(past.values.shape[1]), _nodes(node_count), past.values
    if len(old) != len(new):
        matrix = np.vander(new, len(old)) @ np.linalg.inv(np.vander(old))
        values = values[:, :1] + np.einsum("mo,so...->sm...", matrix, values - values[:, :1])
    steps, step_bytes = len(values), max(values[0].nbytes, 1)
    if 1.25 * steps * step_bytes > limits.FRAME_BYTES:
        raise BullwhipError(
            f"The past that the delays read would take over {limits.FRAME_BYTES / 2**30:g} GiB. "
            "Use a longer step, a shorter delay or fewer sites."
        )
    room = steps + max(
        min(steps, limits.FRAME_BYTES // step_bytes - steps), min(2**21 // step_bytes, 4096), 4
    )
    barycentric = 1 / np.prod(new[:, None] - new + np.eye(len(new)), axis=1)
    history = History(
        times=np.zeros(room + 1),
        values=np.empty((room, *values.shape[1:])),
        count=np.array([steps], np.int64),
        nodes=new,
        weights=np.array([barycentric, barycentric]),
        delays=delays,
        alike=(delays == delays[:, :1]).all(axis=1).astype(np.int64),
    )
    history.times[: steps + 1], history.values[:steps] = past.times, values
    return history


def recent(history: History, past: Past) -> Past:
    """Twice the longest delay, so that a continuation may lengthen it."""
    steps = int(history.count[0])
    oldest = history.times[steps] - 2 * history.delays.max(initial=0)
    first = int(np.clip(np.searchsorted(history.times[:steps], oldest) - 2, 0, steps - 1))
    return past._replace(times=history.times[first : steps + 1], values=history.values[first:steps])
