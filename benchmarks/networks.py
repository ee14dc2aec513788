"""How the cost of a network's analysis grows with its links, in seconds of CPU time."""

import time

import numpy as np
from scipy import sparse

import bullwhip as bw


def tree(u: int) -> bw.Network:
    customers = np.arange(1, u)
    return bw.Network(
        sparse.coo_array(([1 / 3] * (u - 1), ((customers - 1) // 3, customers)), (u, u))
    )


def tangle(u: int, cycles: bool) -> bw.Network:
    """Each supplier sells 0.3 of its output to each of three random others."""
    suppliers = np.repeat(np.arange(u), 3)
    customers = np.random.default_rng(0).integers(0 if cycles else suppliers, u, len(suppliers))
    links = np.array([suppliers, customers])[:, suppliers != customers]
    return bw.Network(sparse.coo_array(([0.3] * links.shape[1], tuple(links)), (u, u)))


def measure(name: str, network: bw.Network) -> None:
    chain, marks = bw.supply_chain("A"), [time.process_time()]
    verdict = bw.stability(chain, network).verdict
    marks.append(time.process_time())
    peak = bw.response(chain, network).peak_gain.max()
    verdict_time, peak_time = np.diff([*marks, time.process_time()])
    print(
        f"{name}, {network}: {verdict} in {verdict_time:.1f} s, "
        f"peak gains up to {peak:.4g} in {peak_time:.1f} s",
        flush=True,
    )


if __name__ == "__main__":
    for u in (10_000, 100_000):
        measure("tree", tree(u))
        measure("no cycles", tangle(u, cycles=False))
        measure("cycles", tangle(u, cycles=True))
