"""Euler's method lowers strategy A's limit on T by dt/2."""

import numpy as np
import sympy as sp

import bullwhip as bw

chain = bw.supply_chain("A")
z1, z2 = bw.long_wave(chain).coefficients
# A step multiplies a wave by 1 + z dt, so the wave grows at the rate log(1 + z dt)/dt.
x, dt = sp.symbols("x dt")
stepped = sp.series(sp.log(1 + dt * (z1 * x + z2 * x**2)) / dt, x, 0, 3).coeff(x, 2)
[limit], [shifted] = (sp.solve(coefficient, chain.symbols["T"]) for coefficient in (z2, stepped))
print("z2 under Euler's method:", stepped)
print("limit on T:", sp.expand(shifted))
assert sp.simplify(shifted - (limit - dt / 2)) == 0

start = {"N": 3 + 1e-4 * np.cos(2 * np.pi * np.arange(400) / 400)}
for T, grows in ((0.9945, False), (0.9955, True)):
    run = bw.simulate(
        chain.with_params(T=T), bw.Ring(400), 2000, method="euler", dt=0.01, initial=start
    )
    size = run.data["N"].std("i")
    change = float(size.sel(t=2000) / size.sel(t=100)) - 1
    print(f"dt = 0.01, T = {T}: the longest wave changes by {change:+.1e}")
    assert (change > 0) == grows
