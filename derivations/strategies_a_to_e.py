"""The long-wave limit on T of each of the paper's strategies."""

import sympy as sp

import bullwhip as bw

symbols = bw.supply_chain("C").symbols
tau, c0, half = symbols["tau"], symbols["c0"], sp.S.Half
a = sp.Abs(bw.supply_chain("A").steady["lam"].diff(symbols["N0"]))
closed_forms = {
    "A": half / a,
    "B": tau + half / a,
    "C": tau + (half + (1 - c0)) / a,
    "D": tau + (half + 2 * (1 - c0)) / a,
    "D'": tau + (half + 3 * (1 - c0)) / a,
    "E": tau + half / (a * c0),
}
for letter, limit in closed_forms.items():
    condition = bw.long_wave(bw.supply_chain(letter)).condition
    print(f"{letter:3}{condition}")
    assert (condition.lhs, condition.rel_op) == (symbols["T"], "<")
    assert sp.simplify(condition.rhs - limit) == 0
