"""The keys of a strategy's weights: whole offsets, symbols such as m, and ranges l = 0..n."""

from __future__ import annotations

from typing import NamedTuple

import sympy as sp

from bullwhip._base import limits
from bullwhip._base.errors import BullwhipError, brief, closest
from bullwhip._base.numbers import whole_number
from bullwhip._model.expressions.parse import parse, parse_offset, parse_range, parse_term
from bullwhip._model.expressions.printing import source_text
from bullwhip._model.expressions.sums import Limits, index_values

Offset = int | str  # Text is an offset or a range that is left open.

# A name this like "market", by difflib's ratio, is taken for a misspelling of it.
_LIKE_MARKET = 0.8


class Sites(NamedTuple):
    """What one key stands for: one offset, or each value of an index."""

    offset: sp.Expr
    span: Limits | None = None

    def total(self, term: sp.Expr) -> sp.Expr:
        """The sum of a term over these sites."""
        return term if self.span is None else sp.Sum(term, self.span)

    def total_text(self, term: str) -> str:
        """The same as text."""
        return term if self.span is None else f"sum({term}, {self.key})"

    @property
    def key(self) -> Offset:
        """The one spelling under which a strategy holds their weight."""
        if self.span is not None:
            return "{} = {}..{}".format(*(source_text(part, "A range") for part in self.span))
        return int(self.offset) if self.offset.is_Integer else source_text(self.offset, "An offset")


def sites_of(key: object) -> Sites:
    """Read a key."""
    if not isinstance(key, str | sp.Expr):
        return Sites(sp.Integer(whole_number(key, "An offset", -limits.REACH, limits.REACH)))
    text = source_text(key, "An offset")
    if "=" in text:
        span = parse_range(text, "a range of offsets")
        sites = Sites(span[0], span)
    else:
        sites = Sites(parse_offset(text, "an offset"))
    for symbol in sp.Tuple(sites.offset, *(sites.span or ())).free_symbols:
        if closest(symbol.name, ["market"], _LIKE_MARKET):
            raise BullwhipError(
                f"{brief(text)} cannot be an offset.",
                "Give the consumers' weight under the key 'market'.",
            )
    return sites


def weights_at(key: object, weight: object) -> dict[Offset, sp.Expr]:
    """The exact weights that one entry gives. A range between two numbers gives several."""
    sites = sites_of(key)
    what = f"the weight at offset {key}"
    text = source_text(weight, what.capitalize())
    if sites.span is None:
        return {sites.key: parse(text, what)}
    counter, first, last = sites.span
    if not (first.is_Integer and last.is_Integer):
        return {sites.key: parse_term(text, what, counter.name, counter)}
    offsets = {sites_of(int(value)).key: value for value in index_values(first, last)}
    return {offset: parse_term(text, what, counter.name, l) for offset, l in offsets.items()}


def total_weight(weights: dict[Offset, sp.Expr]) -> sp.Expr:
    """Σ c_l."""
    return sp.Add(*(sites_of(key).total(weight) for key, weight in weights.items()))
