"""Putting values into an expression, within the limits on size and on powers."""

from __future__ import annotations

from collections.abc import Mapping

import sympy as sp

from bullwhip._base import limits
from bullwhip._base.errors import BullwhipError, brief

from .guards import Builder, NotReal, checked


def substitute(expr: sp.Basic, values: Mapping[sp.Basic, sp.Basic]) -> sp.Basic:
    """Like `xreplace`, within the limits on size and on powers."""
    sizes = {key: _size(value, {}) for key, value in values.items()}
    if _size(expr, sizes) > limits.EXPRESSION_NODES:
        raise BullwhipError(
            f"Written out, an expression has more than the limit of {limits.EXPRESSION_NODES:,} "
            "terms.",
            "Nest fewer functions, or shorten the stencil.",
        )
    done = dict(values)

    def visit(node: sp.Basic) -> sp.Basic:
        if node not in done:
            args = tuple(map(visit, node.args))
            done[node] = node if args == node.args else rebuilt(node, args)
        return done[node]

    return visit(expr)


def _size(expr: sp.Basic, known_sizes: Mapping[sp.Basic, int]) -> int:
    """The nodes in an expression, found without visiting a shared part twice."""
    sizes = dict(known_sizes)

    def count(node: sp.Basic) -> int:
        if node not in sizes:
            sizes[node] = 1 + sum(map(count, node.args))
        return sizes[node]

    return count(expr)


def rebuilt(node: sp.Basic, args: tuple[sp.Basic, ...]) -> sp.Basic:
    """The node with other arguments. A value that is then not real becomes NaN."""
    try:
        if node.is_Pow or isinstance(node, sp.exp):
            return checked(node.func, *args)
        if isinstance(node, sp.Abs | sp.sign) and not args[0].is_extended_real:
            return Builder()(node.func, *args)
        return node.func(*args)
    except (ArithmeticError, TypeError, ValueError) as error:
        if isinstance(error, NotReal | TypeError | ValueError) and isinstance(node, sp.Expr):
            return sp.nan  # It may lie in a branch of a Piecewise that is not taken.
        raise BullwhipError(
            f"{brief(node)} cannot be worked out for {brief(args)}: {error}.",
            "Check the model's functions at its steady state.",
        ) from None
