"""The paper's run on one core: `bullwhip.simulate` beside plain numba, JAX and C.

Each peer is handed the market's noise ready-made, while our time includes drawing it.
"""

import ctypes
import math
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numba
import numpy as np
from timing import Row, costs, duration, faster, one_core, take_turns

import bullwhip as bw

U, STEPS, DT, C0, T = 200, 2_000_000, 0.01, 0.7, 2.0
TOP = 1 - math.tanh(3) / 2
OWN = np.append(np.full(U - 1, C0), 1.0)  # The last supplier has nobody downstream to watch.
CHAIN = bw.supply_chain("C", c0=C0, T=T)
Result = tuple[np.ndarray, float]  # the last stocks, and the amplitude


def run(topology: bw.Line, chain: bw.Model = CHAIN, **options: float) -> bw.Run:
    drive = {"N": bw.Noise(0.25)}
    return bw.simulate(
        chain,
        topology,
        STEPS * DT,
        method="euler",
        dt=DT,
        drive=drive,
        seed=0,
        progress=False,
        **options,
    )


def ours(chain: bw.Model) -> Result:
    result = run(bw.Line(U), chain)
    return result.data["N"].values[-1], result.amplitude


@numba.njit(fastmath=True)
def plain_numba(market: np.ndarray) -> Result:
    N, lam = np.full(U + 1, 3.0), np.full(U + 1, TOP)
    low, high = np.full(U, np.inf), np.full(U, -np.inf)
    for n in range(STEPS):
        N[U] = market[n]
        # Each site reads only itself and the next, so it can be updated in place.
        for i in range(U):
            watched = OWN[i] * N[i] + (1 - OWN[i]) * N[i + 1]
            N[i] += DT * (lam[i] - lam[i + 1])
            lam[i] += DT / T * (TOP - 0.5 * math.tanh(watched - 3) - lam[i])
        lam[U] += DT / T * (TOP - 0.5 * math.tanh(N[U] - 3) - lam[U])
        if n + 1 >= STEPS // 2:
            for i in range(U):
                low[i], high[i] = min(low[i], N[i]), max(high[i], N[i])
    return N[:U], np.max(high - low)


def with_jax(market: np.ndarray) -> Callable[[], Result]:
    import jax  # Only now, so that its threads keep to the one core.

    jax.config.update("jax_enable_x64", True)
    jnp = jax.numpy

    def step(state: tuple, stock: float) -> tuple:
        N, lam = state
        watched = jnp.append(OWN * N + (1 - OWN) * jnp.append(N[1:], stock), stock)
        return N + DT * (lam[:-1] - lam[1:]), lam + DT / T * (
            TOP - 0.5 * jnp.tanh(watched - 3) - lam
        )

    def measured(carry: tuple, stock: float) -> tuple:
        state = step(carry[0], stock)
        return (state, jnp.minimum(carry[1], state[0]), jnp.maximum(carry[2], state[0])), None

    @jax.jit
    def whole(market: jax.Array) -> tuple:
        start = jnp.full(U, 3.0), jnp.full(U + 1, TOP)
        half, _ = jax.lax.scan(lambda s, x: (step(s, x), None), start, market[: STEPS // 2])
        (state, low, high), _ = jax.lax.scan(
            measured, (half, half[0], half[0]), market[STEPS // 2 :]
        )
        return state[0], jnp.max(high - low)

    on_device = jnp.asarray(market)
    return lambda: jax.device_get(whole(on_device))


def with_c(market: np.ndarray, folder: str) -> Callable[[], Result]:
    library, source = Path(folder, "chain.so"), Path(__file__).with_name("chain.c")
    flags = ["-Ofast", "-march=native", "-mprefer-vector-width=512", "-fPIC"]
    # Linking with -Ofast would switch the whole process to flushing subnormals.
    subprocess.run(["cc", *flags, "-c", source, "-o", library.with_suffix(".o")], check=True)
    subprocess.run(
        ["cc", "-shared", library.with_suffix(".o"), "-o", library, "-lmvec", "-lm"], check=True
    )
    function = ctypes.CDLL(str(library)).run
    function.argtypes = (
        [ctypes.c_long] * 2 + [ctypes.c_double] * 3 + [np.ctypeslib.ndpointer(float)] * 4
    )

    def call() -> Result:
        stock, low, high = np.empty(U), np.full(U, 1e300), np.full(U, -1e300)
        function(U, STEPS, C0, T, DT, market, stock, low, high)
        return stock, np.max(high - low)

    return call


def paper() -> Iterator[Row]:
    one_core()
    market = run(bw.Line(1), save_every=DT).end["N"].values[:-1].copy()
    linear = bw.supply_chain("C", "2 - x/2", c0=C0, T=T)
    with tempfile.TemporaryDirectory() as folder:
        rivals = {
            "ours": partial(ours, CHAIN),
            "without tanh": partial(ours, linear),
            "C with `-Ofast` and libmvec": with_c(market, folder),
            "JAX": with_jax(market),
            "plain numba": lambda: plain_numba(market),
        }
        seconds, results = take_turns(rivals)
    each = {name: time / U / STEPS for name, time in seconds.items()}
    mine, plain = each.pop("ours"), each.pop("without tanh")
    work = "the paper's run, with its noise and its amplitude"
    for name in sorted(each, key=each.get):
        for got, expected in zip(results["ours"], results[name], strict=True):
            np.testing.assert_allclose(got, expected, rtol=1e-9)
        least, detail = (
            6 if "numba" in name else 2.5,
            f"{duration(mine)} against {duration(each[name])}",
        )
        yield faster(work, name, each[name] / mine, least, detail)
        work = "the same"
    detail = f"{duration(mine)} against {duration(plain)}"
    yield costs(work, "our loop with a linear W", mine / plain, 2, detail)
