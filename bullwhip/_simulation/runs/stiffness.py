"""A model's fastest rate away from its steady state, where the automatic step may be too long."""

from __future__ import annotations

import numpy as np
import sympy as sp

from bullwhip._base.numbers import Array
from bullwhip._model.core.point import Point, written_out
from bullwhip._model.core.topology import Topology
from bullwhip._model.expressions.float_values import evaluate
from bullwhip._model.expressions.symbols import Place, parameter, places_in

_SAMPLES = 200  # evenly spread states, beside each field's extremes. More would only cost time.
_DIFFERENCE = 1e-7  # of a field's size. Near √ε, rounding and curvature spoil a slope least.
_LEAST_SIZE = 1e-100  # gives a difference to a field that is 0 everywhere


def fastest_rate(point: Point, frames: Array) -> float:
    """About the largest |z| of the equations linearised at these states, by field, time and site.

    It is the spectral radius of M, where M[f, g] sums max |∂(df/dt)/∂g| over the places at which
    g is read. That does not depend on the fields' units. The slopes are finite differences. The
    sites are taken to lie in a row, and the past to equal the present.
    """
    law = point.law
    u = frames.shape[2] - 1
    flat = frames[:, :, :u].reshape(len(frames), -1)
    spread = np.linspace(0, flat.shape[1] - 1, min(_SAMPLES, flat.shape[1])).astype(int)
    times, sites = np.divmod(np.r_[spread, flat.argmin(axis=1), flat.argmax(axis=1)], u)
    differences = _DIFFERENCE * (np.abs(flat).max(axis=1) + _LEAST_SIZE)
    constants = _constants(point, sites)

    def sampled(place: Place) -> Array:
        columns = u if place.offset is None else np.clip(sites + place.offset, 0, u - 1)
        return frames[law.fields.index(place.field), times, columns]

    matrix = np.zeros((len(frames), len(frames)))
    for row, rate in zip(matrix, law.rates.values(), strict=True):
        places = list(places_in(rate))
        if places:
            fields = [law.fields.index(place.field) for place in places]
            values = {place.symbol: sampled(place) for place in places}
            expanded = written_out(law, rate)[0]
            np.add.at(row, fields, _steepest(expanded, constants, values, differences[fields]))
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def has_rates(point: Point, topology: Topology, state: Array) -> bool:
    """Whether d/dt is finite in this state. No step can leave one in which it is not."""
    from bullwhip._model.sites.site_equations import SiteEquations  # It loads SciPy.

    with np.errstate(all="ignore"):
        return bool(np.isfinite(SiteEquations(point, topology).rates(state)).all())


def _constants(point: Point, sites: Array) -> dict[sp.Symbol, Array | float]:
    """The parameters at these sites. Inputs and open parameters count as 0."""
    constants: dict[sp.Symbol, Array | float] = dict.fromkeys(point.law.inputs, 0.0)
    for name, value in point.params.items():
        if np.ndim(value):
            constants[parameter(name)] = value[sites]
        else:
            constants[parameter(name)] = 0.0 if value is None else value
    return constants


def _steepest(
    rate: sp.Basic,
    constants: dict[sp.Symbol, Array | float],
    samples: dict[sp.Symbol, Array],
    differences: Array,
) -> Array:
    """For each symbol x in `samples`, the largest |rate(x + 2h) − rate(x + h)| / h among them."""
    known = dict(constants)
    # Both points lie to one side, so that a state on a jump does not count as steep.
    for (symbol, values), h in zip(samples.items(), np.diag(differences), strict=True):
        known[symbol] = values + np.multiply.outer([1, 2], h)[..., None]
    with np.errstate(all="ignore"):
        [rates] = evaluate([rate], known)
        near, far = np.broadcast_to(rates, (2, len(samples), len(values)))
        slopes = np.nan_to_num(np.abs(far - near) / differences[:, None], posinf=0)
    return slopes.max(axis=1)
