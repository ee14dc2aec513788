"""Stability over two parameters: neutral lines and maps, as labelled data."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bullwhip._analysis.numeric.outcomes import UNDECIDED
from bullwhip._base.errors import BullwhipError, require_type, warn
from bullwhip._base.numbers import Array, real_array
from bullwhip._model.core.model import Model
from bullwhip._model.core.topology import Topology

from .stability import Stability, stability
from .stable_range import stable_range, variable


def _axes(model: Model, over: Mapping[str, ArrayLike], count: int) -> dict[str, Array]:
    example = "{'N0': values" + ", 'T': values" * (count - 1) + "}"
    require_type(over, Mapping, "over", f"a mapping, such as {example}")
    axes = {
        variable(model, name): real_array(values, f"over[{name!r}]")
        for name, values in over.items()
    }
    if len(axes) != count or any(values.ndim != 1 or not values.size for values in axes.values()):
        raise BullwhipError(
            f"over must hold {count} parameter(s), each with a list of values: {example}."
        )
    return axes


def neutral_line(
    model: Model,
    name: str,
    over: Mapping[str, ArrayLike],
    bounds: tuple[float | None, float | None] | None = None,
    topology: Topology | None = None,
) -> xr.Dataset:
    """The stable range of `name` at each value of one other parameter.

    The model is stable between `low` and `high`, and the long-wave test says so between
    `long_wave_low` and `long_wave_high`. `low_wavenumber` and `high_wavenumber` are the binding
    waves. The dimension `interval` has room for split ranges, and NaN fills what is missing.

    >>> import bullwhip as bw
    >>> line = bw.neutral_line(bw.supply_chain("D"), "T", {"c0": [0.7, 0.8]})
    >>> line["high"].values.round(4).tolist(), line["long_wave_high"].values.round(4).tolist()
    ([[1.5992], [1.8]], [[2.2], [1.8]])
    """
    [(axis, values)] = _axes(model, over, 1).items()
    if variable(model, name) == axis:
        raise BullwhipError(f"A neutral line needs two different parameters, but both are {axis}.")
    ranges = [
        stable_range(model.with_params(**{axis: value}), name, bounds, topology) for value in values
    ]
    for value, found in zip(values, ranges, strict=True):
        if found.undecided:
            warn(f"What is undecided does not count as stable. At {axis} = {value:g}: {found}")
            break
    columns: dict[tuple[str, str], list[Any]] = {
        ("low", "high"): [found.intervals for found in ranges],
        ("low_wavenumber", "high_wavenumber"): [found.wavenumbers for found in ranges],
        ("long_wave_low", "long_wave_high"): [found.long_wave_intervals or () for found in ranges],
    }
    most = max(1, *(len(pairs) for column in columns.values() for pairs in column))
    variables: dict[str, Any] = {}
    for names, column in columns.items():
        padded = np.array(
            [[*pairs, *[(None, None)] * (most - len(pairs))] for pairs in column], float
        )
        variables |= {label: ((axis, "interval"), padded[..., n]) for n, label in enumerate(names)}
    attrs = {"parameter": ranges[0].name, "bounds": list(ranges[0].bounds)}
    return xr.Dataset(variables, {axis: values}, attrs)


def stability_map(
    model: Model, over: Mapping[str, ArrayLike], topology: Topology | None = None
) -> xr.Dataset:
    """`verdict`, `long_wave_verdict`, `growth_rate` and `wavenumber` on a grid of two parameters.

    >>> import bullwhip as bw
    >>> grid = bw.stability_map(bw.supply_chain("C"), {"c0": [0.5, 0.7], "T": [1]})
    >>> grid["verdict"].values.tolist()
    [['marginal'], ['stable']]
    """
    axes = _axes(model, over, 2)
    (first, xs), (second, ys) = axes.items()
    models = [[model.with_params(**{first: x, second: y}) for y in ys] for x in xs]
    errors: list[tuple[Model, BullwhipError]] = []

    def cell(model: Model) -> Stability:
        try:
            return stability(model, topology)
        except BullwhipError as error:
            errors.append((model, error))
            return Stability(model, topology, UNDECIDED, False, np.nan, np.nan)

    grid = [[cell(model) for model in row] for row in models]
    if len(errors) == xs.size * ys.size:
        raise errors[0][1]
    if errors:
        at = ", ".join(f"{name} = {errors[0][0].params[name]:g}" for name in axes)
        warn(f"{len(errors)} of the cells are left undecided. At {at}: {errors[0][1]}")

    def layer(name: str, missing: object) -> tuple[tuple[str, str], Array]:
        rows = [
            [missing if (value := getattr(one, name)) is None else value for one in row]
            for row in grid
        ]
        return (first, second), np.array(rows)

    layers = {"verdict": "", "long_wave_verdict": "", "growth_rate": np.nan, "wavenumber": np.nan}
    return xr.Dataset({name: layer(name, missing) for name, missing in layers.items()}, axes)
