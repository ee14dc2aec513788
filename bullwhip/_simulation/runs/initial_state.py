"""The state from which a run starts: rest, given values, or the end of an earlier run."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import numpy as np
from numpy.typing import ArrayLike

from bullwhip._base.errors import BullwhipError, require_type
from bullwhip._base.numbers import Array, in_site_order, real_array
from bullwhip._model.core.point import Point
from bullwhip._model.core.topology import Ring, Topology
from bullwhip._model.core.uniformity import is_uniform
from bullwhip._model.expressions.parse import parse
from bullwhip._model.expressions.symbols import look_up, places_in

from .derived import Spacing, by_site, positions_on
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
    return _from_values(point, topology, _starting_values(point, topology, given))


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


def initial_positions(
    point: Point, topology: Topology, initial: Initial, state: Array
) -> dict[str, Array]:
    """Each position at the sites 1..u. Unless it is given, site 1 starts at 0."""
    if isinstance(initial, Run):
        given = {name: frames[-1] for name, frames in initial._positions.items()}
    else:
        given = _starting_values(point, topology, initial or {})
    found = {}
    for position in positions_on(point, topology):
        gaps = state[point.law.fields.index(position.gap), :-1]
        first = given[position.name][0] if position.name in given else 0.0
        found[position.name] = Spacing(point, topology, position).positions(gaps, first)
    return found


def _starting_values(
    point: Point, topology: Topology, initial: Mapping[str, ArrayLike]
) -> dict[str, Array]:
    """The model's own start and, in its place, the user's, with one value for each site."""
    law = point.law
    gap_of = {position.name: position.gap for position in positions_on(point, topology)}
    names = [*law.fields, *gap_of]
    given = {look_up("field", key, names): values for key, values in initial.items()}
    overridden = {gap_of.get(name, name) for name in given}
    for name, start in law.definition.notation.initial:
        if gap_of.get(look_up("field", name, names), name) in overridden:
            continue
        is_formula = isinstance(start, str)
        given[name] = (
            by_site(point, topology, parse(str(start), name, law.scope)) if is_formula else start
        )
    return {name: _for_each_site(name, values, topology) for name, values in given.items()}


def _for_each_site(name: str, values: ArrayLike, topology: Topology) -> Array:
    array = real_array(in_site_order(values, name, topology), f"initial[{name!r}]")
    if array.shape not in ((), (topology.u,)):
        raise BullwhipError(
            f"initial[{name!r}] has the shape {array.shape}, but {topology} has {topology.u} "
            "sites.",
            "Give one value for each, or one for all.",
        )
    array = np.broadcast_to(array, topology.u)
    return array.view(Relative) if isinstance(values, Relative) else array


def _from_values(point: Point, topology: Topology, given: Mapping[str, Array]) -> Array:
    fields = point.law.fields
    absolute = {name for name in given if not isinstance(given[name], Relative)}
    state = _at_rest(point, topology, steady=not absolute.issuperset(fields))
    rows = dict(zip(fields, state[:, :-1], strict=True))
    for name, row in rows.items():
        if name in absolute:
            row[:] = given[name]
        elif name in given:
            level = np.abs(row).mean()
            row += np.asarray(level * given[name] if level else given[name])
    for position in positions_on(point, topology):
        if position.name in given:
            spacing = Spacing(point, topology, position)
            gaps = rows[position.gap]
            if position.gap in given:
                spacing.require_agreement(given[position.name], gaps)
            else:
                gaps[:] = spacing.gaps(given[position.name], gaps)
    if given and point.law.definition.in_periods:
        _settle(point, topology, state, given)
    return state


def _settle(point: Point, topology: Topology, state: Array, given: Collection[str]) -> None:
    """In periods, an equation that reads no past holds at the start too, unless that is given."""
    from bullwhip._model.sites.lattice import lattice

    law = point.law
    rows = [
        n
        for n, name in enumerate(law.fields)
        if name not in given and not any(place.delay for place in places_in(law.written[name]))
    ]
    # Each round settles at least one more field, or one more site of a sweep.
    for _ in range(len(rows) * (topology.u if law.sweeps else 1)):
        settled = state[rows, :-1] + lattice(point, topology).rates(state)[rows, :-1]
        if np.array_equal(settled, state[rows, :-1]):
            break
        state[rows, :-1] = settled


def _at_rest(point: Point, topology: Topology, steady: bool) -> Array:
    """The values that the model gives or, with `steady`, the steady state found from them."""
    point.law.require_formulas()
    if is_uniform(point):
        return np.repeat(point.finite_steady()[:, None], topology.u + 1, axis=1)
    from bullwhip._model.sites.lattice import lattice

    sites = lattice(point, topology)
    return (sites.steady if steady else sites.rest).copy()
