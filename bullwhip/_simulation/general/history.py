"""A run's past as the ring of steps that the general time loop reads and fills."""

from __future__ import annotations

import numpy as np

from bullwhip._base.numbers import Array
from bullwhip._simulation.vector.loops import aligned

from .arrays import History
from .past import Past, history_from, recent

_SMALL = 2**16  # bytes of a ring that is not worth keeping any smaller


def as_ring(past: Past, delays: Array, node_count: int) -> History:
    """Barely larger than the past, since every step sweeps part of it through the caches."""
    history = history_from(past, delays, node_count)
    steps, (most, *shape) = int(history.count[0]), history.values.shape
    room = min(most, steps + max(steps // 2, 4, _SMALL // max(history.values[0].nbytes, 1)))
    values = aligned(room, *shape)
    values[:steps, ..., : shape[-1]] = history.values[:steps]
    return history._replace(values=values, count=np.array([steps, 0], np.int64))


def as_past(ring: History, past: Past) -> Past:
    """The steps that a continuation needs, with the names and the origin of the earlier `past`."""
    steps, first = ring.count
    values = ring.values[(first + np.arange(steps)) % len(ring.values), ..., : ring.delays.shape[1]]
    return recent(ring._replace(values=values, times=ring.times.copy()), past)
