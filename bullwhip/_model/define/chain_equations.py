"""The equations of Nagatani and Helbing's supply chain, written out as text.

    dN[i]/dt   = lam[i] - lam[i+1]
    dlam[i]/dt = (W(watched stock) - lam[i])/T

Saved runs and sweep stores hold this text, so even its blanks and brackets must stay as they are.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache

import sympy as sp

from bullwhip._model.core.definition import Pairs
from bullwhip._model.core.functions import OPEN
from bullwhip._model.core.model import Model
from bullwhip._model.expressions.printing import source_text
from bullwhip._model.expressions.tidying import multiplied_out

from .offsets import Offset, sites_of, total_weight
from .strategy import Strategy

# Each option enters the equations only when it is given, and then has this domain.
OPTIONS = {
    "delay": ">= 0",
    "loss": ">= 0",
    "conversion": "> 0",
    "capacity": "> 0",
    "buffer": "> 0",
    "forecast_error": ">= 0",
}
# With any of these, N0 and W(N0) need not be a steady state of the suppliers.
_NOT_UNIFORM = ("loss", "conversion", "capacity", "buffer")
# Every supplier has these: its own site, and the one before it, which is at least site 0.
_ALWAYS_PRESENT = {0, -1}

Options = Mapping[str, str]  # from each option that is given to the name of its parameter


@lru_cache(maxsize=256)
def chain_model(
    strategy: Strategy, order_rate: str, option_names: Pairs = (), domains: tuple[str, ...] = ()
) -> Model:
    """The chain with all its parameters open. `option_names` holds the items of `Options`."""
    options = dict(option_names)
    watched = _watched_in_bulk(strategy, options)
    return Model(
        equations={"N": _balance(options), "lam": _adaptation(watched, strategy, options)},
        steady={"N": "N0", "lam": "W(N0)"},
        functions={"W(x)": order_rate},
        domains=[*_domains(strategy, order_rate, options), *domains],
        inputs=_inputs(strategy, options),
        ends=_ends(strategy, options),
        uniform=options.keys().isdisjoint(_NOT_UNIFORM),
    )


def _domains(strategy: Strategy, order_rate: str, options: Options) -> list[str]:
    domains = ["T > 0"]
    if strategy.tau.is_Symbol:
        domains.append(f"{_bracketed(strategy.tau)} >= 0")
    domains += [f"{name} {OPTIONS[option]}" for option, name in options.items()]
    if "buffer" in options:
        domains.append("stop_time > 0")
    total = total_weight(dict(strategy.weights)) + strategy.market
    if not total.has(sp.Sum):
        total = multiplied_out(total)
    if total != 1:
        domains.append(f"{_bracketed(total)} == 1")
    if order_rate == OPEN:
        domains.append("W' < 0")
    return domains


def _inputs(strategy: Strategy, options: Options) -> dict[str, str]:
    inputs = {}
    if strategy.market != 0:
        inputs["market"] = _as_seen("N[end]", options)
    if "forecast_error" in options:
        inputs["error"] = "Noise(1, 1)"
    return inputs


def _ends(strategy: Strategy, options: Options) -> dict[str, str]:
    """The consumers' equation, and those of the suppliers that differ near an end."""
    ends = {"lam[end]": "(W(N[end]) - lam[end])/T"}
    if not strategy.weights.keys() <= _ALWAYS_PRESENT:
        ends["lam"] = _adaptation(_watched_near_end(strategy, options), strategy, options)
    if "buffer" in options:
        ends["N"] = _balance(options, near_end=True)
    return ends


def _adaptation(watched: str, strategy: Strategy, options: Options) -> str:
    """d/dt of a delivery rate, which follows the order rate within the time T."""
    if strategy.market != 0:
        watched += f" + {_bracketed(strategy.market)}*market"
    if "forecast_error" in options:
        watched += f" + {options['forecast_error']}*error"
    order = f"W({watched})"
    if "capacity" in options:
        order = f"Min({order}, {options['capacity']})"
    return f"({order} - lam[i])/T"


def _watched_in_bulk(strategy: Strategy, options: Options) -> str:
    """Σ c_l (N[i+l] + τ dN[i+l]/dt)."""
    return " + ".join(
        sites_of(offset).total_text(f"{_bracketed(weight)}*{_forecast(offset, strategy, options)}")
        for offset, weight in strategy.weights.items()
    )


def _watched_near_end(strategy: Strategy, options: Options) -> str:
    """The same sum, without the sites below 0 or above u.

    The remaining weights are scaled back to their former sum. Where scaling is impossible or
    could flip signs, the own stock stands in for what was dropped.
    """
    kept_weights = []
    kept_terms = []
    non_negative = []
    for offset, value in strategy.weights.items():
        weight = _bracketed(value)
        kept_weight = f"{weight}*{_presence(offset)}"
        downstream = f"{weight}*{_forecast(offset, strategy, options, masked=True)}"
        upstream = f"{kept_weight}*{_forecast(offset, strategy, options)}"
        if isinstance(offset, int):
            kept_term = downstream if offset > 0 else upstream
        else:
            is_downstream = _step(f"{_site(offset)} - 1")
            kept_term = f"{is_downstream}*{downstream} + (1 - {is_downstream})*{upstream}"
        sites = sites_of(offset)
        kept_weights.append(sites.total_text(kept_weight))
        kept_terms.append(sites.total_text(kept_term))
        least = weight if sites.span is None else sites.total_text(f"Min({weight}, 0)")
        non_negative.append(f"({least} >= 0)")

    former_sum = f"(1 - {_bracketed(strategy.market)})"
    kept_sum = f"({' + '.join(kept_weights)})"
    scalable = " & ".join([f"({kept_sum} > 0)", *non_negative])
    scale = f"Piecewise(({former_sum}/{kept_sum}, {scalable}), (1, True))"
    own_weight = f"Piecewise((0, {scalable}), ({former_sum} - {kept_sum}, True))"
    return f"{scale}*({' + '.join(kept_terms)}) + {own_weight}*{_forecast(0, strategy, options)}"


def _site(offset: Offset) -> str:
    """What follows the i of a site: +1, or +(m)."""
    return f"{offset:+d}" if isinstance(offset, int) else f"+{_bracketed(sites_of(offset).offset)}"


def _step(count: str) -> str:
    """1 if a whole number is 0 or more, and else 0."""
    return f"Heaviside({count} + 1/2)"


def _presence(offset: Offset) -> str:
    """1 if the site at this offset is one of 0..u, and else 0."""
    if isinstance(offset, str):  # All the cases below, of which a value will leave one.
        site = _site(offset)
        past_the_end = f"{_step(f'{site} - 1')}*(1 - inside[i{site}])"
        before_the_start = f"{_step(f'-2 - ({site})')}*(1 - inside[i{site}+1])"
        return f"(1 - {past_the_end} - {before_the_start})"
    if offset in _ALWAYS_PRESENT:
        return "1"
    if offset < 0:  # `inside` is 0 at site 0, so the next site is asked.
        return f"inside[i{offset + 1:+d}]"
    return f"inside[i{offset:+d}]"


def _forecast(offset: Offset, strategy: Strategy, options: Options, masked: bool = False) -> str:
    """N + τ dN/dt at an offset. Masked, the stock counts only inside the chain."""
    stock = _as_seen(f"N[i{_site(offset)}]", options)
    level = f"inside({stock})" if masked else stock
    return f"({level} + {_bracketed(strategy.tau)}*diff({stock}, t))"


def _as_seen(stock: str, options: Options) -> str:
    """A stock as a supplier sees it: late, if there is a delay."""
    return f"{stock}(t - {options['delay']})" if "delay" in options else stock


def _balance(options: Options, near_end: bool = False) -> str:
    """d/dt of a stock: what arrives, less what is used and what is lost."""
    inflow = "lam[i]"
    outflow = "lam[i+1]"
    if "buffer" in options:
        inflow = _limited_delivery(0, options)
        outflow = _limited_delivery(1, options)
        if near_end:
            to_market = _limited_delivery(1, options, to_market=True)
            outflow = f"Piecewise(({outflow}, inside[i+1] > 0), ({to_market}, True))"
    if "conversion" in options:
        outflow = f"{options['conversion']}*{outflow}"
    balance = f"{inflow} - {outflow}"
    if "loss" in options:
        balance += f" - {options['loss']}*N[i]"
    return balance


def _limited_delivery(offset: int, options: Options, to_market: bool = False) -> str:
    """What the site at this offset receives, where buffers are limited. The market's is not.

    One formula gives a delivery as both its sender and its receiver see it, so no goods appear or
    vanish. Within stop_time it would at most empty the one or fill the other.
    """
    receiver = f"[i{offset:+d}]"
    sender = f"[i{offset - 1:+d}]"
    available = f"N{sender}"
    if "conversion" in options:
        available += f"/{options['conversion']}{sender}"
    bounds = [f"Max(lam{receiver}, 0)", f"{available}/stop_time{receiver}"]
    if not to_market:
        bounds.append(f"({options['buffer']}{receiver} - N{receiver})/stop_time{receiver}")
    return f"Min({', '.join(bounds)})"


def _bracketed(expr: sp.Expr) -> str:
    return f"({source_text(expr, 'A weight')})"
