"""The number of bits with which FLINT works on balls."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from flint import ctx

_LOCK = threading.RLock()


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Work at this many bits. FLINT's precision is global, so threads take turns."""
    with _LOCK, ctx.workprec(bits):
        yield
