"""Integrals of variance densities in logarithms, by adaptive Gauss–Legendre quadrature.

The densities of a long chain span far more than the range of a float, so SciPy's rules overflow.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.polynomial import legendre

from bullwhip._base.errors import warn
from bullwhip._base.numbers import Array

_POINTS = 16  # per panel. More suit a smooth density, and fewer a sharp peak.
_NODES, _WEIGHTS = legendre.leggauss(_POINTS)
# The two highest Legendre coefficients of a panel's values, which tell what Gauss's rule misses.
# One alone would vanish for an even or an odd function.
_DEGREES = np.arange(_POINTS - 2, _POINTS)
_TAIL = (
    legendre.legvander(_NODES, _POINTS - 1)[:, _DEGREES] * _WEIGHTS[:, None] * (_DEGREES + 0.5)
).T

_TOLERANCE = 1e-5  # a panel's error, relative to the whole integral
_MAX_PANELS = 5000  # Past this, a warning serves better than a longer wait.
_CELLS = 1_000_000  # Panels times functions in one call, which bounds the memory.
_LOG_ZERO = -1e300  # −∞ would give NaN in differences.

LogDensity = Callable[[Array], Array]  # from points to ln f by point, site and field


def log_integral(log_density: LogDensity, ends: Array, functions: int) -> Array:
    """ln ∫ f for about this many `functions` at once, each accurate relative to its own size.

    The first panels lie between the `ends`. One is halved while it is too rough for any function.
    """
    panels = np.column_stack([ends[:-1], ends[1:]])
    total = np.array(-np.inf)
    spent = 0
    with np.errstate(divide="ignore"):
        while len(panels):
            calls = min(len(panels), 1 + len(panels) * functions // _CELLS)
            results: list[tuple[Array, Array]] = []
            for batch in np.array_split(panels, calls):
                results.extend(_gauss(log_density, batch))
            parts, errors = np.array(results).swapaxes(0, 1)
            spent += len(panels)

            estimate = np.logaddexp(total, np.logaddexp.reduce(parts))
            missed = (errors - np.maximum(estimate, _LOG_ZERO)).max(axis=(1, 2))
            rough = missed > math.log(_TOLERANCE)
            if spent > _MAX_PANELS and rough.any():
                warn(f"The variances have converged only to about {np.exp(missed).sum():.0e}.")
                return estimate
            total = np.logaddexp(total, np.logaddexp.reduce(parts[~rough]))
            low, high = panels[rough].T
            middle = (low + high) / 2
            panels = np.column_stack([low, middle, middle, high]).reshape(-1, 2)
    return total


def _gauss(log_density: LogDensity, panels: Array) -> Iterator[tuple[Array, Array]]:
    """For each panel, the logarithms of its integral and of an estimate of the error."""
    radii = (panels[:, 1] - panels[:, 0]) / 2
    nodes = panels.mean(axis=1)[:, None] + radii[:, None] * _NODES
    by_panel = np.split(log_density(nodes.ravel()), len(panels))
    for radius, logs in zip(radii, by_panel, strict=True):
        top = np.maximum(logs.max(axis=0), _LOG_ZERO)
        values = np.exp(logs - top) * radius
        integral = np.tensordot(_WEIGHTS, values, 1)
        error = np.abs(np.tensordot(_TAIL, values, 1)).sum(axis=0)
        yield np.log(integral) + top, np.log(error) + top
