"""`supply_chain`: the model of Nagatani and Helbing, written once."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cache, lru_cache
from typing import Any

import sympy as sp

from .errors import BullwhipError, brief, require_type, unknown
from .model import Model, exact_value
from .printing import source_text
from .steady import multiplied_out
from .strategy import Strategy
from .symbols import look_up, match_name

ORDER_RATE = "1 - (tanh(x - Nc) + tanh(Nc))/2"
DEFAULTS = {"T": 2, "tau": 0, "N0": 3, "Nc": 3}
RESERVED_OPTIONS = ("delay", "loss", "conversion", "capacity", "buffer", "forecast_error")

_LETTERED: dict[str, dict[str, Any]] = {
    "A": {"weights": {0: 1}, "tau": 0},
    "B": {"weights": {0: 1}},
    "C": {"weights": {0: "c0", 1: "1 - c0"}},
    "D": {"weights": {0: "c0", 2: "1 - c0"}},
    "D'": {"weights": {0: "c0", 3: "1 - c0"}},
    "E": {"weights": {0: "c0"}, "market": "1 - c0"},
}


def supply_chain(
    strategy: Strategy | Mapping[int, Any] | str,
    order_rate: Any = None,
    *,
    params: Mapping[str, Any] | None = None,
    **values: Any,
) -> Model:
    """A chain of suppliers with stocks `N` and delivery rates `lam`.

    `strategy` is a `Strategy`, its weights, or a letter of the paper: A, B, C, D, D' or E.
    `order_rate` is W as an expression in `x`.

    >>> supply_chain("A", T=1.5)
    dN[i]/dt = lam[i] - lam[i+1]
    dlam[i]/dt = (W(N[i]) - lam[i])/T
    W(x) = 1 - tanh(Nc)/2 - tanh(x - Nc)/2
    steady state: N = N0, lam = W(N0)
    parameters: T = 1.5, N0 = 3, Nc = 3
    """
    require_type(params or {}, Mapping, "params", "a mapping, such as {'T': 2}")
    given = {str(name): value for name, value in (params or {}).items()}
    if twice := sorted(given.keys() & values.keys()):
        raise BullwhipError(f"{twice[0]} is given both by keyword and in params. Remove one.")
    given |= values

    rule = as_strategy(strategy)
    text = ORDER_RATE if order_rate is None else source_text(order_rate, "The order rate")
    chain = _chain(rule, text)
    if reserved := [name for name in RESERVED_OPTIONS if name in given or name in chain.symbols]:
        raise BullwhipError(
            f"{reserved[0]!r} is reserved for an extension of supply_chain that this version "
            "lacks. Write the equations as a Model, or give your parameter another name."
        )
    for key in [key for key in given if match_name(key, ["tau"])]:
        if rule.tau.is_number and match_name(key, chain.symbols) is None:
            _require_horizon(rule, given.pop(key))

    defaults = DEFAULTS | ({"tau": 0.4} if letter_of(strategy) == "B" else {})
    named = {match_name(key, chain.symbols) for key in given}
    unset = {n: value for n, value in defaults.items() if n in chain.symbols and n not in named}
    return chain.with_params(**unset, **given)


def labelled_models(
    strategies: Mapping[str, Any] | Iterable[Any], values: Mapping[str, Any]
) -> dict[str, Model]:
    """Models or strategies by label. Each value goes to those that have such a parameter."""
    if isinstance(strategies, str) or not isinstance(strategies, Iterable):
        raise BullwhipError(
            f"Give a list of strategies, or a mapping from labels to them, not {brief(strategies)}."
        )
    if isinstance(strategies, Mapping):
        pairs = [(str(label), strategy) for label, strategy in strategies.items()]
    else:
        pairs = [
            (f"model {n}" if isinstance(s, Model) else str(s), s)
            for n, s in enumerate(strategies, 1)
        ]
    models = {label: s if isinstance(s, Model) else supply_chain(s) for label, s in pairs}
    if len(models) < max(len(pairs), 1):
        raise BullwhipError("Give at least one strategy, and each only once.")
    for name in values:
        look_up("parameter", name, {n: None for model in models.values() for n in model.symbols})
    return {
        label: model.with_params(
            **{n: v for n, v in values.items() if match_name(n, model.symbols)}
        )
        for label, model in models.items()
    }


def letter_of(strategy: object) -> str | None:
    if not isinstance(strategy, str):
        return None
    letter = strategy.strip().upper().replace("′", "'").replace("’", "'")
    return letter if letter in _LETTERED else None


def as_strategy(strategy: Strategy | Mapping[int, Any] | str) -> Strategy:
    if isinstance(strategy, Strategy):
        return strategy
    if letter := letter_of(strategy):
        return _lettered(letter)
    if isinstance(strategy, str) and ":" not in strategy:
        error = unknown("strategy", strategy, _LETTERED, "The paper")
        raise BullwhipError(f"{error} Or give weights, as in '0: c0, 2: 1-c0'.")
    return Strategy(strategy)


@cache
def _lettered(letter: str) -> Strategy:
    return Strategy(**_LETTERED[letter])


def _require_horizon(strategy: Strategy, tau: object) -> None:
    if exact_value(tau, "tau") != strategy.tau:
        raise BullwhipError(
            f"This strategy fixes the forecast horizon at {strategy.tau}, so tau cannot be "
            f"{brief(tau)}. Strategy B is A with a free horizon."
        )


@lru_cache(maxsize=256)
def _chain(strategy: Strategy, order_rate: str) -> Model:
    def text(expr: sp.Expr) -> str:
        return f"({source_text(expr, 'A weight')})"

    weights = {l: text(weight) for l, weight in strategy.weights.items()}
    tau, market = text(strategy.tau), text(strategy.market)

    def forecast(l: int) -> str:
        return f"(N[i{l:+d}] + {tau}*diff(N[i{l:+d}], t))"

    def adapting_to(stock: str) -> str:
        return f"(W({stock}{f' + {market}*market' if strategy.market != 0 else ''}) - lam[i])/T"

    # Near an end, the weights on sites below 0 or above u are dropped. The rest are scaled back to
    # their sum or, where scaling is impossible or could flip signs, the own stock stands in.
    kept = {
        l: weight + (f"*inside[i{l + (l < 0):+d}]" if l not in (0, -1) else "")
        for l, weight in weights.items()
    }
    total = f"({' + '.join(kept.values())})"
    scalable = " & ".join(
        f"({c})" for c in (f"{total} > 0", *(f"{w} >= 0" for w in weights.values()))
    )
    scale = f"Piecewise(((1 - {market})/{total}, {scalable}), (1, True))"
    own = f"Piecewise((0, {scalable}), (1 - {market} - {total}, True))"
    near_end = f"{scale}*({' + '.join(f'{w}*{forecast(l)}' for l, w in kept.items())}) + {own}*{forecast(0)}"

    ends = {"lam[end]": "(W(N[end]) - lam[end])/T"}
    if kept != weights:
        ends["lam"] = adapting_to(near_end)
    domains = ["T > 0", *([f"{tau} >= 0"] if strategy.tau.is_Symbol else [])]
    if (whole := multiplied_out(sp.Add(*strategy.weights.values(), strategy.market))) != 1:
        domains.append(f"{text(whole)} == 1")
    return Model(
        equations={
            "N": "lam[i] - lam[i+1]",
            "lam": adapting_to(" + ".join(f"{w}*{forecast(l)}" for l, w in weights.items())),
        },
        steady={"N": "N0", "lam": "W(N0)"},
        functions={"W(x)": order_rate},
        domains=domains,
        inputs={"market": "N[end]"} if strategy.market != 0 else None,
        ends=ends,
    )
