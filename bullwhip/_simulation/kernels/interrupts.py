"""Ctrl-C during a compilation.

LLVM calls back into Python, and an exception that is raised in such a call is printed and dropped.
"""

from __future__ import annotations

import signal
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def keeping_interrupts() -> Iterator[None]:
    """What the handler of Ctrl-C raises meanwhile is raised at once, or at the latest on exit."""
    usual = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield  # No handler runs in this thread.
        return
    raised: list[BaseException] = []

    def handle(number: int, frame: FrameType | None) -> None:
        try:
            usual(number, frame)
        except BaseException as error:
            raised.append(error)
            if not _within_llvm(frame):
                raise

    try:
        signal.signal(signal.SIGINT, handle)
        yield
    finally:
        if signal.getsignal(signal.SIGINT) is handle:  # The user's handler may have set another.
            signal.signal(signal.SIGINT, usual)
        if raised:
            raise raised[0]


def _within_llvm(frame: FrameType | None) -> bool:
    modules = (caller.f_globals.get("__name__") for caller, _ in traceback.walk_stack(frame))
    return any(str(name).startswith("llvmlite.binding") for name in modules)
