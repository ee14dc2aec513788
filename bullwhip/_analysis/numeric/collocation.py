"""Matrices whose eigenvalues approximate the roots of a system with delays.

The past of each delayed unknown is a polynomial through Chebyshev points, which makes the system
an ordinary one. See Breda, Maset and Vermiglio, "Pseudospectral differencing methods for
characteristic roots of delay differential equations", SIAM J. Sci. Comput. 27 (2005).
"""

from __future__ import annotations

import numpy as np

from bullwhip._base.numbers import Array

from .characteristic_matrix import Pencil

# The past spans at least this part of the fastest time scale. The matrix's entries grow with the
# inverse of the span, and their rounding would drown the roots.
_SHORTEST_SPAN = 1e-4
_NEARLY_ZERO = 1e-100  # replaces a divisor of 0, and leaves room for further products


def collocated_size(pencil: Pencil, order: int) -> int:
    """The number of rows of the matrices that `collocated` makes."""
    return pencil.size + order * len(pencil.delayed_unknowns)


def collocated(pencil: Pencil, order: int) -> Array:
    """For each system, a matrix whose eigenvalues are close to the roots with |z|·delay < order."""
    size = collocated_size(pencil, order)
    systems = np.indices(pencil.rows.shape)[0]
    delayed = (pencil.delays > 0) & (pencil.values != 0)
    matrices = np.zeros((len(pencil), size, size), pencil.values.dtype)
    np.add.at(matrices, (systems, pencil.rows, pencil.columns), np.where(delayed, 0, pencil.values))
    if not pencil.delayed_unknowns.size:
        return matrices

    # A past value changes with the slope of the polynomial at its node.
    nodes, weights, derivative = _chebyshev(order)
    span = np.maximum(pencil.longest, _SHORTEST_SPAN / np.maximum(pencil.norm, _NEARLY_ZERO))
    past = np.arange(pencil.size, size).reshape(-1, order)
    history = np.column_stack([pencil.delayed_unknowns, past])
    matrices[:, past[:, :, None], history[:, None, :]] = derivative[1:] / span[:, None, None, None]

    # A delayed entry reads the polynomial, by the barycentric formula.
    gaps = -(pencil.delays / span[:, None])[delayed][:, None] - nodes
    basis = weights / np.where(gaps == 0, _NEARLY_ZERO, gaps)
    basis /= basis.sum(axis=1, keepdims=True)
    read = history[np.searchsorted(pencil.delayed_unknowns, pencil.columns[delayed])]
    places = systems[delayed][:, None], pencil.rows[delayed][:, None], read
    np.add.at(matrices, places, pencil.values[delayed][:, None] * basis)
    return matrices


def _chebyshev(order: int) -> tuple[Array, Array, Array]:
    """The points from 0 down to −1, their barycentric weights, and the differentiation matrix."""
    nodes = (np.cos(np.pi * np.arange(order + 1) / order) - 1) / 2
    weights = (-1.0) ** np.arange(order + 1) * np.r_[0.5, np.ones(order - 1), 0.5]
    derivative = weights / weights[:, None] / (nodes[:, None] - nodes + np.eye(order + 1))
    derivative -= np.diag(derivative.sum(axis=1))  # A constant has no slope.
    return nodes, weights, derivative
