"""The package on a machine unlike the developer's."""

import ast
import os
import subprocess
import sys

import pytest
from reference import ROOT

import bullwhip as bw
from bullwhip._cli import main

# What macOS and Windows lack, and the extras.
SPARTAN = """
import os, sys
from importlib.machinery import PathFinder

class WithoutExtras(PathFinder):
    @classmethod
    def find_spec(cls, name, *rest):
        extras = "distributed", "dask", "hypothesis", "IPython", "ipywidgets", "statsmodels"
        return None if name in extras else super().find_spec(name, *rest)

sys.meta_path[sys.meta_path.index(PathFinder)] = WithoutExtras
vars(os).pop("sched_getaffinity", None)
"""
JOBS = r"""
import bullwhip as bw
from bullwhip import *
from bullwhip._cli import main

def run(*words):
    try:
        main(words)
    except SystemExit as stop:
        assert stop.code == 0, words

with open("model.toml", "w", encoding="utf-8", newline="\r\n") as file:
    file.write('weights = "0: \u03b3, 1: 1 \u2212 \u03b3"\n[params]\n"\u03b3" = 0.7\n')
run("analyze", "model.toml", "--report", "report.html", "--title", "K\xf6ln")
short = "model.toml", "--suppliers", "200", "--t-end", "20"
run("simulate", *short, "--out", "run.nc", "--plot", "run.svg")
run("sweep", *short, "--over", "\u03b3=0.7", "--store", "sweep.db", "--out", "sweep.csv")
assert bw.plot.profile(bw.load("run.nc")).lines
"""


def test_no_utf_8_no_display_no_home_and_no_extras(tmp_path):
    """A home inside a file cannot be written to, not even by root."""
    (tmp_path / "file").touch()
    home = str(tmp_path / "file" / "home")
    unset = ("DISPLAY", "WAYLAND_DISPLAY", "MPL", "XDG_", "BULLWHIP_", "LC_", "NUMBA_CACHE")
    environment = {name: v for name, v in os.environ.items() if not name.startswith(unset)}
    environment |= dict.fromkeys(("HOME", "USERPROFILE", "LOCALAPPDATA"), home)
    environment |= {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    environment |= {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run(
        [sys.executable, "-c", SPARTAN + JOBS], env=environment, capture_output=True, timeout=600
    )
    assert done.returncode == 0, done.stderr.decode("latin-1")
    assert b"Theory and simulation agree" in done.stdout
    assert b"\\u03b3 = 0.7" in done.stdout
    assert "<h1>Köln</h1>" in (tmp_path / "report.html").read_text("utf-8")
    assert "γ" in (tmp_path / "sweep.csv").read_text("utf-8-sig")


def test_no_module_needs_unix_or_a_default_encoding():
    unix = {"fcntl", "grp", "pwd", "resource", "termios", "tty", "pty", "posix"}
    faults = []
    for path in (ROOT / "bullwhip").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [getattr(node, "module", None), *(alias.name for alias in node.names)]
                faults += [(path.name, name) for name in unix.intersection(names)]
            elif isinstance(node, ast.Call):
                called = ast.unparse(node.func).rpartition(".")[2]
                if called in ("open", "read_text", "write_text"):
                    texts = [n.value for n in ast.walk(node) if isinstance(n, ast.Constant)]
                    if not {"utf-8", "ascii", "rb", "wb", "rb+"}.intersection(texts):
                        faults.append((path.name, ast.unparse(node)))
    assert faults == []


def test_a_missing_extra_is_named(monkeypatch, capsys):
    for name in ("distributed", "hypothesis"):
        monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.delitem(sys.modules, "bullwhip.testing", raising=False)
    with pytest.raises(bw.BullwhipError, match=r"hypothesis.*extra 'test'") as caught:
        __import__("bullwhip.testing")
    assert isinstance(caught.value, ImportError)
    with pytest.raises(SystemExit, match=r"^2$"):
        main(["sweep", "A", "--over", "T=1,2", "--scheduler", "127.0.0.1:0"])
    assert "distributed, which comes with the extra 'dask'" in capsys.readouterr().err
