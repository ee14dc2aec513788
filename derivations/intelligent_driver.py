"""A platoon of intelligent drivers is stable above 22.952 m/s.

For any acceleration f(s, v, v_ahead), long waves decay if f_s < (f_v^2 - f_ahead^2)/2.
"""

import sympy as sp

import bullwhip as bw

platoon = bw.models.intelligent_driver()
print(platoon)
[(edge, _)] = bw.stable_range(platoon, "ve", bounds=(1, 33)).intervals
print(f"All waves decay for ve > {edge:.6f}")
assert abs(edge - 22.952) < 5e-4

s, v, ahead = sp.symbols("s v ahead")
wanted, free = 2 + 1.6 * v + v * (v - ahead) / (2 * sp.sqrt(0.73 * 1.67)), 1 - (v * 3.6 / 120) ** 4
f = 0.73 * (free - (wanted / s) ** 2)
margin = (f.diff(v) ** 2 - f.diff(ahead) ** 2) / 2 - f.diff(s)
by_hand = sp.nsolve(margin.subs(s, wanted / sp.sqrt(free)).subs(ahead, v), v, 23)
print(f"The criterion above changes sign at {by_hand:.6f}")
assert abs(edge - by_hand) < 1e-8
