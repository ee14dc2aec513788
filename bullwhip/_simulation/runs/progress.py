"""The progress bar of long runs and sweeps."""

from __future__ import annotations

import sys
from typing import Any

from tqdm import tqdm


def progress_bar(total: int, unit: str, show: bool | None, done: int = 0) -> Any:
    """With `show=None`, a bar appears after a second, and only where a person is watching."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(
        total=total,
        initial=done,
        unit=unit,
        unit_scale=total > 10_000,
        disable=not (watched if show is None else show),
        delay=0 if show else 1,
        leave=bool(show),
    )
