"""Hilliges and Weidlich's model is a supply chain with W = N[i-1] V(N[i]) as T -> 0.

Its waves grow at the rate -(V - N V')(1 - cos k).
"""

import sympy as sp

import bullwhip as bw

road = bw.models.hilliges_weidlich()
chain = bw.Model(
    equations={"N": "lam[i] - lam[i+1]", "lam": "(N[i-1]*V(N[i]) - lam[i])/T"},
    functions={"V(x)": "1 - x"},
    steady={"N": "N0"},
    params={"N0": 0.3},
    domains=["T > 0"],
)
N0, T = chain.symbols["N0"], chain.symbols["T"]

named = {s.name: s for model in (chain, road) for s in model.equations["N"].free_symbols}
[flow] = sp.solve(chain.equations["lam"], named["lam[i]"])
onward = flow.xreplace({named["N[i-1]"]: named["N[i]"], named["N[i]"]: named["N[i+1]"]})
balance = chain.equations["N"].xreplace({named["lam[i]"]: flow, named["lam[i+1]"]: onward})
print(f"As T -> 0, lam[i] = {flow}, and so dN[i]/dt = {balance}")
assert sp.expand(balance - road.equations["N"]) == 0

[z] = sp.solve(bw.dispersion(road).expr, bw.z)
[slow] = sp.solve(bw.dispersion(chain).expr.subs(T, 0), bw.z)
print(f"{bw.dispersion(chain)}\nbecomes {bw.dispersion(road)}")
assert sp.simplify(slow - z) == 0

V = chain.steady["lam"] / N0
speed, slope = sp.symbols("V slope", real=True)
growth = sp.re(sp.expand_complex(z.xreplace({V: speed, V.diff(N0): slope})))
print("Re z =", sp.factor(sp.simplify(growth)))
assert sp.simplify(growth + (speed - N0 * slope) * (1 - sp.cos(bw.k))) == 0
