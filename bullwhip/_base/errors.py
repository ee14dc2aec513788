"""The package's exceptions, and the phrases that its messages share."""

from __future__ import annotations

import difflib
import warnings
from collections.abc import Iterable
from pathlib import Path
from sys import _getframe
from typing import Any


def _message(cause: str, remedy: str) -> str:
    return f"{cause} {remedy}" if remedy else cause


class BullwhipError(Exception):
    """A fault that the user can mend. The message names the cause and the remedy."""

    def __init__(self, cause: object = "", remedy: str = "") -> None:
        self.cause = str(cause)
        self.remedy = remedy
        super().__init__(_message(self.cause, remedy))


class DivergedError(BullwhipError):
    """A run stopped being finite. `run` holds what was computed up to then."""

    def __init__(self, message: str, run: Any = None, *, remedy: str = "") -> None:
        super().__init__(message, remedy)
        self.run = run
        if remedy and run is not None:
            # Kept out of the remedy, which is also shown where no exception is at hand.
            self.args = (f"{self} This error's .run holds the run up to then.",)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a run. `run` holds what was computed, and can be continued."""

    def __init__(self, message: str, run: Any = None, *, remedy: str = "") -> None:
        super().__init__(_message(message, remedy))
        self.cause = message
        self.remedy = remedy
        self.run = run


class BullwhipWarning(UserWarning):
    """A result was computed, but may not mean what the user expects."""


def warn(message: str) -> None:
    """Warn at the user's line, however deep in the package the cause was found."""
    package = str(Path(__file__).parents[1])
    frame, level = _getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, BullwhipWarning, stacklevel=level)


def brief(value: object, width: int = 70) -> str:
    """A user's value for a message: quoted, escaped and cut short."""
    try:
        text = repr(value)
    except (ValueError, RecursionError):  # Python declines to print huge integers.
        text = f"a very large {type(value).__name__}"
    return text if len(text) <= width else text[: width - 3] + "..."


def unknown(
    kind: str, name: object, known: Iterable[str], owner: str = "This model"
) -> BullwhipError:
    """The error for a name that is none of the known ones, with the likeliest intention."""
    names = list(known)
    folded = {candidate.lower(): candidate for candidate in names}
    close = difflib.get_close_matches(str(name).lower()[:100], folded, n=1)
    hint = f"Did you mean {folded[close[0]]!r}? " if close else ""
    return BullwhipError(
        f"No {kind} {brief(name)}.", f"{hint}{owner} has {', '.join(names) or 'none'}."
    )


def require_type(value: object, kind: type | tuple[type, ...], what: str, example: str) -> None:
    if not isinstance(value, kind):
        raise BullwhipError(f"{what} cannot be {brief(value)}.", f"Give {example}.")


class MissingExtraError(BullwhipError, ImportError):
    """An optional dependency is not installed."""


def missing_extra(feature: str, package: str, extra: str) -> BullwhipError:
    return MissingExtraError(
        f"{feature} needs {package}, which comes with the extra '{extra}'.",
        f"Install it with: pip install {package}",
    )
