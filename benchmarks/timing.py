"""What the benchmarks share."""

import os
import time
from collections.abc import Callable
from typing import Any


def one_core() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def take_turns(
    rivals: dict[str, Callable[[], Any]], rounds: int = 5
) -> tuple[dict[str, float], dict[str, Any]]:
    """Each rival's median time and its result, after one round to warm up.

    Taking turns spreads any change in the machine's speed over all of them.
    """
    results = {name: work() for name, work in rivals.items()}
    times = [{name: timed(work)[0] for name, work in rivals.items()} for _ in range(rounds)]
    return {name: sorted(turn[name] for turn in times)[rounds // 2] for name in rivals}, results
