"""`Network`: suppliers that share their output among several customers."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from bullwhip._base import limits
from bullwhip._base.errors import BullwhipError, brief, unknown
from bullwhip._base.files import PathLike
from bullwhip._base.numbers import Array, whole_number
from bullwhip._model.core.topology import (
    Line,
    Ring,
    Topology,
    label_as_document,
    label_from_document,
)

from .network_columns import Named
from .network_file import read_file
from .network_shares import SHARE_ROUNDING, distinct_labels, read_shares

_LABELS_SHOWN = 20  # in a message


class Network(Topology):
    """Suppliers that share their output among several customers and the market.

    `shares[i, j]` is the part of supplier i's output that goes to j. The rest goes to the market,
    which is site u+1. In an equation, `x[i+l]` is the l-th power of the shares applied to x.

    Parameters
    ----------
    shares : matrix, list of links, mapping, DataFrame, networkx.DiGraph or path
        A dense or sparse square matrix, links (supplier, customer, share), a mapping of
        (supplier, customer) to share, or a DataFrame or text file with a matrix or links.
        A pair (supplier, customer) in a list has the share 1, and so has a graph's edge without
        a `share` or a `weight`.
    labels : iterable of hashable, optional
        The names of a matrix's rows, which are 1..u by default. For links, the order of the
        suppliers. By default, numbers are sorted and names stand as they first appear.

    Attributes
    ----------
    shares : scipy.sparse.csr_array
        The shares, by supplier and customer. They are read-only.
    u : int
        The number of suppliers.

    Raises
    ------
    BullwhipError
        If the shares cannot be read, one is negative, or a supplier's sum to more than 1.

    Warns
    -----
    BullwhipWarning
        If a link names a supplier "market", or a file seems to spell one name in two ways, or
        a header leaves the meaning of a column in doubt.

    Examples
    --------
    >>> Network([("mill", "bakery", 0.75), ("mill", "brewery", 0.25)])
    Network(3 suppliers, 2 links)
    >>> _.labels.tolist(), _.market.tolist()
    (['mill', 'bakery', 'brewery'], [0.0, 1.0, 1.0])
    """

    shares: sparse.csr_array
    _names: tuple[Hashable, ...] | None  # None if the labels are 1..u

    def __init__(self, shares: Any, labels: Iterable[Hashable] | None = None) -> None:
        given = None if labels is None else distinct_labels(labels)
        if isinstance(shares, str | os.PathLike):
            matrix, names = read_file(shares, Named(), None, given)
        else:
            matrix, names = read_shares(shares, given)
        if given is not None and names != given:
            raise BullwhipError("The table has labels of its own.", "Leave labels out.")
        super().__init__(matrix.shape[0])
        for array in (matrix.data, matrix.indices, matrix.indptr):
            array.flags.writeable = False
        object.__setattr__(self, "shares", matrix)
        if names is None or names == list(range(1, self.u + 1)):
            object.__setattr__(self, "_names", None)
        else:
            object.__setattr__(self, "_names", tuple(names))

    @classmethod
    def hierarchy(cls, tiers: Sequence[int]) -> Network:
        """Tiers of these sizes, from the raw material to the shops, each serving the next evenly.

        [1, 2, 4] is a tree that branches towards the market, and [4, 2, 1] one that assembles.

        Parameters
        ----------
        tiers : sequence of int
            The number of suppliers in each tier. The last tier serves the market.

        Returns
        -------
        Network
            The suppliers are numbered from 1, tier by tier.

        Examples
        --------
        >>> Network.hierarchy([1, 2]).shares.toarray().tolist()
        [[0.0, 0.5, 0.5], [0.0, 0.0, 0.0], [0.0, 0.0, 0.0]]
        """
        if isinstance(tiers, str) or not np.iterable(tiers):
            raise BullwhipError(
                f"tiers cannot be {brief(tiers)}.", "Give sizes, such as [1, 2, 4]."
            )
        sizes = [whole_number(size, "The size of a tier", 1, limits.SITES) for size in tiers]
        u = whole_number(sum(sizes), "The number of sites", 1, limits.SITES)
        no_links = (np.zeros(0), np.zeros(0, int), np.zeros(0, int))
        parts = [no_links]
        first = 0  # the row of the tier's first supplier
        for a, b in pairwise(sizes):
            # Both tiers divide the same stretch of length a·b. Where two parts overlap is a link.
            cuts = np.union1d(np.arange(a + 1) * b, np.arange(b + 1) * a)
            shares = np.diff(cuts) / b
            suppliers = first + cuts[:-1] // b
            customers = first + a + cuts[:-1] // a
            parts.append((shares, suppliers, customers))
            first += a
        shares, suppliers, customers = map(np.concatenate, zip(*parts, strict=True))
        return cls(sparse.coo_array((shares, (suppliers, customers)), (u, u)))

    @property
    def labels(self) -> Array:
        """What results call the suppliers, in the order of the rows of `shares`."""
        if self._names is None:
            return super().labels
        all_text = all(isinstance(name, str) for name in self._names)
        all_int64 = all(isinstance(name, int) and abs(name) < 2**63 for name in self._names)
        if all_text or all_int64:
            return np.array(self._names)
        return np.fromiter(self._names, object, self.u)

    @property
    def market(self) -> Array:
        """The part of each supplier's output that goes to the market."""
        rest = 1 - self.shares.sum(axis=1)
        return np.where(rest > SHARE_ROUNDING, rest, 0.0)

    def _customers_first(self) -> Array | None:
        customers = np.split(self.shares.indices, self.shares.indptr[1:-1])
        graph = {site: own.tolist() for site, own in enumerate(customers)}
        try:
            return np.array(list(TopologicalSorter(graph).static_order()))
        except CycleError:
            return None

    def _site_number(self, label: object) -> int:
        if self._names is None:
            return super()._site_number(label)
        if not isinstance(label, Hashable) or label not in self._sites:
            shown = [str(name) for name in self._names[:_LABELS_SHOWN]]
            if self.u > _LABELS_SHOWN:
                shown.append("...")
            raise unknown("supplier", label, shown, "This network")
        return self._sites[label]

    @cached_property
    def _sites(self) -> dict[Hashable, int]:
        return {name: site for site, name in enumerate(self._names or (), 1)}

    @cached_property
    def _digest(self) -> bytes:
        """A hash of the shares, whatever integer type SciPy chose for their indices."""
        shares = self.shares
        arrays = shares.data, shares.indptr.astype(np.int64), shares.indices.astype(np.int64)
        return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).digest()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Network):
            return False
        return self._names == other._names and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Network, (self.shares, self._names)

    def __repr__(self) -> str:
        return f"Network({self.u:,} suppliers, {self.shares.nnz:,} links)"


def read_network(
    path: PathLike,
    *,
    supplier: str | int | None = None,
    customer: str | int | None = None,
    share: str | int | None = None,
    encoding: str | None = None,
) -> Network:
    """Read a network from a text file of links, or of a matrix.

    Without options it is `Network(path)`. docs/networks.md lists what is understood.

    Parameters
    ----------
    path : str or path-like
        The file.
    supplier : str or int, optional
        The column of those who deliver: its header, or its number counted from 1.
    customer : str or int, optional
        The column of those who receive, named in the same way.
    share : str, int or False, optional
        The column of the shares. With False, each link has the share 1.
    encoding : str, optional
        The file's encoding. By default it is found from the bytes.

    Returns
    -------
    Network
        With the labels that the file gives.

    Raises
    ------
    BullwhipError
        If the file cannot be read, or leaves open who delivers to whom.

    Examples
    --------
    >>> import bullwhip as bw
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "links.csv")
    ...     _ = path.write_text("plant,fed by,cost\\nmill,farm,40\\nbakery,mill,70\\n")
    ...     network = bw.read_network(path, supplier="fed by", customer="plant", share=False)
    >>> network.labels.tolist()
    ['farm', 'mill', 'bakery']
    """
    return Network(*read_file(path, Named(supplier, customer, share), encoding, None))


def topology_as_document(topology: Topology) -> dict[str, Any]:
    """Plain data for JSON. A label that JSON cannot hold becomes its text."""
    document: dict[str, Any] = {"kind": type(topology).__name__, "sites": topology.u}
    if isinstance(topology, Network):
        links = topology.shares.tocoo()
        names = topology._names
        document |= {
            "suppliers": links.row.tolist(),
            "customers": links.col.tolist(),
            "shares": links.data.tolist(),
            "labels": None if names is None else label_as_document(names),
        }
    return document


def topology_from_document(document: Mapping[str, Any]) -> Topology:
    """The topology that `topology_as_document` described."""
    u = document["sites"]
    if document["kind"] != "Network":
        kind = {"Line": Line, "Ring": Ring}[document["kind"]]
        return kind(u)
    suppliers = np.array(document["suppliers"], int)
    customers = np.array(document["customers"], int)
    shares = sparse.coo_array((document["shares"], (suppliers, customers)), (u, u), float)
    return Network(shares, label_from_document(document["labels"]))
