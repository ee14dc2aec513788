"""The criterion for all waves. With g = (1 - e^ik) sum c_l e^ikl and a = |W'|, it is

1 + a tau Re g > 0    and    T a (Im g)^2 < (1 + a tau Re g)(Re g + a tau |g|^2).
"""

import sympy as sp

import bullwhip as bw

chain = bw.supply_chain({-1: "p", 0: "1 - p - q", 2: "q"}, order_rate="1 - a*x")
T, tau, p, q, a, N0 = (chain.symbols[name] for name in ("T", "tau", "p", "q", "a", "N0"))
derived = bw.stability_conditions(chain)
print(derived)

# Both sides as Laurent polynomials in w = e^ik.
w = sp.Symbol("w")
g = (1 - w) * (p / w + 1 - p - q + q * w**2)
mirrored = g.subs(w, 1 / w)
real, imaginary_squared = (g + mirrored) / 2, -((g - mirrored) ** 2) / 4
damping = 1 + a * tau * real
second = damping * (real + a * tau * g * mirrored) - T * a * imaginary_squared
cosine = (w + 1 / w) / 2

for condition, expected in zip(
    derived.conditions, (damping, a * second / (1 - cosine)), strict=True
):
    left = condition.lhs.xreplace({chain.steady["lam"].diff(N0): -a, sp.cos(bw.k): cosine})
    ratio = sp.cancel(left / expected)
    print("derived / closed form =", ratio)
    assert ratio.is_positive
