"""The instability of D' with c0 = 0.8 at T = 2 is linear, and needs no non-linear resonance."""

import numpy as np

import bullwhip as bw

chain = bw.supply_chain("D'", c0=0.8)
result = bw.stability(chain)
print(result)
assert (result.verdict, result.long_wave_verdict) == ("unstable", "stable")
assert result.growth_rate > bw.stability(bw.supply_chain("A")).growth_rate

# At k = pi/2, g = (1 - i)(0.8 - 0.2i), and the relation is 2z^2 + z + g/2 = 0.
expected = np.roots([2, 1, (1 - 1j) * (0.8 - 0.2j) / 2]).real.max()
start = {"N": 3 + 1e-9 * np.cos(np.pi / 2 * np.arange(8))}
stock = bw.simulate(chain, bw.Ring(8), 200, initial=start).data["N"].std("i")
measured = float(np.log(stock.sel(t=200) / stock.sel(t=100)) / 100)
print(f"A wave of size 1e-9, four suppliers long, grows at {measured:.6f}. Theory: {expected:.6f}.")
assert abs(measured - expected) < 1e-5
