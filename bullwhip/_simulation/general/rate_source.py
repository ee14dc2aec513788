"""The part of the general time loop that is generated for a model: each field's rate, by rows."""

from __future__ import annotations

from functools import lru_cache
from textwrap import indent
from typing import NamedTuple

import sympy as sp

from bullwhip._model.core.law import Law
from bullwhip._model.expressions.symbols import Place
from bullwhip._model.sites.dataflow import dataflow, row_of
from bullwhip._simulation.kernels.printer import IMPORTS
from bullwhip._simulation.kernels.site_function import SiteFunction, site_function, widest
from bullwhip._simulation.vector.loops import NARROW

_TEMPLATE = """\
{imports}
from bullwhip._simulation.general.arrays import AT_END, NEAR_END

SIGNATURE = "void(i8, CPointer(f8), i8, CPointer(i8), i8, i8)"
CALLBACK = True


{functions}


def advance(field, rows, width, edges, edge_count, u):
{body}
"""
_FILL_TEMPLATE = """\
@across({widths})
def fill_{name}(j, rows, width):
    [rate] = {name}({arguments})
    {out} = where({role} {test}, rate, {otherwise})"""

ROLE = sp.Dummy("role")  # the row that tells which equations each column follows
_CACHED_LAWS = 256  # A program is only text, and takes SymPy long to write.


class _Region(NamedTuple):
    """The columns that follow one kind of equations."""

    name: str
    test: str  # of a column's role
    call: str  # runs the `loop` over all vectors that hold such a column


# The bulk's loop fills the whole row. The others then overwrite their own columns.
_BULK = _Region("site", "<= NEAR_END", "{loop}(0, width, rows, width)")
_NEAR_ENDS = _Region(
    "near_ends",
    "== NEAR_END",
    "for n in range(edge_count):\n    {loop}(edges[n], edges[n] + {vector}, rows, width)",
)
_AT_END = _Region(
    "at_end", "== AT_END", "{loop}(u - u % {vector}, u - u % {vector} + {vector}, rows, width)"
)


class RowProgram(NamedTuple):
    """`rows` numbers the fields, then their rates, the inputs, and all else that is read."""

    source: str
    rows: dict[sp.Expr, int]
    constants: list[sp.Expr]  # the rows that never change, other than the columns' `ROLE`
    functions: dict[str, SiteFunction]


@lru_cache(maxsize=_CACHED_LAWS)
def row_program(law: Law) -> RowProgram:
    """A C function that fills the row of one field's rate from the other rows."""
    flow = dataflow(law)
    varying = [
        *(Place(field, 0, rate=False).symbol for field in law.fields),
        *(Place(field, 0, rate=True).symbol for field in law.fields),
        *law.inputs,
        *(operation.place.symbol for operation in flow.operations),
        ROLE,
    ]
    rows = {symbol: n for n, symbol in enumerate(dict.fromkeys(varying))}

    functions = {}
    definitions = []
    body = []
    for n, field in enumerate(law.fields):
        body.append(f"if field == {n}:")
        for region, rate in zip((_BULK, _NEAR_ENDS, _AT_END), flow.equations(field), strict=True):
            if rate is None:
                continue
            name = f"{region.name}_{n}"
            function = site_function(name, law, {field: rate})
            functions[name] = function
            for read in _reads(law, function):
                rows.setdefault(read, len(rows))
            definitions += [function.source, _fill_loop(law, name, function, region, rows)]
            body.append(indent(region.call.format(loop=f"fill_{name}", vector=NARROW), "    "))

    source = _TEMPLATE.format(
        imports=IMPORTS, functions="\n\n\n".join(definitions), body=indent("\n".join(body), "    ")
    )
    constants = [row for row in rows if row not in varying]
    return RowProgram(source, rows, constants, functions)


def _reads(law: Law, function: SiteFunction) -> list[sp.Expr]:
    """The rows that hold the arguments of a site function."""
    places = [row_of(place) if place.field in law.fields else place for place in function.places]
    return [*(place.symbol for place in places), *law.inputs, *function.constants.values()]


def _fill_loop(
    law: Law, name: str, function: SiteFunction, region: _Region, rows: dict[sp.Expr, int]
) -> str:
    """The source of the loop that applies a site function to the columns of its region."""

    def cell(row: sp.Expr) -> str:
        return f"rows[{rows[row]} * width + j]"

    [field] = function.fields
    out = cell(Place(field, 0, rate=True).symbol)
    widths = widest(function) if region is _BULK else (NARROW,)
    return _FILL_TEMPLATE.format(
        widths=", ".join(map(str, widths)),
        name=name,
        arguments=", ".join(map(cell, _reads(law, function))),
        out=out,
        role=cell(ROLE),
        test=region.test,
        otherwise="0.0" if region is _BULK else out,
    )
