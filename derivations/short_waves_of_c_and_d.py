"""Without a forecast, C is stable exactly when c0 > 1/2 and long waves decay, and for D the
long-wave condition is the true one exactly when c0 >= 3/4.

So some lines of the paper's figures 5 and 7 are no stability limits.
"""

from itertools import pairwise

import sympy as sp

import bullwhip as bw

c, x = sp.symbols("c x")


def condition(offset):
    """The one condition, as an expression that is positive, in c = cos k and x = aT."""
    chain = bw.supply_chain(bw.Strategy({0: "c0", offset: "1 - c0"}, tau=0))
    [derived] = bw.stability_conditions(chain).conditions
    print(derived)
    slope = chain.steady["lam"].diff(chain.symbols["N0"])
    return derived.lhs.xreplace({slope: -1, chain.symbols["T"]: x, sp.cos(bw.k): c})


c0 = bw.supply_chain("C").symbols["c0"]
r = 1 - c0

# C: with s = 1 + 2rc, the condition is s > x (1 + c)(s - 2r)^2.
C = condition(1)
s = 1 + 2 * r * c
assert sp.expand(C - (s - x * (1 + c) * (s - 2 * r) ** 2)) == 0
assert sp.expand(C.subs(c, -1)) == 2 * c0 - 1
assert sp.expand(C.subs(c, 1)) == sp.expand(1 + 2 * r - 2 * x)
# For c0 > 1/2, |s - 2r| <= 1 and (1 + c)/s rises with c. So c = 1 is the worst wave.
assert sp.cancel(((1 + c) / s).diff(c) * s**2) == 2 * c0 - 1

# D: the long-wave limit x = 1/2 + 2r holds for all waves if this is nowhere negative.
rest = sp.cancel(condition(2).subs(x, sp.S.Half + 2 * r) / (1 - c))
print("D at its long-wave limit:", sp.factor(rest))
# The discriminant's roots and the ends c = -1, 1 are the only c0 at which that can change.
turning = sp.discriminant(rest, c) * rest.subs(c, 1) * rest.subs(c, -1)
cuts = sorted({0, 1, *(root for root in sp.real_roots(turning, c0) if 0 < root < 1)})
assert sp.Rational(3, 4) in cuts
for low, high in pairwise(cuts):
    middle = sp.Rational(str(sp.N((low + high) / sp.S(2), 6)))
    holds = sp.Poly(rest.subs(c0, middle), c).count_roots(-1, 1) == 0
    print(
        f"  {float(low):.4f} < c0 < {float(high):.4f}: long waves {'' if holds else 'do not '}bind"
    )
    assert holds == (middle > sp.Rational(3, 4))

for letter, weight in (("C", 0.4), ("C", 0.2), ("D", 0.6), ("D", 0.4), ("D", 0.2)):
    found = bw.stable_range(bw.supply_chain(letter, c0=weight), "T")
    print(f"{letter}, c0 = {weight}: {found}")
    assert all(high < 0.5 * found.long_wave_intervals[0][1] for _, high in found.intervals)
