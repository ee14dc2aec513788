"""What stays for good: the public interface, and the files that earlier versions wrote.

The files in data/ were written once. Never write them again: add one for each new format version.
"""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import h5py
import interface
import pytest
from reference import DATA

import bullwhip as bw

SINE = {"N": bw.Sine(0.5, 0.4)}
RUNS = {
    "run-v1.nc": {
        "model": bw.supply_chain("D", c0=0.7, tau=0.5),
        "topology": bw.Line(5),
        "drive": SINE,
        "method": "euler",
        "dt": 0.01,
    },
    "run-delay-v1.nc": {
        "model": bw.supply_chain("B", delay=0.37, forecast_error=0.1),
        "topology": bw.Line(3),
        "drive": {"N": bw.Noise(0.25, hold=0.5), ("lam", 2): bw.Step(0.01, 1)},
        "dt": 0.1,
    },
    "run-network-v1.nc": {
        "model": bw.supply_chain("A", T=[1, 2, 1.5], loss=0.01),
        "topology": bw.Network([("Mühle", "bakery", 0.75), ("Mühle", "brewery", 0.25)]),
        "drive": {"lam": bw.Series([0, 5, 20], [0, 0.1, 0])},
        "method": "dop853",
        "rtol": 1e-11,
        "atol": 1e-12,
    },
}
SWEEP = {
    "model": bw.supply_chain("B"),
    "topology": bw.Line(5),
    "over": {"tau": [0, 0.5, 1]},
    "t_end": 20,
    "drive": {"N": bw.Noise(0.25)},
    "method": "euler",
    "dt": 0.01,
}


def test_the_public_interface_is_as_promised():
    promised = set((DATA / "interface.txt").read_text("utf-8").splitlines())
    offered = set(interface.promises())
    assert not promised - offered, "Programs rely on these. Only an optional argument may be added."
    assert not offered - promised, "Make these private, or promise them: see interface.py."


def test_the_first_run_holds_the_known_stocks():
    expected = [3.13568715, 3.08575031, 3.19563678, 3.36718886, 3.15710340]
    assert bw.load(DATA / "run-v1.nc").data["N"].sel(t=10).values == pytest.approx(
        expected, abs=1e-8
    )


@pytest.mark.parametrize("name", RUNS)
def test_an_old_run_opens_and_goes_on(name):
    old, given = bw.load(DATA / name), RUNS[name]
    assert (old.model, old.topology, old.t_end) == (given["model"], given["topology"], 10)
    assert given["drive"].items() <= old.drive.items()
    assert old.data["i"].values.tolist() == given["topology"].labels.tolist()
    continued = bw.simulate(old.model, old.topology, 15, initial=old)
    whole = bw.simulate(t_end=15, seed=0, **given)
    for field in ("N", "lam"):
        expected = whole.data[field][-1].values
        assert continued.data[field][-1].values == pytest.approx(expected, abs=1e-8)


def test_an_old_store_is_picked_up():
    """It holds two of the three points."""
    fresh = bw.sweep(**SWEEP)["amplitude"].values.ravel()
    shutil.copy(DATA / "sweep-v1.db", "sweep.db")
    with closing(sqlite3.connect("sweep.db")) as store, store:
        stored = dict(store.execute("SELECT number, measures FROM points"))
        assert [json.loads(stored[n])["amplitude"] for n in (0, 1)] == pytest.approx(fresh[:2])
        marked = json.dumps(json.loads(stored[0]) | {"amplitude": 99})
        store.execute("UPDATE points SET measures = ? WHERE number = 0", [marked])
    resumed = bw.sweep(store="sweep.db", **SWEEP)["amplitude"].values.ravel()
    assert resumed == pytest.approx([99, *fresh[1:]])


def test_an_old_model_file_with_every_key_opens():
    model = bw.read_model(DATA / "every-key-v1.toml")
    assert model == bw.Model(
        equations={"N": "lam[i] - lam[i+1] - g*N[i]", "lam": "(W(N[i](t - d) + m) - lam[i])/T"},
        steady={"N": 3, "lam": "W(3)"},
        functions={"W(x)": "1 - x/6"},
        params={"T": [1, 2], "g": "1/300", "d": 0.1},
        domains=["T > 0"],
        inputs={"m": "N[end] - 3"},
        ends={"lam[end]": "W(N[end]) - lam[end]"},
        uniform=False,
    )


def _newer_run(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 2
        del file["N"]  # Its layout may be any.


def _newer_store(path):
    with closing(sqlite3.connect(path)) as store:
        store.executescript("PRAGMA user_version = 2; DROP TABLE sweep")


def _newer_model(path):
    path.write_text("format_version = 2\nunheard_of = 1", "utf-8")


OPEN = {".nc": bw.load, ".db": lambda path: bw.sweep(store=path, **SWEEP), ".toml": bw.read_model}


@pytest.mark.parametrize(
    ("name", "change"),
    [("run-v1.nc", _newer_run), ("sweep-v1.db", _newer_store), ("model-v1.toml", _newer_model)],
)
def test_a_newer_file_asks_for_an_upgrade_and_is_left_alone(name, change):
    path = Path(shutil.copy(DATA / name, name))
    change(path)
    before = path.read_bytes()
    with pytest.raises(bw.BullwhipError, match=r"version 2.*up to 1\. Upgrade"):
        OPEN[path.suffix](path)
    assert path.read_bytes() == before


@pytest.mark.parametrize("name", [*RUNS, "sweep-v1.db"])
def test_a_file_that_is_cut_off_says_so_and_is_left_alone(name):
    whole, path = (DATA / name).read_bytes(), Path(name)
    for length in (10, 200, 4096, len(whole) // 2, len(whole) - 4096, len(whole) - 1):
        path.write_bytes(whole[:length])
        with pytest.raises(bw.BullwhipError, match=r"cut off|damaged"):
            OPEN[path.suffix](path)
        assert path.read_bytes() == whole[:length]


def test_a_model_file_that_is_cut_off_within_a_formula_says_so():
    text = (DATA / "model-v1.toml").read_text("utf-8")
    Path("cut.toml").write_text(text[: text.index("tanh")], "utf-8")
    with pytest.raises(bw.BullwhipError, match=r"not valid TOML.*end of document"):
        bw.read_model("cut.toml")
