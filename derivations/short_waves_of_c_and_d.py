"""The complete stability conditions of C, D and D' without a forecast.

The paper's figures 5 and 7 draw the long-wave limit, |W'| T < 1/2 + l (1 - c0) for a weight 1 - c0
at the offset l. It is the true limit only for a large c0. Below that, short waves set a lower
one, and then no T is stable.
"""

import numpy as np
import sympy as sp

import bullwhip as bw

R = sp.Rational
SLOPE = R(1, 2)  # |W'(N0)| at the paper's values
# For each strategy: its offset, the c0 up to which no T is stable, and that from which long waves
# set the limit.
CLAIMS = {
    "C": (1, R(1, 2), R(1, 2)),
    "D": (2, R(5, 9), R(3, 4)),
    "D'": (3, (21 - 7 * sp.sqrt(7)) / 4, 0.913675599),
}


def least_limit(offset: int, c0: float) -> float:
    """T < Re g / (|W'| (Im g)^2) must hold for each wave. This takes the least on a grid of k."""
    k = np.linspace(1e-3, np.pi - 1e-3, 200_001)
    g = (1 - np.exp(1j * k)) * (c0 + (1 - c0) * np.exp(1j * k * offset))
    return (g.real / (float(SLOPE) * g.imag**2)).min()


for letter, (offset, start, switch) in CLAIMS.items():
    chain = bw.supply_chain(letter)
    c0 = chain.symbols["c0"]
    conditions = bw.stability_conditions(chain, solve_for="T", fix=["tau"])
    region = bw.stable_region(chain, ["c0", "T"])
    print(f"Strategy {letter}, {conditions}\nAt the paper's slope it is {region}\n")

    first, last = region.pieces[0], region.pieces[-1]
    paper = (R(1, 2) + offset * (1 - c0)) / SLOPE
    assert sp.expand(first.range[0] - start) == 0
    assert abs(last.range[0] - switch) < 1e-9
    assert last.wave == "long"
    assert sp.expand(last.boundary.rhs - paper) == 0

    print("   c0   the paper's limit on T   the true one")
    for weight in 0.2, 0.4, 0.6, 0.8, 1.0:
        piece = next((p for p in region.pieces if p.range[0] < weight <= p.range[1]), None)
        limit = 0 if piece is None else chain.evaluate(piece.boundary.rhs, c0=weight)
        print(f"  {weight:3}   {float(paper.subs(c0, weight)):22.4g}   {limit:12.4g}")
        assert abs(limit - max(0, least_limit(offset, weight))) < 1e-5
        for T, is_stable in (0.999 * limit, True), (1.001 * limit + 1e-6, False):
            if T > 0:
                assert chain.evaluate(conditions.closed_form, c0=weight, T=T) is is_stable
