import gc
import json
import os
import subprocess
import sys
import weakref

import numba.core.event
import pytest
from llvmlite import binding

from bullwhip._simulation.kernels import kernel_cache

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


def test_the_name_of_a_kernel_tells_every_processor_apart(monkeypatch):
    def key():
        kernel_cache._environment.cache_clear()
        return kernel_cache._key("source")

    class Features(dict):
        def flatten(self):
            return "+sse2"

    keys = [key()]
    for name, value in {
        "get_host_cpu_name": "another",
        "get_host_cpu_features": Features(),
        "get_process_triple": "riscv64-unknown-linux-gnu",
    }.items():
        with monkeypatch.context() as patch:
            patch.setattr(binding, name, lambda value=value: value)
            keys.append(key())
    assert key() == keys[0]
    assert len(set(keys)) == 4


EVERY_LOOP = """
import numpy as np, bullwhip as bw
chain, drive = bw.supply_chain("B", delay=0.4), {"N": bw.Noise(0.5, 1)}
runs = [
    bw.simulate(bw.supply_chain("C", c0=0.7), bw.Line(45), 40, drive=drive, seed=0),
    bw.simulate(chain, bw.Network.hierarchy([5, 7, 9]), 40, drive=drive, seed=0, rtol=1e-11),
]
numbers = [x for run in runs for x in (run.amplitude, *run.data["N"].values[-1].tolist())]
"""


@pytest.mark.skipif(not binding.get_host_cpu_features().get("avx2"), reason="It needs AVX2.")
def test_a_processor_with_narrower_vectors_runs_every_loop():
    here = {}
    exec(EVERY_LOOP, here)
    env = os.environ | {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
    printed = subprocess.check_output(
        [sys.executable, "-c", EVERY_LOOP + "print(numbers)"], env=env
    )
    assert json.loads(printed) == pytest.approx(here["numbers"], abs=1e-10)


def test_many_models_leave_nothing_behind(tmp_path, monkeypatch):
    monkeypatch.setenv("BULLWHIP_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(kernel_cache, "FEW", 0)
    source = "SIGNATURE = 'f8(f8)'\ndef advance(x): return {} * x".format
    make, engines = kernel_cache._kernel.__wrapped__, []
    with numba.core.event.install_recorder("numba:compile") as compiles:
        for n in range(5):
            kernel = make(source(n))
            assert kernel(3) == 3 * n
            engines.append(weakref.ref(kernel.overloads[kernel.signatures[0]].library.codegen))
    assert not compiles.buffer
    for _ in range(3):
        gc.collect()
    assert [engine() is None for engine in engines] == [True] * 4 + [False]

    kernel_cache._COMPILER._child.kill()  # That costs one compilation here, which also prunes.
    monkeypatch.setattr(kernel_cache, "KEEP", 3)
    assert make(source(7))(3) == 21
    kept = {path.name for path in kernel_cache.cache_folder().iterdir()}
    assert kept == {kernel_cache._key(source(n)) for n in (3, 4, 7)}
