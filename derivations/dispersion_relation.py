"""The paper's dispersion relation, z1 and z2, for general weights on the offsets -2..2."""

import sympy as sp

import bullwhip as bw

offsets = range(-2, 3)
chain = bw.supply_chain({l: f"c{l + 2}" for l in offsets})
print(chain, end="\n\n")
T, tau = chain.symbols["T"], chain.symbols["tau"]
c = {l: chain.symbols[f"c{l + 2}"] for l in offsets}
slope = chain.steady["lam"].diff(chain.symbols["N0"])  # W'(N0)
z, wave = bw.z, sp.exp(sp.I * bw.k)

relation = bw.dispersion(chain)
print(relation, end="\n\n")
stencil = sum(c[l] * wave**l for l in offsets)
assert sp.expand(relation.expr - (T * z**2 + z - slope * (1 + z * tau) * (1 - wave) * stencil)) == 0

series = bw.long_wave(chain)
print(series)
z1, z2 = series.coefficients
assert z1 == -slope
paper = -(z1**2) * T - slope * (z1 * tau + sp.S.Half + sum(l * c[l] for l in offsets))
assert sp.expand((z2 - paper).subs(c[0], 1 - sum(c.values()) + c[0])) == 0
