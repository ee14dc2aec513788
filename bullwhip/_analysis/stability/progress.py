"""The progress bar of a slow search."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

_PATIENCE = 2  # seconds before the bar appears, so that a quick search shows none


class _Bar(tqdm):
    """A bar that starts no thread, and leaves multiprocessing's start method open."""

    monitor_interval = 0


_Bar.set_lock(threading.RLock())


@contextmanager
def progress(unit: str, total: int | None = None) -> Iterator[Callable[[], object]]:
    """Gives a function to call after each step. A bar is made only where a person is watching."""
    in_notebook = "ipykernel" in sys.modules
    in_terminal = sys.stderr is not None and sys.stderr.isatty()
    if not (in_notebook or in_terminal):
        yield lambda: None
        return
    with _Bar(total=total, unit=f" {unit}", delay=_PATIENCE, leave=False) as bar:
        yield bar.update
