"""What a new process pays: with an empty kernel cache, and with a warm one."""

import os
import subprocess
import sys
import tempfile
import time

FIRST_RUN = """
import time, bullwhip as bw
chain, simulate = bw.supply_chain("D", c0=0.9), bw.simulate
start = time.perf_counter()
simulate(chain, bw.Line(200), 1)
print(f"{time.perf_counter() - start:.2f} s")
"""

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache:
        os.environ["BULLWHIP_CACHE_DIR"] = cache
        for state in ("empty", "warm"):
            seconds = subprocess.check_output([sys.executable, "-c", FIRST_RUN], text=True)
            print(f"first simulate() with the cache {state}: {seconds.strip()}")
        command = [sys.executable, "-m", "bullwhip", "analyze", "0: c0, 2: 1-c0", "--set", "c0=0.9"]
        start = time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            process.stdout.readline()
            verdict = time.perf_counter() - start
            process.stdout.read()
        print(
            f"bullwhip analyze: the verdict after {verdict:.1f} s, all after {time.perf_counter() - start:.1f} s"
        )
