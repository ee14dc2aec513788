"""Strategy E is weak for a linear reason: it is B with the feedback lowered from a to a c0."""

import sympy as sp

import bullwhip as bw

E, B = bw.supply_chain("E"), bw.supply_chain("B")
print("B:", bw.dispersion(B))
print("E:", bw.dispersion(E))
slope, c0 = B.steady["lam"].diff(B.symbols["N0"]), E.symbols["c0"]
assert sp.expand(bw.dispersion(E).expr - bw.dispersion(B).expr.subs(slope, c0 * slope)) == 0

# In units of 1/a, C's limit on T exceeds E's wherever C can be stable, that is for 1/2 < c0 < 1.
limits = [bw.long_wave(bw.supply_chain(letter)).condition.rhs for letter in "CE"]
lead = sp.factor((limits[0] - limits[1]) * sp.Abs(slope))
print("a (limit of C - limit of E) =", lead)
assert sp.simplify(lead - (1 - c0) * (2 * c0 - 1) / (2 * c0)) == 0
