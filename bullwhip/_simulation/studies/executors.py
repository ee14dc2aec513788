"""A sweep's batches, handed to threads or to the user's executor, and gathered as they finish."""

from __future__ import annotations

import itertools
import queue
import threading
from collections.abc import Generator, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple

from bullwhip._base.errors import BullwhipError, require_type
from bullwhip._base.numbers import whole_number
from bullwhip._simulation.stencil.tiles import cores

from .batches import GridPoint, Result, Task, run_batch

_MOST_WORKERS = 4096  # More threads than this are a slip of the hand.
_IN_FLIGHT = 2000  # batches handed out at any time: enough for a cluster, and little memory
_POLL_SECONDS = 0.2  # Without a timeout, Windows would not see Ctrl-C.


class Pool(NamedTuple):
    executor: Executor
    workers: int  # 1 for the user's executor, whose size is not known
    stop: threading.Event | None  # ends the runs on our own threads


@contextmanager
def open_pool(executor: object, workers: int | None) -> Iterator[Pool]:
    """Threads that stop on leaving, or else the user's executor, which stays open."""
    if executor is not None:
        yield Pool(_users_executor(executor, workers), 1, None)
        return
    count = cores() if workers is None else whole_number(workers, "workers", 1, _MOST_WORKERS)
    stop = threading.Event()
    with ThreadPoolExecutor(count) as threads:
        try:
            yield Pool(threads, count, stop)
        finally:
            stop.set()


def _users_executor(executor: object, workers: int | None) -> Executor:
    if workers is not None:
        raise BullwhipError(
            "An executor brings its own workers.", "Give either workers or executor."
        )
    if hasattr(executor, "get_executor"):  # a Dask client
        return executor.get_executor(pure=False)
    require_type(executor, Executor, "executor", "a Dask Client or a concurrent.futures executor")
    assert isinstance(executor, Executor)
    return executor


def finished_batches(
    pool: Pool, task: Task, batches: Iterator[dict[int, GridPoint]]
) -> Generator[dict[int, Result], None, None]:
    """Each batch's results, by the points' numbers. Closing it cancels those that still wait."""
    done: queue.SimpleQueue[Future] = queue.SimpleQueue()
    running: dict[Future, list[int]] = {}
    try:
        while True:
            for batch in itertools.islice(batches, _IN_FLIGHT - len(running)):
                future = pool.executor.submit(run_batch, task, list(batch.values()), pool.stop)
                running[future] = list(batch)
                future.add_done_callback(done.put)
            if not running:
                return
            try:
                future = done.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                continue
            yield dict(zip(running.pop(future), future.result(), strict=True))
    except (BrokenExecutor, CancelledError) as error:
        raise BullwhipError(
            f"The executor gave up ({error!r}).",
            "With store=, the same call picks up where it stopped.",
        ) from error
    finally:
        for future in running:
            future.cancel()
