"""What a run with delays remembers: its last steps, which it hands on to its continuation."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bullwhip._base.errors import warn
from bullwhip._base.numbers import Array


class Past(NamedTuple):
    """The last steps of a run. Before `born`, every row was constant."""

    names: tuple[str, ...]  # of the rows
    times: Array
    values: Array  # by step, node, row and site
    born: float


def constant_past(names: tuple[str, ...], rows: Array, start: float) -> Past:
    """One step that ends at the start, throughout which the rows have these values."""
    return Past(names, np.array([start - 1, start]), np.array([[rows, rows]]), start)


def continued(past: Past, fresh: Past, longest: float) -> Past:
    """The rows of `fresh`, from the earlier run as far as that kept them."""
    if lacking := [name for name in fresh.names if name not in past.names]:
        warn(
            f"The earlier run did not keep the past of {lacking[0]}, so the state is taken as "
            "constant before the start. Run this model from the beginning to avoid that."
        )
        return fresh
    was_cut = past.times[0] > past.born
    if was_cut and past.times[0] > past.times[-1] - longest:
        warn(
            f"The earlier run kept only its last {past.times[-1] - past.times[0]:.3g} time units, "
            f"and the delay is now {longest:g}. Before that, its oldest values stand in. "
            "Raise the delay in smaller steps."
        )
    rows = [past.names.index(name) for name in fresh.names]
    return past._replace(names=fresh.names, values=past.values[:, :, rows])
