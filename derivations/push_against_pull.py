"""A weight p on the next stock downstream raises the limit on T by p/a. Upstream, it lowers it."""

import sympy as sp

import bullwhip as bw

pull, push = (bw.supply_chain({0: "1 - p", offset: "p"}) for offset in (1, -1))
own = bw.long_wave(bw.supply_chain({0: 1})).condition.rhs
a = sp.Abs(pull.steady["lam"].diff(pull.symbols["N0"]))

for name, chain, side in (("pull", pull, 1), ("push", push, -1)):
    condition = bw.long_wave(chain).condition
    print(f"{name}: {condition}")
    assert sp.simplify(condition.rhs - own - side * chain.symbols["p"] / a) == 0
    true = bw.stable_range(chain.with_params(p=0.2), "T")
    print(f"  for all waves, at p = 0.2: {true}")
    assert abs(true.intervals[0][1] - (1 + side * 0.4)) < 1e-12
