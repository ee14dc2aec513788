"""A delay d costs strategy A as much as an adaptation time: long waves decay if T < 1/(2a) - d."""

import sympy as sp

import bullwhip as bw

chain = bw.supply_chain("A", delay="d", T=0.5, d=0.6)
T, d = chain.symbols["T"], chain.symbols["d"]
a = sp.Abs(chain.steady["lam"].diff(chain.symbols["N0"]))

print(bw.dispersion(chain), bw.long_wave(chain), sep="\n")
condition = bw.long_wave(chain).condition
assert (condition.lhs, condition.rel_op) == (T, "<")
assert sp.simplify(condition.rhs - (1 / (2 * a) - d)) == 0

z = bw.dispersion(chain).roots(0.5)[0]
print(f"At T = 0.5 and d = 0.6, the wave k = 0.5 has z = {z:.8f}")
assert abs(z - (0.00438345 + 0.24436553j)) < 1e-8
