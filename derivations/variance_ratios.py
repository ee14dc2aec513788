"""Five published variance ratios, each obtained from its ordering rule alone.

BW is the variance of the orders over that of the demand, and NS the same for the net stock. An
order placed in period t serves period t + L, so a production delay Tp is L − 1.
"""

import sympy as sp

import bullwhip as bw

LEAD_TIMES = 1, 3, 6
CORRELATED = bw.ARMA(ar=["rho"])
rho, alpha, safety, Ta, Ti, B = sp.symbols("rho alpha safety Ta Ti B")


def by_name(formula):
    """The formula in this script's symbols, which carry no assumptions."""
    return formula.xreplace({symbol: sp.Symbol(symbol.name) for symbol in formula.free_symbols})


def confirm(label, derived, expected):
    print(f"  {label} = {derived}")
    difference = sp.together(by_name(derived) - expected)
    assert sp.expand(sp.numer(difference)) == 0, f"{label} is not {expected}"


def introduce(title, rule):
    print(f"\n{title}")
    for line in str(rule).splitlines()[: len(rule.fields)]:
        print(f"    {line}")


rule = bw.periodic_chain("ar1")
introduce("1. Order-up-to, with the best forecast of AR(1) demand (Lee, So and Tang)", rule)
for L in LEAD_TIMES:
    ratio = bw.bullwhip_ratio(rule.with_params(L=L), demand=CORRELATED)
    published = 1 + 2 * rho * (1 - rho**L) * (1 - rho ** (L + 1)) / (1 - rho)
    confirm(f"L = {L}: BW", ratio.orders[0], published)

rule = bw.periodic_chain("moving average", safety=None)
introduce("2. Order-up-to, with a moving average, under AR(1) demand (Chen and others)", rule)
for L, p in zip(LEAD_TIMES, (3, 5, 4), strict=True):
    ratio = bw.bullwhip_ratio(rule.with_params(L=L, p=p), demand=CORRELATED)
    r = (L + safety) / p
    confirm(f"L = {L}, p = {p}: BW", ratio.orders[0], 1 + 2 * r * (1 + r) * (1 - rho**p))

rule = bw.periodic_chain("smoothing", safety=None)
introduce("3. Order-up-to, with smoothing, under AR(1) demand (Chen, Ryan and Simchi-Levi)", rule)
for L in LEAD_TIMES:
    ratio = bw.bullwhip_ratio(rule.with_params(L=L), demand=CORRELATED)
    r = (L + safety) * alpha
    published = 1 + 2 * r * (1 + r / (2 - alpha)) * (1 - rho) / (1 - (1 - alpha) * rho)
    confirm(f"L = {L}: BW", ratio.orders[0], published)

rule = bw.periodic_chain(Ti=None)
introduce("4. The proportional rule, under independent demand (Disney and Towill)", rule)
for L in LEAD_TIMES:
    ratio = bw.bullwhip_ratio(rule.with_params(L=L))
    confirm(f"L = {L}: BW", ratio.orders[0], 1 / (2 * Ti - 1))
    confirm(f"L = {L}: NS", ratio.stock[0], L + (Ti - 1) ** 2 / (2 * Ti - 1))

slope = sp.factor(by_name(ratio.orders[0] + ratio.stock[0]).diff(Ti))
[least] = [root for root in sp.solve(slope, Ti) if ratio.condition.subs("Ti", root)]
searched = bw.tune(rule.with_params(L=3), ["Ti"]).values["Ti"]
print(f"  BW + NS has the slope {slope}, so it is least at Ti = {least}: the golden ratio.")
print(f"  tune() finds Ti = {searched:.6f}.")
assert sp.simplify(least - sp.GoldenRatio.rewrite(sp.sqrt)) == 0
assert abs(searched - least) < 1e-6

rule = bw.periodic_chain("smoothing", alpha="1/(1 + Ta)", Ti=None)
introduce("5. APIOBPCS, under independent demand (Dejonckheere and others)", rule)
# By hand, for Tw = Ti, with B the lag of one period. Stock and pipeline enter only as their sum X:
#     (1 − B) X = B q − d,    (1 + Ta − Ta B) F = d,    Ti q = (Ti + Tp) F − X.
# Without X and F that is q = G d, with M = Ta + Ti + Tp and
#     G = (M + 1 − M B)/((1 + Ta − Ta B)(Ti − (Ti − 1) B)).
# In partial fractions, one shock is answered by u a^t + v b^t, and BW is the sum of its squares.
M, a, b = sp.Symbol("M"), Ta / (1 + Ta), (Ti - 1) / Ti
G = (M + 1 - M * B) / ((1 + Ta - Ta * B) * (Ti - (Ti - 1) * B))
u, v = (sp.factor(sp.factor(G * (1 - pole * B)).subs(B, 1 / pole)) for pole in (a, b))
squares = u**2 / (1 - a**2) + 2 * u * v / (1 - a * b) + v**2 / (1 - b**2)
by_hand = (2 * M * (M + 1) + 2 * Ta * Ti + Ti - Ta) / ((1 + 2 * Ta) * (Ta + Ti) * (2 * Ti - 1))
print(f"  By hand, with M = Ta + Ti + L - 1:\n    G = {G}\n    BW = {by_hand}")
assert sp.factor(squares - by_hand) == 0

for L in LEAD_TIMES:
    chain, span = rule.with_params(L=L), {M: Ta + Ti + L - 1}
    stage = by_name(bw.transfer_function(chain).expr.subs(bw.z, -sp.log(B))).subs(safety, 0)
    confirm(f"L = {L}: G", sp.factor(stage), G.subs(span))
    confirm(f"L = {L}: BW", bw.bullwhip_ratio(chain).orders[0], by_hand.subs(span))

for Tw, known in {4: (45 / 119, 5.344538), 8: (0.446114, 5.844079)}.items():
    rule = bw.periodic_chain("smoothing", alpha="1/(1 + Ta)", Ta=8, L=4, Ti=4, Tw=Tw)
    ratio = bw.bullwhip_ratio(rule)
    [orders], [stock] = ratio.orders, ratio.stock
    print(f"  Ta = 8, L = 4, Ti = 4, Tw = {Tw}: BW = {orders}, NS = {stock}")
    assert abs(orders - known[0]) < 1e-6
    assert abs(stock - known[1]) < 1e-6
