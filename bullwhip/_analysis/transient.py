"""The linearised open chain under a recorded drive, solved without a time step's error."""

from __future__ import annotations

import numpy as np
from scipy.linalg import expm

from .._model.model import Model
from .._model.numbers import Array
from .line import LinearLine


def linear_variances(model: Model, u: int, field: str, values: Array, samples: int) -> Array:
    """The variance in time of `field` at each site, from rest, when site u+1 holds each of the
    `values` for one unit of time. Each unit is sampled evenly."""
    system, driven = LinearLine.of(model, u), model.fields.index(field)
    end = system.end_jacobian.copy()
    end[driven] = 0
    whole = np.block(
        [[system.jacobian.toarray(), system.inputs], [np.zeros((system.fields, system.size)), end]]
    )
    state, moments = np.zeros(len(whole)), np.zeros((2, u))
    with np.errstate(over="ignore", invalid="ignore"):
        step = expm(whole / samples)
        for value in values:
            state[system.size + driven] = value
            for _ in range(samples):
                seen = state[driven : system.size : system.fields]
                moments += seen, seen**2
                state = step @ state
        mean, square = moments / (len(values) * samples)
        return np.nan_to_num(square - mean**2, nan=np.inf, posinf=np.inf)
