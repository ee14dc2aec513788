"""The symbol of a parameter, which `subs` finds by its name."""

from __future__ import annotations

import sympy as sp


class Symbol(sp.Symbol):
    """Equal to SymPy's symbol with this name and these assumptions.

    To SymPy, a user's `Symbol("c")` is not the model's real c, and `subs` would replace nothing.
    The class keeps SymPy's name, since terms are hashed and sorted by it.
    """

    __slots__ = ()
    __hash__ = sp.Symbol.__hash__

    def __eq__(self, other: object) -> bool:
        if type(other) not in (Symbol, sp.Symbol):
            return False
        assert isinstance(other, sp.Symbol)
        return self.name == other.name and self._hashable_content() == other._hashable_content()

    def _eval_subs(self, old: sp.Basic, new: sp.Basic) -> sp.Basic | None:
        if type(old) in (Symbol, sp.Symbol) and old.name == self.name:
            return new
        return super()._eval_subs(old, new)
