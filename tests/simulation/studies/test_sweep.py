import dataclasses
import multiprocessing
import sqlite3
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing

import numpy as np
import pytest
from distributed import Client, LocalCluster, get_task_stream

import bullwhip as bw

B = bw.supply_chain("B")
SWEEP = {
    "model": B,
    "topology": bw.Line(30),
    "over": {"T": [1, 2, 3], "tau": [0, 0.4]},
    "t_end": 200,
    "seeds": [0, 7],
    "drive": {"N": bw.Noise(0.25)},
}


def last_stock(run):
    return run.data["N"][-1, 0]


def stored(path):
    try:
        with closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as database:
            return database.execute("SELECT count(*) FROM points").fetchone()[0]
    except sqlite3.Error:
        return 0


def wait_until(condition):
    deadline = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_each_point_is_its_own_simulation():
    grid = bw.sweep(**SWEEP, measures={"last": last_stock})
    run = bw.simulate(B.with_params(T=3, tau=0.4), bw.Line(30), 200, drive=SWEEP["drive"], seed=7)
    point = grid.sel(T=3, tau=0.4, seed=7)
    assert grid["amplitude"].dims == ("T", "tau", "seed")
    assert (point["amplitude"], point["wavelength"], point["last"]) == (
        run.amplitude,
        run.wavelength,
        last_stock(run),
    )
    assert (point["direction"], point["diverged"]) == (-1, False)


def test_the_numbers_do_not_depend_on_threads_order_or_executor():
    alone = bw.sweep(**SWEEP, workers=1)
    assert bw.sweep(**SWEEP, workers=5).identical(alone)
    assert (
        bw.sweep(**SWEEP | {"over": {"T": [3, 1, 2], "tau": [0, 0.4]}}).sortby("T").identical(alone)
    )
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert bw.sweep(**SWEEP, executor=pool).identical(alone)


def test_a_diverging_run_is_marked_and_the_sweep_goes_on():
    model = bw.Model({"y": "a*y[i]^2"}, {"y": 0})
    grid = bw.sweep(model, bw.Ring(2), {"a": [-1, 1, -2]}, 4, initial={"y": 1}, measure_from=0)
    assert grid["diverged"].values.ravel().tolist() == [False, True, False]
    assert grid["amplitude"].values.ravel() == pytest.approx(
        [4 / 5, np.nan, 8 / 9], nan_ok=True, rel=1e-5
    )


def test_finished_points_survive_a_kill(tmp_path):
    script = (
        "import bullwhip as bw; bw.sweep(bw.supply_chain('B'), bw.Line(200), {'T': range(1, 21)},"
        " 1500, drive={'N': bw.Noise(0.25)}, store='store', workers=1)"
    )
    with subprocess.Popen([sys.executable, "-c", script]) as process:
        wait_until(lambda: stored("store") >= 3)
        process.kill()
    with closing(sqlite3.connect("store")) as database, database:
        kept = database.execute("SELECT count(*) FROM points").fetchone()[0]
        database.execute("UPDATE points SET measures = '{\"amplitude\": -1}' WHERE number = 0")
    assert 3 <= kept < 20
    call = (B, bw.Line(200), {"T": range(1, 21)}, 1500)
    resumed = bw.sweep(*call, drive=SWEEP["drive"], store="store")
    assert resumed["amplitude"][0, 0] == -1  # It was read, and not run again.
    assert resumed.isel(T=slice(1, None)).identical(
        bw.sweep(*call, drive=SWEEP["drive"]).isel(T=slice(1, None))
    )


@pytest.mark.parametrize(
    "change",
    [
        {"t_end": 201},
        {"seeds": [0]},
        {"model": B.with_params(N0=2.9)},
        {"topology": bw.Line(31)},
        {"over": {"T": [1, 2, 4], "tau": [0, 0.4]}},
        {"drive": {"N": bw.Noise(0.2)}},
        {"method": "euler"},
        {"dt": 0.005},
        {"initial": {"N": 3.1}},
        {"measures": {"m": lambda run: 2 * run.amplitude}},
    ],
)
def test_a_store_from_another_sweep_is_refused(change, tmp_path):
    call = SWEEP | {"store": "store", "measures": {"m": lambda run: 3 * run.amplitude}}
    bw.sweep(**call)
    before = (tmp_path / "store").read_bytes()
    with pytest.raises(bw.BullwhipError, match="different sweep"):
        bw.sweep(**call | change)
    assert (tmp_path / "store").read_bytes() == before


FORK = [("a", "b", 0.6), ("a", "c", 0.4)]
GENERAL = {
    "model": bw.supply_chain("B", delay=0.5, Nc=[3, 2.9, 3.1]),
    "topology": bw.Network(FORK),
    "over": {"delay": [0, 0.3, 1]},
    "t_end": 30,
    "drive": {"N": bw.Noise(0.25, 1), ("lam", "b"): bw.Sine(0.1, 1)},
    "rtol": 1e-6,
}


@pytest.mark.parametrize("topology", [bw.Network(FORK), bw.Line(3)], ids=["network", "line"])
def test_delays_arrays_networks_and_tolerances_are_swept(topology):
    call = GENERAL | {"topology": topology, "drive": {"N": bw.Noise(0.25, 1)}}
    grid, model = bw.sweep(**call, workers=3), call["model"].with_params(delay=0.3)
    run = bw.simulate(model, topology, 30, drive=call["drive"], rtol=1e-6, seed=0)
    assert grid["amplitude"].sel(delay=0.3).item() == run.amplitude
    assert len(np.unique(grid["amplitude"])) == 3
    assert bw.sweep(**call, workers=1).identical(grid)


@pytest.mark.parametrize(
    "change",
    [
        {"model": GENERAL["model"].with_params(Nc=[3, 3.1, 2.9])},
        {"model": GENERAL["model"].with_params(delay=None, T=1)},
        {"topology": bw.Network([("a", "b", 0.5), ("a", "c", 0.5)])},
        {"topology": bw.Network([("a", "b", 0.6), ("b", "c", 0.4)])},
        {"drive": {"N": bw.Noise(0.25, 1), ("lam", "c"): bw.Sine(0.1, 1)}},
        {"rtol": 1e-7},
        {"atol": 1e-6},
        {"method": "rk45"},
    ],
)
def test_a_store_knows_arrays_links_and_tolerances(change):
    assert bw.sweep(**GENERAL, store="store").identical(bw.sweep(**GENERAL, store="store"))
    with pytest.raises(bw.BullwhipError, match="different sweep"):
        bw.sweep(**GENERAL | change, store="store")


def test_a_store_knows_the_past_of_a_continued_run():
    model = bw.supply_chain("B", delay=0.5)
    run = bw.simulate(model, bw.Line(3), 5, drive={"N": bw.Sine(0.5, 1)})
    other = dataclasses.replace(run, _past=run._past._replace(values=run._past.values + 0.1))
    bw.sweep(model, bw.Line(3), {"T": [1]}, 10, initial=run, store="store")
    with pytest.raises(bw.BullwhipError, match="differs: continued run"):
        bw.sweep(model, bw.Line(3), {"T": [1]}, 10, initial=other, store="store")


def test_other_files_are_never_taken_for_a_store(tmp_path):
    (tmp_path / "notes").write_text("my notes")
    with closing(sqlite3.connect("other")) as database:
        database.execute("CREATE TABLE mine (x)")
    bw.sweep(**SWEEP, store="newer")
    (tmp_path / "cut").write_bytes((tmp_path / "newer").read_bytes()[:5000])
    with closing(sqlite3.connect("newer")) as database:
        database.execute("PRAGMA user_version = 99")
    for name, message in {
        "notes": "another kind",
        "other": "not a sweep's",
        "newer": "Upgrade",
        "cut": "damaged",
    }.items():
        before = (tmp_path / name).read_bytes()
        with pytest.raises(bw.BullwhipError, match=message):
            bw.sweep(**SWEEP, store=name)
        assert (tmp_path / name).read_bytes() == before


def test_a_dask_cluster_that_loses_a_worker_halfway():
    call = SWEEP | {"topology": bw.Line(200), "t_end": 1000, "seeds": range(4)}
    expected = bw.sweep(**call)
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster, Client(cluster) as client:
        victim, at_kill = cluster.workers[0].process.process, []

        def kill_halfway():
            wait_until(lambda: stored("store") >= 10)
            victim._process.kill()
            at_kill.append(stored("store"))

        killer = threading.Thread(target=kill_halfway)
        killer.start()
        with get_task_stream(client) as stream:
            grid = bw.sweep(**call, executor=client, store="store")
        killer.join()
        command = [
            "sweep",
            "B",
            "--over",
            "T=1,2",
            "--t-end",
            "10",
            "--scheduler",
            cluster.scheduler_address,
        ]
        printed = subprocess.run(
            [sys.executable, "-m", "bullwhip", *command], capture_output=True, text=True, check=True
        )
    assert at_kill[0] < 24
    assert len({task["worker"] for task in stream.data}) >= 2
    assert grid.identical(expected)
    assert "amplitude" in printed.stdout


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"over": {"T": [1, -1]}}, "T > 0"),
        ({"over": {"T": [1, 0.001, 2]}, "dt": 0.01}, "At T = 0.001: dt = 0.01 is too large"),
        ({"over": {"Tau": [1]}}, "Did you mean"),
        ({"over": {"T": 2}}, "list of values"),
        ({"over": {"T": []}}, "between 1 and"),
        ({"seed": 1}, "Did you mean 'seeds'"),
        ({"executor": "tcp://127.0.0.1:1"}, "Dask Client"),
        ({"measures": {"amplitude": last_stock}}, "name of its own"),
        ({"measures": {"m": lambda run: run.data["N"]}}, "one real number"),
    ],
)
def test_bad_sweeps(change, message):
    with pytest.raises(bw.BullwhipError, match=message):
        bw.sweep(**SWEEP | change)
