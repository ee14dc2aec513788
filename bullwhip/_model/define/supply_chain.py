"""`supply_chain`: the model of Nagatani and Helbing, written once."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from functools import cache, lru_cache
from typing import Any

import sympy as sp

from bullwhip._base.errors import BullwhipError, brief, require_type, unknown
from bullwhip._model.core.law import Pairs
from bullwhip._model.core.model import Model, model_at, point_of
from bullwhip._model.core.steady_state import multiplied_out
from bullwhip._model.core.values import exact_value
from bullwhip._model.expressions.parse import Scope, parse
from bullwhip._model.expressions.printing import source_text
from bullwhip._model.expressions.symbols import look_up, match_name, valid_name

from .strategy import Strategy

ORDER_RATE = "1 - (tanh(x - Nc) + tanh(Nc))/2"
DEFAULTS = {"T": 2, "tau": 0, "N0": 3, "Nc": 3, "stop_time": 0.1}
# Each option enters the equations only when it is given, and then has this domain.
OPTIONS = {
    "delay": ">= 0",
    "loss": ">= 0",
    "conversion": "> 0",
    "capacity": "> 0",
    "buffer": "> 0",
    "forecast_error": ">= 0",
}

LETTERS: dict[str, dict[str, Any]] = {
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
    `order_rate` is W as an expression in `x`. Any value may be a list with one for each supplier.
    docs/extensions.md describes the options `delay`, `loss`, `conversion`, `capacity`, `buffer`
    and `forecast_error`.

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
    _require_argument(text, given)
    if reserved := [name for name in OPTIONS if name in _chain(rule, text).symbols]:
        raise BullwhipError(
            f"{reserved[0]!r} is reserved for an option of supply_chain. "
            "Give your parameter another name."
        )
    chain = _chain(rule, text, _take_options(given))
    for key in [key for key in given if match_name(key, ["tau"])]:
        if rule.tau.is_number and match_name(key, chain.symbols) is None:
            _require_horizon(rule, given.pop(key))

    for key in [key for key in given if not match_name(key, chain.symbols)]:
        if get_close_matches(key.lower()[:100], OPTIONS, cutoff=0.7):
            look_up("parameter or option", key, dict.fromkeys([*chain.symbols, *OPTIONS]))

    defaults = DEFAULTS | ({"tau": 0.4} if letter_of(strategy) == "B" else {})
    named = {match_name(key, chain.symbols) for key in given}
    unset = {n: value for n, value in defaults.items() if n in chain.symbols and n not in named}
    point = point_of(chain).with_values(unset | given)
    absent = [name for name in OPTIONS if name not in chain.symbols]
    return model_at(point, {name: _why_no_option(name) for name in absent})


def is_supply_chain(model: Model) -> bool:
    """Whether the model's fields are a chain's stocks N and delivery rates lam."""
    return model.fields == ("N", "lam")


def is_stock(model: Model, field: str) -> bool:
    """Whether a field is a chain's stock, also in a model that extends the chain by more fields."""
    return field == "N" and "lam" in model.fields


def _why_no_option(name: str) -> tuple[str, str]:
    return (
        f"This model has no {name}: the option enters the equations only where the chain is "
        "defined.",
        f"Give it there, as in supply_chain('A', {name}=...) or in the file.",
    )


def _require_argument(order_rate: str, given: Mapping[str, Any]) -> None:
    """W may be a constant. But one without x, and with a name left open, is in another letter."""
    formula = parse(order_rate, "the order rate", Scope((), {"W": 1}))
    names = {symbol.name for symbol in formula.free_symbols}
    known = {*DEFAULTS, *(match_name(key, names) for key in given)}
    if stray := sorted(names & {"N", "lam"} if "x" in names else names - known):
        raise BullwhipError(
            f"The order rate holds {stray[0]}, which has no value. Write W as a function of x, "
            "the stock that a supplier watches, as in '1 - tanh(x - 3)'."
        )


def _take_options(given: dict[str, Any]) -> Pairs:
    """The name of each option's parameter: its own, or the one given in place of a value."""
    options = []
    for option in [name for name in OPTIONS if name in given]:
        value = given[option]
        if value is None:
            del given[option]
        elif isinstance(value, str | sp.Symbol) and parse(str(value), option).is_Symbol:
            options.append((option, valid_name(str(given.pop(option)), "parameter")))
        else:
            options.append((option, option))
    return tuple(options)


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
    values = dict(values)
    order_rate = values.pop("order_rate", None)
    if order_rate is not None and any(isinstance(s, Model) for _, s in pairs):
        raise BullwhipError(
            "A Model has its own order rate. Leave out order_rate, or give weights."
        )
    options = {name: name for name in OPTIONS if name in values}
    models = {
        label: s if isinstance(s, Model) else supply_chain(s, order_rate, params=options)
        for label, s in pairs
    }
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
    return letter if letter in LETTERS else None


def as_strategy(strategy: Strategy | Mapping[int, Any] | str) -> Strategy:
    if isinstance(strategy, Strategy):
        return strategy
    if letter := letter_of(strategy):
        return _lettered(letter)
    if isinstance(strategy, str) and ":" not in strategy:
        error = unknown("strategy", strategy, LETTERS, "The paper")
        raise BullwhipError(f"{error} Or give weights, as in '0: c0, 2: 1-c0'.")
    return Strategy(strategy)


@cache
def _lettered(letter: str) -> Strategy:
    return Strategy(**LETTERS[letter])


def _require_horizon(strategy: Strategy, tau: object) -> None:
    if exact_value(tau, "tau") != strategy.tau:
        raise BullwhipError(
            f"This strategy fixes the forecast horizon at {strategy.tau}, so tau cannot be "
            f"{brief(tau)}. Strategy B is A with a free horizon."
        )


def _text(expr: sp.Expr) -> str:
    return f"({source_text(expr, 'A weight')})"


@lru_cache(maxsize=256)
def _chain(strategy: Strategy, order_rate: str, options: Pairs = ()) -> Model:
    named = dict(options)
    late = f"(t - {named['delay']})" if "delay" in named else ""

    def adapting_to(stock: str) -> str:
        stock += f" + {_text(strategy.market)}*market" if strategy.market != 0 else ""
        stock += f" + {named['forecast_error']}*error" if "forecast_error" in named else ""
        order = f"Min(W({stock}), {named['capacity']})" if "capacity" in named else f"W({stock})"
        return f"({order} - lam[i])/T"

    bulk, near_end = _watched(strategy, late)
    ends = {"lam[end]": "(W(N[end]) - lam[end])/T"}
    if near_end is not None:
        ends["lam"] = adapting_to(near_end)
    domains = ["T > 0", *([f"{_text(strategy.tau)} >= 0"] if strategy.tau.is_Symbol else [])]
    domains += [f"{name} {OPTIONS[option]}" for option, name in options]
    if "buffer" in named:
        ends["N"] = _balance(named, near_end=True)
        domains.append("stop_time > 0")
    if (whole := multiplied_out(sp.Add(*strategy.weights.values(), strategy.market))) != 1:
        domains.append(f"{_text(whole)} == 1")
    inputs = {"market": f"N[end]{late}"} if strategy.market != 0 else {}
    return Model(
        equations={"N": _balance(named), "lam": adapting_to(bulk)},
        steady={"N": "N0", "lam": "W(N0)"},
        functions={"W(x)": order_rate},
        domains=domains,
        inputs=inputs | ({"error": "Noise(1, 1)"} if "forecast_error" in named else {}),
        ends=ends,
        uniform=named.keys().isdisjoint(["loss", "conversion", "capacity", "buffer"]),
    )


def _watched(strategy: Strategy, late: str) -> tuple[str, str | None]:
    """The stock that a supplier reacts to: in the bulk and, if that differs, near an end.

    Near an end, the weights on sites below 0 or above u are dropped. The rest are scaled back to
    their sum or, where scaling is impossible or could flip signs, the own stock stands in.
    """
    weights = {l: _text(weight) for l, weight in strategy.weights.items()}
    whole = f"(1 - {_text(strategy.market)})"

    def forecast(l: int, masked: bool = False) -> str:
        stock = f"N[i{l:+d}]{late}"
        return (
            f"({f'inside({stock})' if masked else stock} + {_text(strategy.tau)}*diff({stock}, t))"
        )

    bulk = " + ".join(f"{w}*{forecast(l)}" for l, w in weights.items())
    if weights.keys() <= {0, -1}:
        return bulk, None
    part = {l: "1" if l in (0, -1) else f"inside[i{l + (l < 0):+d}]" for l in weights}
    total = f"({' + '.join(f'{w}*{part[l]}' for l, w in weights.items())})"
    kept = " + ".join(
        f"{w}*{forecast(l, masked=True)}" if l > 0 else f"{w}*{part[l]}*{forecast(l)}"
        for l, w in weights.items()
    )
    scalable = " & ".join([f"({total} > 0)", *(f"({w} >= 0)" for w in weights.values())])
    scale = f"Piecewise(({whole}/{total}, {scalable}), (1, True))"
    own = f"Piecewise((0, {scalable}), ({whole} - {total}, True))"
    return bulk, f"{scale}*({kept}) + {own}*{forecast(0)}"


def _balance(named: Mapping[str, str], near_end: bool = False) -> str:
    """d/dt of a stock: what arrives, less what is used and what is lost."""
    inflow, outflow = "lam[i]", "lam[i+1]"
    if size := named.get("buffer"):
        # One formula gives a delivery as both its sender and its receiver see it, so no goods
        # appear or vanish. Within stop_time it would at most empty the one or fill the other.
        def delivery(l: int, to_market: bool = False) -> str:
            here, before = f"[i{l:+d}]", f"[i{l - 1:+d}]"
            per_unit = f"/{named['conversion']}{before}" if "conversion" in named else ""
            room = "" if to_market else f", ({size}{here} - N{here})/stop_time{here}"
            return f"Min(Max(lam{here}, 0), N{before}{per_unit}/stop_time{here}{room})"

        inflow, outflow = delivery(0), delivery(1)
        if near_end:
            outflow = f"Piecewise(({outflow}, inside[i+1] > 0), ({delivery(1, True)}, True))"
    used = f"{named['conversion']}*{outflow}" if "conversion" in named else outflow
    return f"{inflow} - {used}" + (f" - {named['loss']}*N[i]" if "loss" in named else "")
