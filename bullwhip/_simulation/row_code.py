"""The part of the general time loop that is generated for a model: each field's rate, by rows."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import sympy as sp

from .._model.dataflow import dataflow, row_of
from .._model.law import Law
from .._model.symbols import Place
from .printer import IMPORTS
from .site_function import site_function

_TEMPLATE = """\
{imports}

SIGNATURE = "void(i8, CPointer(f8), i8, i8, CPointer(i8), i8, i8)"
CALLBACK = True


{functions}


def advance(field, w, width, u, edges, edge_count, ring):
    prefer_wide_vectors()
{body}
"""
_SITES = {
    "site": ["for j in range(u):"],
    "near_ends": ["for n in range(edge_count):", "    j = edges[n]"],
    "at_end": ["if not ring:", "    j = u"],
}


class RowProgram(NamedTuple):
    """`rows` numbers the fields, then their rates, the inputs, and all else that is read."""

    source: str
    rows: dict[sp.Expr, int]
    constants: list[sp.Expr]  # the rows that never change


@lru_cache(maxsize=256)
def row_program(law: Law) -> RowProgram:
    flow = dataflow(law)
    moving = [Place(name, 0, rate).symbol for rate in (False, True) for name in law.fields]
    moving += [*law.inputs, *(operation.place.symbol for operation in flow.operations)]
    rows = {symbol: n for n, symbol in enumerate(dict.fromkeys(moving))}
    functions, body = [], []

    def cell(row: int) -> str:
        return f"w[{row} * width + j]"

    for n, field in enumerate(law.fields):
        body.append(f"if field == {n}:")
        for (kind, loop), expr in zip(_SITES.items(), flow.equations(field), strict=True):
            if expr is None:
                continue
            function = site_function(f"{kind}_{n}", law, {field: expr})
            reads = [(row_of(p) if p.field in law.fields else p).symbol for p in function.places]
            reads += [*law.inputs, *function.constants.values()]
            cells = ", ".join(cell(rows.setdefault(read, len(rows))) for read in reads)
            lines = [*loop, f"    {cell(len(law.fields) + n)} = {kind}_{n}({cells})[0]"]
            body += [f"    {line}" for line in lines]
            functions.append(f"@traced\n{function.source}")
    source = _TEMPLATE.format(
        imports=IMPORTS,
        functions="\n\n\n".join(functions),
        body="\n".join(f"    {line}" for line in body),
    )
    return RowProgram(source, rows, [row for row in rows if row not in moving])
