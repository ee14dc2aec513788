import os
import subprocess
import sys

import pytest

SCRIPT = """
import numba.core.event, bullwhip as bw
with numba.core.event.install_recorder("numba:compile") as compiles:
    run = bw.simulate(bw.supply_chain("C", c0=0.7), bw.Line(20), 10, drive={"N": bw.Sine(0.5, 0.4)})
    first = len(compiles.buffer)
    bw.simulate(bw.supply_chain("C", c0=0.6, T=1, tau=0.2), bw.Ring(9), 1, method="euler")
    assert len(compiles.buffer) == first, "new values compiled something"
print(first > 0, round(run.amplitude, 11))
"""


def start(cache, **settings):
    env = os.environ | {"BULLWHIP_CACHE_DIR": str(cache)} | settings
    return subprocess.Popen(
        [sys.executable, "-c", SCRIPT], env=env, stdout=subprocess.PIPE, text=True
    )


def finish(process):
    compiled, amplitude = process.communicate(timeout=300)[0].split()
    assert process.returncode == 0
    return compiled == "True", float(amplitude)


def test_the_cache_survives_races_damage_and_other_processors(tmp_path):
    racing = [finish(process) for process in [start(tmp_path), start(tmp_path)]]
    amplitude = racing[0][1]
    assert racing[1][1] == amplitude > 0
    assert finish(start(tmp_path)) == (False, amplitude)

    [code] = tmp_path.rglob("*.nbc")
    data = bytearray(code.read_bytes())
    data[2000:6000] = bytes(4000)
    code.write_bytes(data)
    next(tmp_path.rglob("kernel.py")).write_text("raise SystemExit(1)")
    assert finish(start(tmp_path)) == (True, amplitude)
    assert finish(start(tmp_path)) == (False, amplitude)

    compiled, generic = finish(start(tmp_path, NUMBA_CPU_NAME="generic"))
    assert (compiled, generic) == (True, pytest.approx(amplitude, abs=2e-11))
    assert finish(start(tmp_path)) == (False, amplitude)


def test_a_cache_that_cannot_be_written_costs_a_compilation(tmp_path):
    (tmp_path / "file").write_text("")  # Even root cannot make a folder in a file.
    assert finish(start(tmp_path / "file" / "cache"))[0]
