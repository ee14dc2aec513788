"""We leave the user's process as we found it, and its settings do not reach our files."""

import subprocess
import sys
import warnings
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import matplotlib
import matplotlib.figure
import openpyxl
import pytest

import bullwhip as bw
from bullwhip._base.errors import quietly, warn
from bullwhip._cli import main

USERS_STYLE = {"text.usetex": True, "font.size": 30, "savefig.bbox": "tight", "axes.grid": True}


def write_workbook_that_openpyxl_warns_about(path):
    book = openpyxl.Workbook()
    for n in range(300):
        book.active.append([10 + n % 7])
    book.save("sound.xlsx")
    extension = b'<extLst><ext uri="unheard of"/></extLst></worksheet>'
    with zipfile.ZipFile("sound.xlsx") as sound, zipfile.ZipFile(path, "w") as changed:
        for name in sound.namelist():
            changed.writestr(name, sound.read(name).replace(b"</worksheet>", extension))


@pytest.mark.filterwarnings("error::UserWarning")
def test_workbooks_read_in_threads_leave_the_warning_filters():
    write_workbook_that_openpyxl_warns_about("demand.xlsx")
    bw.read_demand("demand.xlsx")  # Libraries add filters as they are imported.
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(bw.read_demand, ["demand.xlsx"] * 24))
    assert warnings.filters == before
    with pytest.raises(UserWarning, match="extension"):
        openpyxl.load_workbook("demand.xlsx")


def test_silence_holds_only_in_its_own_thread():
    with quietly(), ThreadPoolExecutor(1) as pool:
        warn("dropped")
        with pytest.warns(bw.BullwhipWarning, match="heard"):
            pool.submit(warn, "heard").result()


def test_runs_leave_the_start_method_open_and_no_thread_behind():
    script = """
import multiprocessing, threading, bullwhip as bw
for progress in (False, True):
    bw.simulate(bw.supply_chain("A"), bw.Line(3), 10, progress=progress)
print(multiprocessing.get_start_method(allow_none=True), threading.active_count())
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "None 1\n"


def command(*words):
    with pytest.raises(SystemExit) as stop:
        main(words)
    return stop.value.code


def write_report():
    bw.report(bw.supply_chain("A"), "out.html", simulation=False)
    return Path("out.html").read_bytes()


def write_picture():
    assert command("simulate", "A", "--t-end", "5", "--seed", "0", "--plot", "out.png") == 0
    return Path("out.png").read_bytes()


@pytest.mark.parametrize("write", [write_report, write_picture])
def test_our_pictures_ignore_the_users_style_and_leave_it(write):
    expected = write()
    with matplotlib.rc_context(USERS_STYLE):
        assert write() == expected
        assert {key: matplotlib.rcParams[key] for key in USERS_STYLE} == USERS_STYLE


def test_a_plot_on_the_users_axes_obeys_the_user():
    with matplotlib.rc_context({"axes.labelsize": 31}):
        ax = matplotlib.figure.Figure().subplots()
        bw.plot.growth_rate(bw.dispersion(bw.supply_chain("A")), ax=ax)
    assert ax.xaxis.label.get_fontsize() == 31


def test_refused_figures_leave_no_folder():
    assert command("figures", "X", "--out", "folder") == 2
    assert not Path("folder").exists()


@pytest.mark.parametrize("flag", ["--day-first", "--month-first"])
def test_a_refusal_names_the_flag_that_was_given(flag, capsys):
    assert command("simulate", "A", flag) == 2
    assert f"{flag} needs --demand" in capsys.readouterr().err


def test_a_link_does_not_let_the_result_overwrite_the_store(capsys):
    Path("out.nc").symlink_to("store")
    assert command("sweep", "A", "--over", "T=1", "--store", "store", "--out", "out.nc") == 2
    assert "would overwrite" in capsys.readouterr().err
