"""Strategy A is Bando's model, with h = c - N, v = lam, a = 1/T and V(h) = W(c - h)."""

import numpy as np
import sympy as sp

import bullwhip as bw

chain = bw.supply_chain("A", T=2)
road = bw.models.bando(V="1 - (tanh(5 - x - 3) + tanh(3))/2", a=0.5, b=2)  # c = 5

named = {s.name: s for m in (chain, road) for e in m.equations.values() for s in e.free_symbols}
[V], [W] = (m.equations[m.fields[1]].atoms(sp.Function) for m in (road, chain))
change = {V: W, named["a"]: 1 / named["T"]}
change |= {named[f"v{site}"]: named[f"lam{site}"] for site in ("[i]", "[i+1]")}
for car, supplier, sign in (("h", "N", -1), ("v", "lam", 1)):
    rate = sign * road.equations[car].xreplace(change)
    print(f"d{car}/dt = {road.equations[car]} becomes d{supplier}/dt = {rate}")
    assert sp.simplify(rate - chain.equations[supplier]) == 0

start = 3 + 0.5 * np.sin(np.arange(20) * np.pi / 10)
stocks = bw.simulate(chain, bw.Ring(20), 200, dt=0.05, initial={"N": start}).data["N"].values
headways = bw.simulate(road, bw.Ring(20), 200, dt=0.05, initial={"h": 5 - start}).data["h"].values
gap = abs(stocks + headways - 5).max()
print(f"In a jam of size {np.ptp(stocks):.2f}, N + h - c stays below {gap:.0e}")
assert np.ptp(stocks) > 2 and gap < 1e-9
