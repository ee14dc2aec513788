"""`sweep`: one run for each point of a grid of parameters and seeds."""

from __future__ import annotations

import inspect
import itertools
import math
import queue
import threading
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from typing import Any

import numpy as np
import xarray as xr

from bullwhip._base import limits
from bullwhip._base.errors import BullwhipError, brief, require_type, unknown
from bullwhip._base.files import PathLike
from bullwhip._base.numbers import whole_number
from bullwhip._model.core.model import Model, require_model
from bullwhip._model.core.topology import Topology
from bullwhip._model.core.values import exact_value
from bullwhip._model.expressions.symbols import look_up
from bullwhip._simulation.runs.plan import plan
from bullwhip._simulation.runs.progress import progress_bar
from bullwhip._simulation.runs.run import Run
from bullwhip._simulation.stencil.tiles import cores

from .batches import BUILT_IN, Result, Task, batch_size, run_batch
from .sweep_store import Store, describe

Measures = Mapping[str, Callable[[Run], Any]]
_TAKEN = (*BUILT_IN, "direction", "diverged", "seed")
_IN_FLIGHT = 2000  # batches handed to the executor at any time


def sweep(
    model: Model,
    topology: Topology,
    over: Mapping[str, Iterable[Any]],
    t_end: float,
    *,
    seeds: Iterable[int] = (0,),
    executor: Any = None,
    store: PathLike | None = None,
    measures: Measures | None = None,
    workers: int | None = None,
    progress: bool | None = None,
    **simulate_args: Any,
) -> xr.Dataset:
    """Simulate every combination of the values in `over` and the `seeds`.

    The result has `amplitude`, `wavelength`, `wave_speed`, `direction` (−1 upstream, 1 downstream),
    `diverged`, and one variable for each of the `measures`, which take a `Run` and return a number.
    Points run on `workers` threads, by default one per core, or on an `executor`: a Dask client or
    any `concurrent.futures` executor. `store` names a file that keeps finished points, from which
    the same call picks up after a crash.

    >>> import bullwhip as bw
    >>> noise = {"N": bw.Noise(0.25)}
    >>> grid = bw.sweep(bw.supply_chain("A"), bw.Line(20), {"T": [0.5, 2]}, 300, drive=noise)
    >>> dict(grid["amplitude"].sizes)
    {'T': 2, 'seed': 1}
    """
    require_model(model)
    axes, seed_list = _axes(model, over), _seeds(seeds)
    task = Task(model, topology, t_end, _arguments(simulate_args), _measures(measures, axes))
    shape = (*map(len, axes.values()), len(seed_list))
    whole_number(math.prod(shape), "The number of points in a sweep", 1, limits.SWEEP_POINTS)
    grid = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    # Bad input should surface now, and not hours into the sweep.
    for values in grid:
        model.with_params(**values)
    first = task.plan(grid[0], seed_list[0])
    with warnings.catch_warnings(action="ignore"):
        task.plan(grid[-1], seed_list[0])
    points = list(itertools.product(grid, seed_list))

    with ExitStack() as stack:
        kept = (
            None
            if store is None
            else stack.enter_context(closing(Store(store, describe(task, first, axes, seed_list))))
        )
        results = {} if kept is None else kept.results()
        bar = stack.enter_context(closing(progress_bar(len(points), "run", progress, len(results))))
        pool, stop = _pool(executor, workers, stack)
        left = [n for n in range(len(points)) if n not in results]
        size = batch_size(first, len(left), int(workers or cores()) if stop else 1)
        batches = (left[start : start + size] for start in range(0, len(left), size))
        waiting = ((batch, (task, [points[n] for n in batch], stop)) for batch in batches)
        for finished in stack.enter_context(closing(_finished(pool, waiting))):
            results |= finished
            if kept is not None:
                kept.add(finished)
            bar.update(len(finished))

    dims, ordered = (*axes, "seed"), [results[n] for n in range(len(points))]
    names = (*BUILT_IN, *task.measures)
    columns = {name: np.array([result.get(name, np.nan) for result in ordered]) for name in names}
    columns |= {
        "direction": np.sign(columns["wave_speed"]),
        "diverged": np.array([not r for r in ordered]),
    }
    coordinates = {name: [float(value) for value in values] for name, values in axes.items()}
    return xr.Dataset(
        {n: (dims, c.reshape(shape)) for n, c in columns.items()}, coordinates | {"seed": seed_list}
    )


def _axes(model: Model, over: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    require_type(over, Mapping, "over", "a mapping, such as {'T': [1, 2]}")
    axes = {}
    for key, values in over.items():
        name = look_up("parameter", key, model.symbols)
        if name in _TAKEN or name in axes:
            raise BullwhipError(
                f"A sweep's result already has something called {name}. Rename that parameter."
            )
        listed = _listed(values, f"over[{name!r}]")
        axes[name] = [
            exact_value(value.item() if isinstance(value, xr.DataArray) else value, name)
            for value in listed
        ]
    return axes


def _listed(values: Any, what: str) -> list[Any]:
    if isinstance(values, str) or not np.iterable(values):
        raise BullwhipError(f"{what} cannot be {brief(values)}. Give a list of values.")
    listed = list(itertools.islice(values, limits.SWEEP_POINTS + 1))
    whole_number(len(listed), f"The number of values in {what}", 1, limits.SWEEP_POINTS)
    return listed


def _seeds(seeds: Iterable[int]) -> list[int]:
    return [whole_number(seed, "A seed", 0, 2**63 - 1) for seed in _listed(seeds, "seeds")]


def _arguments(given: dict[str, Any]) -> dict[str, Any]:
    known = [name for name in list(inspect.signature(plan).parameters)[3:] if name != "seed"]
    if stray := [name for name in given if name not in known]:
        raise unknown(
            "argument", stray[0], [*known, "seeds", "measures", "workers", "store"], "sweep"
        )
    return given


def _measures(measures: Measures | None, axes: Iterable[str]) -> dict[str, Callable[[Run], Any]]:
    require_type(
        measures or {}, Mapping, "measures", "a mapping from a name to a function of a Run"
    )
    for name, measure in (measures or {}).items():
        if not (isinstance(name, str) and callable(measure)) or name in (*_TAKEN, *axes):
            raise BullwhipError(
                f"The measure {brief(name)} needs a name of its own, and a function of a Run."
            )
    return dict(measures or {})


def _pool(
    executor: Any, workers: int | None, stack: ExitStack
) -> tuple[Executor, threading.Event | None]:
    """The executor, and for our own threads the event that stops their runs."""
    if executor is None:
        count = cores() if workers is None else whole_number(workers, "workers", 1, 4096)
        pool, stop = stack.enter_context(ThreadPoolExecutor(count)), threading.Event()
        stack.callback(stop.set)
        return pool, stop
    if workers is not None:
        raise BullwhipError("An executor brings its own workers. Give either workers or executor.")
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False), None
    require_type(executor, Executor, "executor", "a Dask Client or a concurrent.futures executor")
    return executor, None


def _finished(
    pool: Executor, waiting: Iterator[tuple[list[int], tuple]]
) -> Generator[dict[int, Result], None, None]:
    done: queue.SimpleQueue[Future] = queue.SimpleQueue()
    running: dict[Future, list[int]] = {}
    try:
        while True:
            for numbers, arguments in itertools.islice(waiting, _IN_FLIGHT - len(running)):
                running[future := pool.submit(run_batch, *arguments)] = numbers
                future.add_done_callback(done.put)
            if not running:
                return
            try:
                future = done.get(timeout=0.2)  # Without a timeout, Windows would not see Ctrl-C.
            except queue.Empty:
                continue
            yield dict(zip(running.pop(future), future.result(), strict=True))
    except (BrokenExecutor, CancelledError) as error:
        raise BullwhipError(
            f"The executor gave up ({error!r}). With store=, the same call picks up where it "
            "stopped."
        ) from error
    finally:
        for future in running:
            future.cancel()
