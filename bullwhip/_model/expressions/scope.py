"""What the names in a formula mean."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import sympy as sp


@dataclass(frozen=True)
class Scope:
    """The names that mean something other than a parameter."""

    fields: tuple[str, ...] = ()
    functions: Mapping[str, int] = field(default_factory=dict)  # with their number of arguments
    bound: Mapping[str, sp.Expr] = field(default_factory=dict)  # with what they stand for
    parameters: frozenset[str] = frozenset()  # those that may be read at a neighbour's site
    arguments: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # of each function
    in_sum: bool = False  # whether c[l] may stand for one of the parameters c0, c1, …
    bare_slopes: bool = False  # whether V' may stand without arguments, as in a domain
    in_periods: bool = False  # whether a lag may hold the index of an open sum
    signed_sums: bool = False  # whether a sum may run down, as one over the gaps to a site behind

    def derivative_named(self, label: str) -> tuple[str, tuple[int, ...]] | None:
        """The function and the order in each argument that a label such as V, V' or f_v names.

        >>> Scope(functions={"f": 2}, arguments={"f": ("s", "v")}).derivative_named("f_v")
        ('f', (0, 1))
        """
        if label in self.functions:
            return label, (0,) * self.functions[label]
        stem = label.rstrip("'")
        if self.functions.get(stem) == 1:
            return stem, (len(label) - len(stem),)
        for name, arguments in self.arguments.items():
            is_partial = len(arguments) > 1 and label.startswith(f"{name}_")
            if is_partial and (orders := _orders(label.removeprefix(name), arguments)):
                return name, orders
        return None


def _orders(subscripts: str, arguments: tuple[str, ...]) -> tuple[int, ...] | None:
    """How often each argument stands in a text such as _s_dv, or None if it has anything else."""
    orders = dict.fromkeys(arguments, 0)
    while subscripts:
        leading = [name for name in arguments if f"{subscripts}_".startswith(f"_{name}_")]
        if not leading:
            return None
        name = max(leading, key=len)
        orders[name] += 1
        subscripts = subscripts.removeprefix(f"_{name}")
    return tuple(orders.values())
