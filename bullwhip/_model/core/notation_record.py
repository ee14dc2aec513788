"""What a model that was typed as lines keeps beside its first-order equations."""

from __future__ import annotations

from typing import NamedTuple


class Position(NamedTuple):
    """A quantity x of which the fields hold only the differences between neighbours.

    The field `gap` at site i is a linear function of x[i+first+1] - x[i+first]. `spacing` is that
    difference in terms of the field, and `rate` is dx[i]/dt.
    """

    name: str
    gap: str
    first: int
    spacing: str
    rate: str


class Notation(NamedTuple):
    """All of it is text, as in a `Definition`. It is empty for a model that was given by keywords.

    Attributes
    ----------
    lines, steady, ends, start : tuple of str
        The equations and named quantities, and the entries under each heading, as typed.
    quantities : tuple of pairs
        The named quantities that are no fields, in terms of the fields and positions.
    positions : tuple of Position
        What is analysed in its differences.
    initial : tuple of pairs
        The fields and positions that start elsewhere than at rest, with a formula or one number
        for each site.
    parameters : tuple of str
        All that these mention. Some may stand in no equation, or only at a neighbour's site.
    alike : tuple of str
        The parameters, functions and inputs that one site reads in a formula of another, and that
        therefore cannot differ between them.
    """

    lines: tuple[str, ...] = ()
    steady: tuple[str, ...] = ()
    ends: tuple[str, ...] = ()
    start: tuple[str, ...] = ()
    quantities: tuple[tuple[str, str], ...] = ()
    positions: tuple[Position, ...] = ()
    initial: tuple[tuple[str, str | tuple[float, ...]], ...] = ()
    parameters: tuple[str, ...] = ()
    alike: tuple[str, ...] = ()
