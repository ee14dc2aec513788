"""`Network`: suppliers that share their output among several customers."""

from __future__ import annotations

import hashlib
import numbers
import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy import sparse

from bullwhip._base import limits
from bullwhip._base.errors import BullwhipError, brief, unknown, warn
from bullwhip._base.numbers import Array, real_array, real_number, whole_number
from bullwhip._model.core.topology import (
    Line,
    Ring,
    Topology,
    label_as_document,
    label_from_document,
)

from .network_file import read_table

Labelled = tuple[sparse.csr_array, list[Hashable] | None]
_ROUNDING = 1e-12  # by which a sum of shares may miss 1


class Network(Topology):
    """`shares[i, j]` is the part of supplier i's output that goes to j. The rest goes to market.

    `shares` is a dense or sparse matrix, a list of links (supplier, customer, share), or the path
    of a file with either. `labels` names a matrix's rows, or orders the suppliers of a list.
    In an equation, `x[i+l]` is the l-th power of the shares applied to x.

    >>> Network([("mill", "bakery", 0.75), ("mill", "brewery", 0.25)])
    Network(3 suppliers, 2 links)
    >>> _.labels.tolist(), _.market.tolist()
    (['mill', 'bakery', 'brewery'], [0.0, 1.0, 1.0])
    """

    shares: sparse.csr_array
    _names: tuple[Hashable, ...] | None

    def __init__(self, shares: Any, labels: Iterable[Hashable] | None = None) -> None:
        given = None if labels is None else _distinct(labels)
        if isinstance(shares, str | os.PathLike):
            rows, named = read_table(shares)
            try:
                matrix, names = _read(rows, given) if named is None else _matrix(rows, named)
            except BullwhipError as error:
                raise BullwhipError(f"{shares}: {error}") from None
        else:
            matrix, names = _read(shares, given)
        if given is not None and names != given:
            raise BullwhipError("The table has labels of its own. Leave labels out.")
        super().__init__(matrix.shape[0])
        for array in (matrix.data, matrix.indices, matrix.indptr):
            array.flags.writeable = False
        numbered = names is None or names == list(range(1, self.u + 1))
        object.__setattr__(self, "shares", matrix)
        object.__setattr__(self, "_names", None if numbered else tuple(names or ()))

    @classmethod
    def hierarchy(cls, tiers: Sequence[int]) -> Network:
        """Tiers of these sizes, from the raw material to the shops, each serving the next evenly.

        [1, 2, 4] is a tree that branches towards the market, and [4, 2, 1] one that assembles.

        >>> Network.hierarchy([1, 2]).shares.toarray().tolist()
        [[0.0, 0.5, 0.5], [0.0, 0.0, 0.0], [0.0, 0.0, 0.0]]
        """
        if isinstance(tiers, str) or not np.iterable(tiers):
            raise BullwhipError(f"tiers cannot be {brief(tiers)}. Give sizes, such as [1, 2, 4].")
        sizes = [whole_number(size, "The size of a tier", 1, limits.SITES) for size in tiers]
        u = whole_number(sum(sizes), "The number of sites", 1, limits.SITES)
        parts = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
        for first, (a, b) in zip(accumulate(sizes, initial=0), pairwise(sizes), strict=False):
            # Both tiers divide the same stretch of length a·b. Where two parts overlap is a link.
            cuts = np.union1d(np.arange(a + 1) * b, np.arange(b + 1) * a)
            parts.append((np.diff(cuts) / b, first + cuts[:-1] // b, first + a + cuts[:-1] // a))
        shares, suppliers, customers = map(np.concatenate, zip(*parts, strict=True))
        return cls(sparse.coo_array((shares, (suppliers, customers)), (u, u)))

    @property
    def labels(self) -> Array:
        if self._names is None:
            return super().labels
        if all(isinstance(name, str) for name in self._names) or all(
            isinstance(name, int) and abs(name) < 2**63 for name in self._names
        ):
            return np.array(self._names)
        return np.fromiter(self._names, object, self.u)

    @property
    def market(self) -> Array:
        """The part of each supplier's output that goes to the market."""
        rest = 1 - self.shares.sum(axis=1)
        return np.where(rest > _ROUNDING, rest, 0.0)

    def _site(self, label: object) -> int:
        if self._names is None:
            return super()._site(label)
        if not isinstance(label, Hashable) or label not in self._sites:
            shown = [str(name) for name in self._names[:20]] + ["..."] * (self.u > 20)
            raise unknown("supplier", label, shown, "This network")
        return self._sites[label]

    @cached_property
    def _sites(self) -> dict[Hashable, int]:
        return {name: site for site, name in enumerate(self._names or (), 1)}

    @cached_property
    def _digest(self) -> bytes:
        links = (self.shares.indptr, self.shares.indices)
        arrays = self.shares.data, *(array.astype(np.int64) for array in links)
        return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).digest()

    def __eq__(self, other: object) -> bool:
        same = isinstance(other, Network) and self._names == other._names
        return same and self._digest == other._digest  # type: ignore[attr-defined]

    def __hash__(self) -> int:
        return hash(self._digest)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Network, (self.shares, self._names)

    def __repr__(self) -> str:
        return f"Network({self.u:,} suppliers, {self.shares.nnz:,} links)"


def _plain(label: Any) -> Hashable:
    label = label.item() if isinstance(label, np.generic) else label
    try:
        hash(label)
    except TypeError:
        label = None
    if label is None or label != label or label == "":
        raise BullwhipError("A supplier has no usable label. Give each a text or a number.")
    return label


def _distinct(labels: Iterable[Hashable]) -> list[Hashable]:
    if isinstance(labels, str) or not np.iterable(labels):
        raise BullwhipError(f"labels cannot be {brief(labels)}. Give a list of names.")
    names: dict[Hashable, None] = {}
    for label in map(_plain, labels):
        if label in names:
            raise BullwhipError(f"The label {brief(label)} stands twice. Give each its own.")
        names[label] = None
    return list(names)


def _read(shares: Any, labels: list[Hashable] | None) -> Labelled:
    if hasattr(shares, "itertuples"):  # a DataFrame
        own = list(shares.index)
        if own == list(shares.columns) == [*range(len(own))]:  # without labels
            return _read(shares.to_numpy(), labels)
        if set(own) == set(shares.columns):
            return _matrix(shares[own].to_numpy(), own)
        return _links(list(shares.itertuples(index=False)), labels)
    if sparse.issparse(shares):
        return _matrix(shares, labels)
    if isinstance(shares, Mapping):
        pairs = (key if isinstance(key, tuple) else (key,) for key in shares)
        return _links([(*p, s) for p, s in zip(pairs, shares.values(), strict=True)], labels)
    rows = list(shares) if np.iterable(shares) else [shares]
    if any(isinstance(row, str) or not hasattr(row, "__len__") for row in rows):
        raise BullwhipError(
            f"Cannot read the shares {brief(shares)}. Give a square matrix, a list of links such "
            "as [('mill', 'bakery', 0.75)], or the path of a file."
        )
    if len(rows) > 3 and len(rows[0]) > 3:
        return _matrix(shares if isinstance(shares, np.ndarray) else rows, labels)
    if not (rows and all(len(row) == len(rows) and all(map(_is_number, row)) for row in rows)):
        return _links(rows, labels)
    # Three links between numbered suppliers look like a matrix. But in one that is valid, they
    # could only join the suppliers 0 and 1, so whatever names a third is a list of links.
    numbered = len(rows) > 1 and all(float(x).is_integer() for row in rows for x in row[:2])
    if numbered and max(x for row in rows for x in row[:2]) > 1:
        return _links(rows, labels)
    return _matrix(rows, labels)


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real)


def _matrix(shares: Any, labels: list[Hashable] | None) -> Labelled:
    dense = None if sparse.issparse(shares) else real_array(shares, "The shares")
    shape = (shares if dense is None else dense).shape
    if len(shape) != 2 or shape[0] != shape[1] or (labels is not None and len(labels) != shape[0]):
        count = "" if labels is None else f", and there are {len(labels)} labels"
        raise BullwhipError(
            f"The shares have the shape {shape}{count}. Give one row and one column for each "
            "supplier, and none for the market."
        )
    names = None if labels is None else _distinct(labels)
    matrix = sparse.csr_array(shares if dense is None else dense, copy=True)
    matrix.data = real_array(
        matrix.data.astype(float) if dense is None and matrix.dtype == bool else matrix.data,
        "The shares",
    )
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    totals, links = matrix.sum(axis=1), matrix.tocoo()
    if (wrong := np.append(links.row[links.data < 0], np.flatnonzero(totals > 1 + _ROUNDING))).size:
        row = int(wrong[0])
        fault = (
            "a negative share" if links.data.min() < 0 else f"shares that sum to {totals[row]:.13g}"
        )
        raise BullwhipError(
            f"Supplier {brief(row + 1 if names is None else names[row])} has {fault}. A share is "
            "the part of its output that goes to one customer: at least 0, and together at most 1."
        )
    return matrix, names


def _links(rows: Sequence[Any], labels: list[Hashable] | None) -> Labelled:
    shares: dict[tuple[Hashable, ...], float] = {}
    for row in rows:
        if len(row) not in (2, 3):
            raise BullwhipError(
                f"{brief(row)} is no link. Write it as (supplier, customer, share), or give a "
                "square matrix."
            )
        link = _plain(row[0]), _plain(row[1])
        if link in shares:
            raise BullwhipError(f"The link {brief(link)} stands twice. Add its shares up.")
        shares[link] = real_number(row[2], f"The share of {brief(link)}") if len(row) == 3 else 1.0
    names = labels or list(dict.fromkeys(name for link in shares for name in link))
    if not names:
        raise BullwhipError("A network needs a supplier. Give at least one link.")
    if labels is None and all(isinstance(n, int | float) and float(n).is_integer() for n in names):
        names = sorted(int(name) for name in names)  # type: ignore[call-overload]
    index = {name: n for n, name in enumerate(names)}
    if stray := [name for link in shares for name in link if name not in index]:
        raise BullwhipError(f"The supplier {brief(stray[0])} is missing from labels. Add it.")
    if named := [name for name in names if str(name).lower() == "market"]:
        warn(
            f"{named[0]!r} is read as one more supplier. If you mean the consumers, leave out "
            "its links: whatever a supplier's shares leave over goes to them."
        )
    ends = np.array([[index[name] for name in link] for link in shares], int).reshape(-1, 2).T
    return _matrix(sparse.coo_array(([*shares.values()], tuple(ends)), (len(names),) * 2), names)


def topology_as_document(topology: Topology) -> dict[str, Any]:
    """Plain data for JSON. A label that JSON cannot hold becomes its text."""
    document: dict[str, Any] = {"kind": type(topology).__name__, "sites": topology.u}
    if isinstance(topology, Network):
        links = topology.shares.tocoo()
        document |= {
            "suppliers": links.row.tolist(),
            "customers": links.col.tolist(),
            "shares": links.data.tolist(),
            "labels": topology._names and [label_as_document(name) for name in topology._names],
        }
    return document


def topology_from_document(document: Mapping[str, Any]) -> Topology:
    if document["kind"] != "Network":
        return {"Line": Line, "Ring": Ring}[document["kind"]](document["sites"])
    links = [np.array(document[end], int) for end in ("suppliers", "customers")]
    shares = sparse.coo_array((document["shares"], tuple(links)), (document["sites"],) * 2, float)
    return Network(shares, document["labels"] and label_from_document(document["labels"]))
