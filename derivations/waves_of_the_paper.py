"""What the paper says of its waves, measured in its own set-up."""

import numpy as np

import bullwhip as bw


def paper_run(chain, u=200):
    drive = {"N": bw.Noise(0.25)}
    return bw.simulate(chain, bw.Line(u), 20_000, method="euler", dt=0.01, drive=drive, seed=0)


def speed(stock, first, last):
    """From the lag at which a supplier's stock best repeats that of the fifth downstream."""
    a, b = stock[:, first:last] - 3, stock[:, first + 5 : last + 5] - 3
    return -5 / (0.1 * np.argmax([np.mean(a[lag:] * b[: len(b) - lag]) for lag in range(200)]))


print("strategy  emerging wavelength  fastest-growing  speed")
runs = {}
for letter, values in {
    "A": {},
    "B": {},
    "C": {"c0": 0.9},
    "D": {"c0": 0.9},
    "D'": {"c0": 0.8},
    "E": {"c0": 0.7},
}.items():
    chain = bw.supply_chain(letter, **values)
    run, fastest = paper_run(chain), bw.stability(chain).wavelength
    runs[letter] = run
    print(f"{letter:10}{run.wavelength:19.1f}{fastest:17.1f}{run.wave_speed:7.2f}")
    assert run.wave_speed < 0
assert runs["A"].wavelength > 1.2 * bw.stability(runs["A"].model).wavelength

stock = (
    bw.simulate(runs["A"].model, bw.Line(200), 20_400, initial=runs["A"], save_every=0.1)
    .data["N"]
    .values
)
speeds = [speed(stock, first, first + 40) for first in (0, 40, 80, 120)]
print("A: speeds along the chain:", np.round(speeds, 3))
assert np.ptp(speeds) < 0.15 * abs(np.mean(speeds))

swing = (runs["B"].extremes["highest"] - runs["B"].extremes["lowest"]).values
onset = {share: int(np.flatnonzero(swing > share * swing.max())[-1]) + 1 for share in (0.1, 0.5)}
print(f"B: swings pass a tenth of their largest at supplier {onset[0.1]}, and half at {onset[0.5]}")
assert 130 <= onset[0.1] <= 180

amplitudes = [paper_run(runs["B"].model, u).amplitude for u in (25, 50, 100)] + [
    runs["B"].amplitude
]
print("B: amplitudes for 25, 50, 100 and 200 suppliers:", np.round(amplitudes, 2))
assert amplitudes == sorted(amplitudes)
