"""The progress bar of long runs, sweeps and searches."""

from __future__ import annotations

import sys

from tqdm import tqdm
from tqdm.std import TqdmDefaultWriteLock

_PATIENCE = 1  # seconds before a bar appears unasked, so that short runs show none
_LONGEST_COUNT = 10_000  # A greater total is easier to read with a prefix, as in 2.5M.


class _Bar(tqdm):
    """A bar that leaves nothing behind in the process."""

    # tqdm's usual lock also spans processes, and making it fixes multiprocessing's start method.
    _lock = TqdmDefaultWriteLock.th_lock
    monitor_interval = 0  # The monitor is a thread that would outlive the bar.


def progress_bar(total: int | None, unit: str, show: bool | None = None, done: int = 0) -> tqdm:
    """With `show=None`, a bar appears after a second, and only where a person is watching."""
    in_notebook = "ipykernel" in sys.modules
    in_terminal = sys.stderr is not None and sys.stderr.isatty()
    visible = (in_notebook or in_terminal) if show is None else show
    return _Bar(
        total=total,
        initial=done,
        unit=unit,
        unit_scale=total is not None and total > _LONGEST_COUNT,
        miniters=1,  # Without the monitor, a bar that skips updates could stall.
        disable=not visible,
        delay=0 if show else _PATIENCE,
        leave=bool(show),
    )
