"""How quick a model is away from its steady state, where the automatic step may be too long."""

from __future__ import annotations

import numpy as np

from bullwhip._base.numbers import Array
from bullwhip._model.core.point import Point, written_out
from bullwhip._model.expressions.float_values import evaluate
from bullwhip._model.expressions.symbols import parameter, places_in

_SAMPLES = 200


def quickest_rate(point: Point, frames: Array) -> float:
    """About the largest |z| of the equations linearised at these states, by field, time and site.

    It is the spectral radius of the slopes' sizes, which does not depend on the fields' units.
    The sites are taken to lie in a row, and the past to equal the present.
    """
    law, u = point.law, frames.shape[2] - 1
    flat = frames[:, :, :u].reshape(len(frames), -1)
    spread = np.linspace(0, flat.shape[1] - 1, min(_SAMPLES, flat.shape[1])).astype(int)
    time, site = np.divmod(np.r_[spread, flat.argmin(axis=1), flat.argmax(axis=1)], u)
    known = dict.fromkeys(law.inputs, 0.0) | {
        parameter(name): value[site] if np.ndim(value) else value or 0.0
        for name, value in point.params.items()
    }

    sizes = np.zeros((len(frames),) * 2)
    for row, rate in zip(sizes, law.rates.values(), strict=True):
        expr, places = written_out(law, rate)[0], list(places_in(rate))
        fields = [law.fields.index(place.field) for place in places]
        steps = 1e-7 * (np.abs(flat).max(axis=1)[fields] + 1e-100)
        # Both points lie to one side, so that a state on a jump does not count as steep.
        for n, place in enumerate(places):
            there = u if place.offset is None else np.clip(site + place.offset, 0, u - 1)
            shift = np.multiply.outer([1, 2], steps[n] * (np.arange(len(places)) == n))
            known[place.symbol] = frames[fields[n], time, there] + shift[..., None]
        if places:
            with np.errstate(all="ignore"):
                [values] = evaluate([expr], known)
                near, far = np.broadcast_to(values, (2, len(places), len(site)))
                slopes = np.nan_to_num(np.abs(far - near) / steps[:, None], posinf=0)
            np.add.at(row, fields, slopes.max(axis=1))
    return float(np.abs(np.linalg.eigvals(sizes)).max())
