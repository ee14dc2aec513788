"""Just past the threshold, kinks have the height that the modified KdV equation selects."""

import numpy as np
import sympy as sp

import bullwhip as bw

A = bw.supply_chain("A")
print(bw.amplitude_equations(A))
kinks = bw.saturation(A)
print(kinks)

# For the paper's W, the half range of A is √(5/2 (T/T_c − 1)), with T_c = 1.
N0, T = A.symbols["N0"], A.symbols["T"]
slopes = {A.steady["lam"].diff(N0, n): A.evaluate(A.steady["lam"].diff(N0, n)) for n in (1, 3)}
assert sp.nsimplify(sp.expand(kinks.half_range.xreplace(slopes) ** 2)) == 5 * (T - 1) / 2

print("\nstrategy  T/T_c  suppliers  predicted  simulated  error")
for letter, values in {"A": {}, "B": {}, "C": {"c0": 0.7}, "D": {"c0": 0.8}}.items():
    chain = bw.supply_chain(letter, **values)
    kinks, errors = bw.saturation(chain), []
    for factor in (1.32, 1.08, 1.02):
        near = chain.with_params(T=factor * chain.evaluate(kinks.threshold))
        half, width = near.evaluate((kinks.half_range, kinks.width))
        # A kink and an antikink, 30% too low, get 60 times the time that diffusion takes over one.
        u = round(24 * width)
        start = 3 + 0.7 * half * np.tanh(3 * np.sin(2 * np.pi * np.arange(u) / u))
        t_end = 60 * width**2 / -near.evaluate(bw.long_wave(near).coefficients[1])
        run = bw.simulate(near, bw.Ring(u), t_end, dt=0.5, initial={"N": start})
        measured = np.ptp(run.data["N"].values[-1]) / 2
        errors.append(half / measured - 1)
        print(f"{letter:8}  {factor:5}  {u:9}  {half:9.4f}  {measured:9.4f}  {errors[-1]:+.2%}")
    assert abs(errors[0]) > abs(errors[1]) > abs(errors[2]) < 0.03
