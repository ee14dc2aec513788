"""The paper's dispersion relation, z1, z2 and condition, for any W, any weights and any reach."""

import sympy as sp

import bullwhip as bw

chain = bw.supply_chain({"l = 0..n": "c[l]"}, order_rate="W(x)")
print(chain, end="\n\n")
T, tau, n = (chain.symbols[name] for name in ("T", "tau", "n"))
slope = chain.steady["lam"].diff(chain.symbols["N0"])  # W'(N0)
[c] = bw.Strategy({"l = 0..n": "c[l]"}).weights.values()
[l] = c.free_symbols
z, k = bw.z, bw.k

relation = bw.dispersion(chain)
print(relation, end="\n\n")
stencil = sp.Sum(c * sp.exp(sp.I * k * l), (l, 0, n))
assert relation.equation.lhs == T * z**2 + z
assert relation.equation.rhs == slope * (1 + z * tau) * (1 - sp.exp(sp.I * k)) * stencil

series = bw.long_wave(chain)
print(series)
z1, z2 = series.coefficients
mean_offset = sp.Sum(l * c, (l, 0, n))
assert z1 == -slope
assert sp.expand(z2 + z1**2 * T + slope * (z1 * tau + sp.S.Half + mean_offset)) == 0
assert series.condition == sp.Lt(T, tau + (sp.S.Half + mean_offset) / abs(slope))
assert series.assumptions == (slope < 0,)
