"""`Strategy`: whose stocks a supplier watches, and how far ahead."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import sympy as sp

from bullwhip._base import limits
from bullwhip._base.errors import BullwhipError, brief, require_type
from bullwhip._base.numbers import longest, rounding_only, whole_number
from bullwhip._model.core.steady_state import multiplied_out
from bullwhip._model.expressions.parse import normalise, parse
from bullwhip._model.expressions.printing import display, equation, plain, source_text
from bullwhip._model.expressions.symbols import Place, parameter


@dataclass(frozen=True, init=False, repr=False)
class Strategy:
    """The weights c_l, horizon τ and market weight m of the stock that a supplier reacts to,

        Σ c_l (N[i+l] + τ dN[i+l]/dt) + m N[u+1],    with Σ c_l + m = 1.

    Each entry is a number, text or a SymPy expression. A sum that the symbols leave open is
    assumed to be one, and checked once they have values.

    >>> Strategy({0: 0.7, 2: "3/10"}, tau=0)
    Strategy({0: '0.7', 2: '0.3'}, tau='0', market='0')
    """

    _weights: tuple[tuple[int, sp.Expr], ...]
    tau: sp.Expr
    market: sp.Expr

    def __init__(self, weights: Mapping[int, Any] | str, tau: Any = "tau", market: Any = 0) -> None:
        given: Any = _read_weights(weights) if isinstance(weights, str) else weights
        if isinstance(weights, str) and "market" in given:
            if market != 0:
                raise BullwhipError("The market's weight is given twice. Keep one.")
            market = given.pop("market")
        require_type(given, Mapping, "The weights", "a mapping from offset to weight: {0: 1}")
        if not given:
            raise BullwhipError("A strategy needs a weight. Its own stock alone is {0: 1}.")
        terms: dict[int | None, sp.Expr] = {
            whole_number(offset, "An offset", -limits.REACH, limits.REACH): _entry(
                weight, f"the weight at offset {offset}"
            )
            for offset, weight in given.items()
        }
        terms[None] = _entry(market, "the market's weight")
        terms = _summing_to_one(terms, typed=isinstance(weights, str))
        object.__setattr__(self, "market", terms.pop(None))
        object.__setattr__(self, "_weights", tuple(sorted(terms.items())))
        object.__setattr__(self, "tau", _entry(tau, "the forecast horizon"))
        if self.tau.is_number and self.tau < 0:
            raise BullwhipError(f"The forecast horizon is {plain(self.tau)}. Choose tau >= 0.")

    @property
    def weights(self) -> Mapping[int, sp.Expr]:
        return MappingProxyType(dict(self._weights))

    def __repr__(self) -> str:
        weights = {offset: plain(weight) for offset, weight in self._weights}
        return f"Strategy({weights}, tau={plain(self.tau)!r}, market={plain(self.market)!r})"

    def _repr_latex_(self) -> str:
        watched = self.market * Place("N", None).symbol + sum(
            weight * (Place("N", l).symbol + self.tau * Place("N", l, True).symbol)
            for l, weight in self._weights
        )
        return display([equation(parameter("N_watched"), watched)])


def _entry(value: object, what: str) -> sp.Expr:
    return parse(source_text(value, what.capitalize()), what)


def _summing_to_one(terms: dict[int | None, sp.Expr], typed: bool) -> dict[int | None, sp.Expr]:
    excess = multiplied_out(sp.Add(*terms.values()) - 1)
    if excess == 0 or not excess.is_number:
        return terms
    numeric = {offset: term for offset, term in terms.items() if term.is_number and term != 0}
    if rounding_only(excess, list(numeric.values())):
        offset = longest(numeric)
        return terms | {offset: terms[offset] - excess}
    listed = ", ".join(
        f"{'market' if offset is None else offset}: "
        + (f"{float(weight):.12g}" if weight.is_Rational else plain(weight))
        for offset, weight in terms.items()
        if offset is not None or weight != 0
    )
    rest = terms[None] - excess
    how = f"'market: {plain(rest)}'" if typed else f"market={plain(rest)}"
    remedy = f", or give the rest to the market with {how}" if excess < 0 else ""
    raise BullwhipError(
        f"The weights sum to {float(excess + 1):.15g}, not 1: {{{listed}}}. Change one{remedy}."
    )


def _read_weights(text: str) -> dict[int | str, str]:
    """Weights typed as '0: c0, 2: 1-c0' or '0: 0.7, market: 0.3', with or without braces."""
    body = normalise(text[: limits.TEXT_LENGTH + 1]).strip()
    if len(text) > limits.TEXT_LENGTH:
        raise BullwhipError(f"The weights are longer than {limits.TEXT_LENGTH:,} characters.")
    body = body[1:-1] if body.startswith("{") and body.endswith("}") else body
    # A colon stands nowhere else, so the commas inside Max(a, b) do not split.
    lead, *parts = re.split(r"(?:^|[,;])\s*([+-]?[0-9]{1,9}|market)\s*:", body)
    if lead.strip() or not parts:
        raise BullwhipError(
            f"Cannot read the weights {brief(text)}. Write each as offset: weight, "
            "as in '0: c0, 2: 1-c0'."
        )
    weights: dict[int | str, str] = {}
    for key, weight in zip(parts[::2], parts[1::2], strict=True):
        offset = key if key == "market" else int(key)
        if offset in weights:
            raise BullwhipError(f"The offset {offset} stands twice in {brief(text)}. Keep one.")
        weights[offset] = weight.strip().rstrip(",;").strip("'\"")
    return weights
