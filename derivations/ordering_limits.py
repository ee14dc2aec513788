"""How fast a tier may close a gap in its stock, with and without regard to its pipeline.

A tier that counts its pipeline in full is stable for Ti > 1/2, whatever the lead time L. One that
ignores it needs Ti > 1/(2 sin(π/(4L − 2))), which grows like 2L/π.
"""

import math

import sympy as sp

import bullwhip as bw

LEAD_TIMES = 1, 2, 3, 5, 8
x, Ti = sp.symbols("x Ti")


def modes(rule):
    """The monic polynomial whose roots x = exp(z) multiply a tier's modes in each period."""
    stage = bw.transfer_function(rule).expr.subs(bw.z, sp.log(x)).subs(rule.symbols["Ti"], Ti)
    return sp.Poly(sp.denom(sp.cancel(stage)), x).monic().as_expr()


def proven_limit(rule):
    found = bw.stable_range(rule, "Ti")
    [(low, high)] = found.intervals
    assert found.exact
    assert high == math.inf
    return low


print("With Tw = Ti the lead time cancels. The one root, 1 - 1/Ti, leaves the unit circle at -1.")
for L in LEAD_TIMES:
    rule = bw.periodic_chain(L=L, Ti=None)
    polynomial, limit = modes(rule), proven_limit(rule)
    print(f"  L = {L}: {polynomial} = 0, stable for Ti > {limit}")
    assert sp.cancel(polynomial - (x - 1 + 1 / Ti)) == 0
    assert limit == 1 / 2

# On the circle, x = exp(iω) gives 1/Ti = x^(L−1) (1 − x) = 2 sin(ω/2) exp(i((L − 1/2) ω − π/2)).
# That is first real and positive at ω = π/(2L − 1).
print("Without the pipeline, a root leaves the circle at the frequency pi/(2L - 1).")
for L in LEAD_TIMES:
    rule = bw.periodic_chain(L=L, Ti=None, Tw=math.inf)
    polynomial, limit = modes(rule), proven_limit(rule)
    published = 1 / (2 * math.sin(math.pi / (4 * L - 2)))
    print(f"  L = {L}: {polynomial} = 0, stable for Ti > {limit:.6f} = 1/(2 sin(pi/{4 * L - 2}))")
    assert sp.cancel(polynomial - (x**L - x ** (L - 1) + 1 / Ti)) == 0
    assert abs(limit - published) < 1e-12
    crossing = sp.exp(sp.I * sp.pi / (2 * L - 1))
    assert abs(complex(polynomial.subs({x: crossing, Ti: limit}))) < 1e-12
