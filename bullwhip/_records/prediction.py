"""The linearised chain under a recorded demand, solved without a time step's error."""

from __future__ import annotations

import numpy as np
from scipy.linalg import expm

from bullwhip._base.numbers import Array
from bullwhip._model.sites.site_jacobian import SiteJacobian


def linear_variances(system: SiteJacobian, field: int, values: Array, samples: int) -> Array:
    """The variance in time of `field` at each site, from rest, in a system without delays.

    Site u+1 holds each of the `values` for one unit of time. With that site as a constant of the
    system, the matrix exponential exp(J t) is the exact solution (a zero-order hold). Each unit
    is sampled at `samples` even times.
    """
    size = system.shape[0]
    driven = size - system.fields + field
    jacobian = system.matrix()[:, :size].toarray()
    jacobian[driven] = 0
    state = np.zeros(size)
    total = np.zeros(system.u)
    total_of_squares = np.zeros(system.u)
    with np.errstate(over="ignore", invalid="ignore"):
        over_a_sample = expm(jacobian / samples)
        over_a_period = expm(jacobian)
        # What each sample of a period sees of the state at its start.
        views = [np.eye(size)[field : driven : system.fields]]
        for _ in range(samples - 1):
            views.append(views[-1] @ over_a_sample)
        view = np.array(views)
        for value in values:
            state[driven] = value
            seen = view @ state
            total += seen.sum(axis=0)
            total_of_squares += (seen**2).sum(axis=0)
            state = over_a_period @ state
        count = len(values) * samples
        variances = total_of_squares / count - (total / count) ** 2
    return np.nan_to_num(variances, nan=np.inf, posinf=np.inf)
