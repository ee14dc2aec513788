"""Matrices whose eigenvalues approximate the roots of a system with delays.

The past of each delayed unknown is a polynomial through Chebyshev points, which makes the system
an ordinary one. See Breda, Maset and Vermiglio, "Pseudospectral differencing methods for
characteristic roots of delay differential equations", SIAM J. Sci. Comput. 27 (2005).
"""

from __future__ import annotations

import numpy as np

from bullwhip._base.numbers import Array

from .characteristic_matrix import CharacteristicMatrix

# The past spans at least this part of the fastest time scale. The matrix's entries grow with the
# inverse of the span, and their rounding would drown the roots.
_SHORTEST_SPAN = 1e-4
_NEARLY_ZERO = 1e-100  # replaces a divisor of 0, and leaves room for further products


def collocated_size(characteristic: CharacteristicMatrix, order: int) -> int:
    """The number of rows of the matrices that `collocated` makes."""
    return characteristic.size + order * len(characteristic.delayed_unknowns)


def collocated(characteristic: CharacteristicMatrix, order: int) -> Array:
    """For each system, a matrix whose eigenvalues are close to the roots with |z|·delay < order."""
    size = collocated_size(characteristic, order)
    systems = np.indices(characteristic.rows.shape)[0]
    delayed = (characteristic.delays > 0) & (characteristic.values != 0)
    matrices = np.zeros((len(characteristic), size, size), characteristic.values.dtype)
    np.add.at(
        matrices,
        (systems, characteristic.rows, characteristic.columns),
        np.where(delayed, 0, characteristic.values),
    )
    if not characteristic.delayed_unknowns.size:
        return matrices

    # A past value changes with the slope of the polynomial at its node.
    nodes, weights, derivative = _chebyshev(order)
    span = np.maximum(
        characteristic.longest, _SHORTEST_SPAN / np.maximum(characteristic.norm, _NEARLY_ZERO)
    )
    past = np.arange(characteristic.size, size).reshape(-1, order)
    history = np.column_stack([characteristic.delayed_unknowns, past])
    matrices[:, past[:, :, None], history[:, None, :]] = derivative[1:] / span[:, None, None, None]

    # A delayed entry reads the polynomial, by the barycentric formula.
    gaps = -(characteristic.delays / span[:, None])[delayed][:, None] - nodes
    basis = weights / np.where(gaps == 0, _NEARLY_ZERO, gaps)
    basis /= basis.sum(axis=1, keepdims=True)
    read = history[
        np.searchsorted(characteristic.delayed_unknowns, characteristic.columns[delayed])
    ]
    places = systems[delayed][:, None], characteristic.rows[delayed][:, None], read
    np.add.at(matrices, places, characteristic.values[delayed][:, None] * basis)
    return matrices


def _chebyshev(order: int) -> tuple[Array, Array, Array]:
    """The points from 0 down to −1, their barycentric weights, and the differentiation matrix."""
    nodes = (np.cos(np.pi * np.arange(order + 1) / order) - 1) / 2
    weights = (-1.0) ** np.arange(order + 1) * np.r_[0.5, np.ones(order - 1), 0.5]
    derivative = weights / weights[:, None] / (nodes[:, None] - nodes + np.eye(order + 1))
    derivative -= np.diag(derivative.sum(axis=1))  # A constant has no slope.
    return nodes, weights, derivative
