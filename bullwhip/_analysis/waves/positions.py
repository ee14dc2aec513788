"""Fields such as positions, of which only differences count, and which a uniform state piles up."""

from __future__ import annotations

from functools import lru_cache

import sympy as sp

from bullwhip._model.core.law import Law
from bullwhip._model.core.steady_state import multiplied_out
from bullwhip._model.expressions.symbols import places_in


@lru_cache(maxsize=256)
def note_on_positions(law: Law) -> str:
    """What a result must add if it holds only at a spacing of 0. Empty for most laws."""
    for name in law.fields:
        if _is_position(law, name):
            return (
                f"{name} enters only through differences, and they are 0 here: all sites have the "
                f"same {name}. To set a spacing, write the model in the headway, {name}[i+1] - "
                f"{name}[i], as a field in place of {name}, and give its value in steady=."
            )
    return ""


def with_note_on_positions(text: str, law: Law) -> str:
    """A result's text, with that note as a last line if there is one."""
    note = note_on_positions(law)
    return f"{text}\n{note}" if note else text


def _is_position(law: Law, name: str) -> bool:
    """Whether a common shift of a field changes nothing, while its spacing changes the slopes."""
    shift = sp.Dummy(real=True)
    spacing_matters = False
    for field, written in law.rates.items():
        rate = law.expand(written)
        places = places_in(rate)
        own = [place for place in places if place.field == name]
        if not own:
            continue
        spaced = rate.xreplace({place.symbol: (place.offset or 0) * shift for place in own})
        if field != name and len(own) == len(places) and spaced.has(shift):
            return False  # As for v in dh/dt = v[i+1] - v[i], only equal values are steady.
        shifted = rate.xreplace({place.symbol: place.symbol + shift for place in own})
        if multiplied_out(shifted).has(shift):
            return False
        if len({place.offset for place in own}) > 1:
            spacing_matters |= any(places_in(rate.diff(place.symbol)) for place in own)
    return spacing_matters
