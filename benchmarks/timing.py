"""What the benchmarks share."""

import os
import time
from collections.abc import Callable
from typing import Any, NamedTuple

CLOCK = time.process_time if os.environ.get("BENCHMARK_CPU_TIME") else time.perf_counter


class Row(NamedTuple):
    work: str
    against: str
    measured: str
    target: str = ""
    met: bool = True


def faster(work: str, against: str, ratio: float, least: float | None, detail: str) -> Row:
    target = "" if least is None else f"≥ {least:g}×"
    verdict = f"{ratio:.3g}× faster" if ratio >= 1 else f"{1 / ratio:.3g}× slower"
    return Row(work, against, f"**{verdict}** ({detail})", target, ratio >= (least or 0))


def costs(work: str, against: str, ratio: float, most: float, detail: str) -> Row:
    return Row(
        work, against, f"**{ratio:.3g}× the cost** ({detail})", f"≤ {most:g}×", ratio <= most
    )


def takes(work: str, seconds: float, most: float | None = None, detail: str = "") -> Row:
    measured = f"**{duration(seconds)}**" + f" ({detail})" * bool(detail)
    if most is None:
        return Row(work, "", measured)
    return Row(work, "", measured, f"≤ {duration(most)}", seconds <= most)


def duration(seconds: float) -> str:
    scale, unit = (1, "s") if seconds >= 0.9995 else (1e3, "ms") if seconds > 1e-5 else (1e9, "ns")
    return f"{seconds * scale:.3g} {unit}"


def one_core() -> None:
    os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def two_cores() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])


def timed(work: Callable[[], Any], clock: Callable[[], float] = CLOCK) -> tuple[float, Any]:
    start = clock()
    result = work()
    return clock() - start, result


def take_turns(
    rivals: dict[Any, Callable[[], Any]], rounds: int = 5, clock: Callable[[], float] = CLOCK
) -> tuple[dict[Any, float], dict[Any, Any]]:
    """Each rival's median time and its result, after one round to warm up.

    Taking turns spreads any change in the machine's speed over all of them.
    """
    results = {name: work() for name, work in rivals.items()}
    times = [{name: timed(work, clock)[0] for name, work in rivals.items()} for _ in range(rounds)]
    return {name: sorted(turn[name] for turn in times)[rounds // 2] for name in rivals}, results
