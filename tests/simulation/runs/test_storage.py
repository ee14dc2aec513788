import h5py
import pytest
import reference
import xarray as xr

import bullwhip as bw


@pytest.fixture
def run():
    drive = {"N": bw.Noise(0.25), "lam": bw.Series([0, 3], [0, 0.1]), ("lam", 2): bw.Step(0.01, 1)}
    return bw.simulate(bw.supply_chain("C", c0="2/3", T="sqrt(2)"), bw.Line(4), 5, drive=drive)


def test_a_saved_run_holds_all_that_repeats_it(run):
    run.save("run.nc")
    back = bw.load("run.nc")
    assert (back.model, back.topology, back.drive, back.amplitude) == (
        run.model,
        run.topology,
        run.drive,
        run.amplitude,
    )
    settings = {
        name: getattr(back, name)
        for name in ("method", "dt", "drive", "seed", "save_every", "measure_from")
    }
    assert bw.simulate(back.model, back.topology, back.t_end, **settings).data.identical(run.data)
    assert xr.load_dataset("run.nc")["N"].equals(run.data["N"])


def test_a_failed_save_leaves_the_old_file(run, tmp_path, monkeypatch):
    run.save("run.nc")
    before = (tmp_path / "run.nc").read_bytes()

    def fill_the_disk(self, file, **options):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(xr.Dataset, "to_netcdf", fill_the_disk)
    with pytest.raises(bw.BullwhipError, match="No space"):
        run.save("run.nc")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_files_that_cannot_be_loaded(run, tmp_path):
    run.save("run.nc")
    whole = (tmp_path / "run.nc").read_bytes()
    (tmp_path / "cut.nc").write_bytes(whole[: len(whole) // 2])
    run.data.to_netcdf("other.nc", engine="h5netcdf")
    with h5py.File("run.nc", "r+") as file:
        file.attrs["format_version"] = 99
    for name, message in {
        "cut": "cut off",
        "other": "not a saved run",
        "run": "Upgrade",
        "none": "no file",
    }.items():
        with pytest.raises(bw.BullwhipError, match=message):
            bw.load(f"{name}.nc")
    with pytest.raises(bw.BullwhipError, match="Cannot write"):
        run.save("no/such/folder.nc")


CHAIN = '# Ordering in Köln\nT = 1.5\norder_rate = "1 - 0.1·x"\n\n'
CHAIN += '[weights]\n0 = "c0"\n2 = "1 - c0"\n\n[params]\nc0 = 0.9\n'


@pytest.mark.parametrize(
    "data",
    [
        *(
            CHAIN.encode(codec)
            for codec in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")
        ),
        CHAIN.replace("\n", "\r\n").encode(),
        CHAIN.replace("\n", "\r").encode(),
        CHAIN.replace('"c0"', "“c0”").replace(" = ", "\xa0= ").encode(),
    ],
)
def test_a_model_file_as_people_save_it(data, tmp_path):
    (tmp_path / "model.toml").write_bytes(data)
    assert bw.read_model("model.toml") == bw.supply_chain("D", "1 - 0.1·x", c0=0.9, T=1.5)


def test_the_first_format_of_model_files():
    assert bw.read_model(reference.DATA / "model-v1.toml") == reference.bando()
    expected = bw.supply_chain(bw.Strategy({0: "c0", 1: 0.2}, market="0.8 - c0"), c0=0.7, T=1.5)
    assert bw.read_model(reference.DATA / "chain-v1.toml") == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('strategy = "A"\nT = 1,5', "line 2.*decimals with a point"),
        ('strategy = "A"\nT = nan', "finite"),
        ('strategy = "A"\nT = 1e99999999', "finite"),
        ('strategy = "A"\nTT = 1', "Did you mean 'T'"),
        ('strategy = "A"\n[param]\nT = 1', "Did you mean 'params'"),
        ("[weights]\n0 = 1\nT = 1", "is no offset"),
        ('[equations]\ny = "-y[i]"\n[stedy]\ny = 0', "Did you mean 'steady'"),
        ('format_version = 99\nstrategy = "A"', "Upgrade"),
        ("", "exactly one of"),
    ],
)
def test_bad_model_files(text, message, tmp_path):
    (tmp_path / "model.toml").write_text(text)
    with pytest.raises(bw.BullwhipError, match=message):
        bw.read_model("model.toml")
