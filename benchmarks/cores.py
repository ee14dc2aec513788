"""A sweep of the paper's runs on two threads, beside one."""

from functools import partial

import numpy as np
from timing import take_turns

import bullwhip as bw

if __name__ == "__main__":
    options = {"method": "euler", "dt": 0.01, "drive": {"N": bw.Noise(0.25)}, "progress": False}
    sweep = partial(
        bw.sweep, bw.supply_chain("B"), bw.Line(200), {"tau": np.arange(8) / 8}, 20_000, **options
    )
    seconds, grids = take_turns({str(n): partial(sweep, workers=n) for n in (1, 2)}, rounds=3)
    assert grids["1"].identical(grids["2"])
    print(f"sweep of 8 runs: two cores are {seconds['1'] / seconds['2']:.2f} times faster than one")
