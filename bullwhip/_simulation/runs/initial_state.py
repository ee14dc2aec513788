"""The state from which a run starts: rest, the user's values, or the end of an earlier run."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from bullwhip._base.errors import BullwhipError, require_type
from bullwhip._base.numbers import Array, in_site_order, real_array
from bullwhip._model.core.point import Point
from bullwhip._model.core.topology import Ring, Topology
from bullwhip._model.core.uniformity import is_uniform
from bullwhip._model.expressions.symbols import look_up

from .run import Run

Initial = Mapping[str, ArrayLike] | Run | None


class Relative(np.ndarray):
    """Initial values as fractions by which a field departs from rest, which a sweep may move."""


def initial_state(point: Point, topology: Topology, initial: Initial) -> Array:
    """The state by field and site, with site u+1 last."""
    if isinstance(initial, Run):
        return _end_of_run(point, topology, initial)
    given = {} if initial is None else initial
    require_type(given, Mapping, "initial", "a Run, or a mapping such as {'N': values}")
    return _from_values(point, topology, given)


def _end_of_run(point: Point, topology: Topology, run: Run) -> Array:
    fields = point.law.fields
    if run.model.fields != fields or run.topology != topology:
        raise BullwhipError(
            f"The run has the fields {', '.join(run.model.fields)} on {run.topology}, "
            f"so it cannot go on with {', '.join(fields)} on {topology}.",
            "Pass initial={field: values} instead.",
        )
    state = run._frames[:, -1].copy()
    # At site u+1, a field without an equation holds what the earlier drive prescribed.
    resting = [name not in point.law.at_end or isinstance(topology, Ring) for name in fields]
    state[resting, -1] = _at_rest(point, topology, steady=False)[resting, -1]
    return state


def _from_values(point: Point, topology: Topology, given: Mapping[str, ArrayLike]) -> Array:
    fields = point.law.fields
    absolute = [key for key in given if not isinstance(given[key], Relative)]
    all_given = {look_up("field", key, fields) for key in absolute} == set(fields)
    state = _at_rest(point, topology, steady=not all_given)
    for key, values in given.items():
        name = look_up("field", key, fields)
        array = real_array(in_site_order(values, name, topology), f"initial[{name!r}]")
        if array.shape not in ((), (topology.u,)):
            raise BullwhipError(
                f"initial[{name!r}] has the shape {array.shape}, but {topology} has {topology.u} "
                "sites.",
                "Give one value for each, or one for all.",
            )
        row = state[fields.index(name), :-1]
        if key in absolute:
            row[:] = array
        else:
            level = np.abs(row).mean()
            row += level * array if level else array
    return state


def _at_rest(point: Point, topology: Topology, steady: bool) -> Array:
    """The values that the model gives or, with `steady`, the steady state found from them."""
    point.law.require_formulas()
    if is_uniform(point):
        return np.repeat(point.finite_steady()[:, None], topology.u + 1, axis=1)
    from bullwhip._model.sites.lattice import lattice

    sites = lattice(point, topology)
    return (sites.steady if steady else sites.rest).copy()
