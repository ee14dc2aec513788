"""Expected values that owe nothing to the package: a plain NumPy chain, and closed forms."""

from pathlib import Path

import numpy as np

import bullwhip as bw

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"


def W(x):
    return 1 - (np.tanh(x - 3) + np.tanh(3)) / 2


def slope(N0):
    """|W'(N0)|."""
    return 0.5 / np.cosh(N0 - 3) ** 2


def weights_at(i, u, weights, market):
    kept = {l: c for l, c in weights.items() if 0 <= i + l <= u}
    total = sum(kept.values())
    if total > 1e-12 and min(weights.values()) >= 0:
        return {l: c * (1 - market) / total for l, c in kept.items()}
    return kept | {0: kept.get(0, 0) + 1 - market - total}


def chain_rates(N, lam, weights, T, tau=0.0, market=0.0):
    """d/dt on an open chain. Both arrays run over the sites 0..u+1."""
    u = len(N) - 2
    dN, dlam = np.zeros(u + 2), np.zeros(u + 2)
    dN[1:-1] = lam[1:-1] - lam[2:]
    for i in range(1, u + 1):
        own = weights_at(i, u, weights, market)
        watched = sum(c * (N[i + l] + tau * dN[i + l]) for l, c in own.items()) + market * N[-1]
        dlam[i] = (W(watched) - lam[i]) / T
    dlam[-1] = (W(N[-1]) - lam[-1]) / T
    return dN, dlam


def euler_chain(weights, u, steps, dt, stock, T=2.0, tau=0.0, market=0.0):
    N, lam = np.full(u + 2, 3.0), np.full(u + 2, W(3.0))
    for n in range(steps):
        N[-1] = 3 + stock(n * dt)
        dN, dlam = chain_rates(N, lam, weights, T, tau, market)
        N, lam = N + dt * dN, lam + dt * dlam
    return N[1:-1], lam[1:-1]


def chain_jacobian(weights, u, T=2.0, tau=0.0, market=0.0):
    """Over (N_1..N_u+1, lam_1..lam_u+1), at a = 1/2."""
    columns = []
    for unit in np.eye(2 * u + 2):
        N, lam = (np.append(0, part) for part in unit.reshape(2, -1))
        dN = np.concatenate([[0], lam[1:-1] - lam[2:], [0]])
        watched = [
            sum(
                c * (N[i + l] + tau * dN[i + l])
                for l, c in weights_at(i, u, weights, market).items()
            )
            + market * N[-1]
            for i in range(1, u + 1)
        ]
        columns.append(np.concatenate([dN[1:], (-0.5 * np.append(watched, N[-1]) - lam[1:]) / T]))
    return np.array(columns).T


def g(weights, k):
    return (1 - np.exp(1j * k)) * sum(c * np.exp(1j * k * l) for l, c in weights.items())


def roots(weights, k, T=2.0, tau=0.0, a=0.5):
    """Of T z² + z = −a (1 + zτ) g(k), largest real part first."""
    b, c = 1 + a * tau * g(weights, k), a * g(weights, k)
    root = np.sqrt(b * b - 4 * T * c)
    pair = np.stack([(-b + root) / (2 * T), (-b - root) / (2 * T)], axis=-1)
    return np.take_along_axis(pair, np.argsort(-pair.real, axis=-1), axis=-1)


def bando(**params):
    return bw.Model(
        equations={"h": "v[i+1] - v[i]", "v": "a*(V(h[i]) - v[i])"},
        functions={"V(x)": "tanh(x - 2) + tanh(2)"},
        steady={"h": "b", "v": "V(b)"},
        params={"a": 1, "b": 2} | params,
    )


def bump(u, size=0.1, level=3.0):
    values = np.full(u, level, float)
    values[:2] += size, -size
    return values
