import signal
import sys

import numba
import pytest

import bullwhip as bw
from bullwhip._simulation.kernels import kernel_cache

SOURCE = "SIGNATURE = 'f8(f8)'\ndef advance(x): return 3 * x"
make = kernel_cache._kernel.__wrapped__  # without the kernels in memory


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("BULLWHIP_CACHE_DIR", str(tmp_path / "own"))
    monkeypatch.setattr(kernel_cache, "FEW", sys.maxsize)
    yield
    monkeypatch.undo()
    numba.config.reload_config()


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_ctrl_c_within_a_callback_of_llvm_is_not_lost():
    def press(frame, *_):
        if frame.f_code.co_name == "_raw_object_cache_notify":
            signal.raise_signal(signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    sys.setprofile(press)
    try:
        with pytest.raises(KeyboardInterrupt):
            make(SOURCE)
    finally:
        sys.setprofile(None)
        after = signal.signal(signal.SIGINT, before)
    assert after is signal.default_int_handler
    assert make(SOURCE)(2) == 6


def test_machine_code_stays_under_the_checksum_whatever_numbas_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "numba"))
    assert make(SOURCE)(2) == 6
    assert make(SOURCE).stats.cache_hits
    assert not (tmp_path / "numba").exists()
    assert str(tmp_path / "numba") == numba.config.CACHE_DIR

    [code] = (tmp_path / "own").rglob("*.nbc")
    code.write_bytes(code.read_bytes()[:100] + bytes(2000) + code.read_bytes()[2100:])
    again = make(SOURCE)
    assert (again(2), bool(again.stats.cache_hits)) == (6, False)


def test_a_disabled_compiler_is_named(monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    with pytest.raises(bw.BullwhipError, match="Unset NUMBA_DISABLE_JIT"):
        make(SOURCE)
