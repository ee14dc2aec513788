"""The preconditioner for iterative solves over many sites."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from bullwhip._base.numbers import Array


def block_jacobi(matrix: sparse.csr_array, sites: Array) -> sparse.csr_array:
    """The inverse of the entries that lie within the sites. `sites` has that of each unknown."""
    order = np.argsort(sites, kind="stable")
    unsorted = np.argsort(order)
    _, starts, sorted_site = np.unique(sites[order], return_index=True, return_inverse=True)
    site = sorted_site[unsorted]
    place = (np.arange(len(order)) - starts[sorted_site])[unsorted]

    # One square for each site, padded with the identity where it has fewer unknowns.
    width = int(place.max()) + 1
    squares = np.tile(np.eye(width, dtype=matrix.dtype), (len(starts), 1, 1))
    squares[site, place, place] = 0
    entries = matrix.tocoo()
    within = site[entries.row] == site[entries.col]
    rows = entries.row[within]
    squares[site[rows], place[rows], place[entries.col[within]]] = entries.data[within]
    squares[np.linalg.det(squares) == 0] = np.eye(width)

    pointers = np.arange(len(starts) + 1)
    padded = sparse.bsr_array((np.linalg.inv(squares), pointers[:-1], pointers)).tocsr()
    kept = site * width + place
    return padded[kept][:, kept]
