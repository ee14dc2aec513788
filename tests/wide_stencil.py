"""One chain that stands for many stencils, so that tests share a compilation."""

import bullwhip as bw

GENERAL = bw.supply_chain({l: f"c{l + 2}" for l in range(-2, 4)})


def general(weights, **values):
    """Any stencil within the offsets −2..3, on one kernel."""
    return GENERAL.with_params(**{f"c{l + 2}": weights.get(l, 0) for l in range(-2, 4)}, **values)
