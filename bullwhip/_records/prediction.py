"""The linearised chain under a recorded demand, solved without a time step's error."""

from __future__ import annotations

import numpy as np
from scipy.linalg import expm

from bullwhip._base.numbers import Array
from bullwhip._model.sites.site_jacobian import Linear


def linear_variances(system: Linear, field: int, values: Array, samples: int) -> Array:
    """The variance in time of `field` at each site, from rest, when site u+1 holds each of the
    `values` for one unit of time. Each unit is sampled evenly. The system has no delays."""
    size = system.shape[0]
    driven = size - system.fields + field
    jacobian = system.matrix()[:, :size].toarray()
    jacobian[driven] = 0
    state, moments = np.zeros(size), np.zeros((2, system.u))
    with np.errstate(over="ignore", invalid="ignore"):
        step, period = expm(jacobian / samples), expm(jacobian)
        # What each sample of a period sees of the state at its start.
        views = [np.eye(size)[field : driven : system.fields]]
        for _ in range(samples - 1):
            views.append(views[-1] @ step)
        view = np.array(views)
        for value in values:
            state[driven] = value
            seen = view @ state
            moments += seen.sum(axis=0), (seen**2).sum(axis=0)
            state = period @ state
        mean, square = moments / (len(values) * samples)
        return np.nan_to_num(square - mean**2, nan=np.inf, posinf=np.inf)
