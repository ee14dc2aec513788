"""Helbing and Laemmer's chain amplifies exactly when T > epsilon tau (beta + epsilon/2)."""

import sympy as sp

import bullwhip as bw

chain = bw.models.helbing_laemmer()
T, tau, beta, epsilon = (chain.symbols[name] for name in ("T", "tau", "beta", "epsilon"))
known = epsilon * tau * (beta + epsilon / 2)

print(bw.long_wave(chain))
assert sp.simplify(bw.long_wave(chain).condition.rhs - known) == 0

stage = bw.transfer_function(chain)
print(stage)
omega = sp.Symbol("omega", positive=True)
passed, damped = (
    sp.expand(part.subs(bw.z, sp.I * omega) * part.subs(bw.z, -sp.I * omega))
    for part in sp.fraction(sp.together(stage.expr))
)
[band] = sp.solve(sp.cancel((passed - damped) / omega**2), omega**2)
print(f"A stage amplifies the frequencies with omega^2 < {sp.factor(band)}")
assert sp.simplify(band - 2 * (T - known) / (T**2 * tau)) == 0
