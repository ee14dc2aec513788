"""The part of the general time loop that is generated for a model: each field's rate, by rows."""

from __future__ import annotations

from functools import lru_cache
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
_ROLES = {"site": "<= NEAR_END", "near_ends": "== NEAR_END", "at_end": "== AT_END"}
_CALLS = {
    "site": ["{}(0, width, rows, width)"],
    "near_ends": ["for n in range(edge_count):", "    {0}(edges[n], edges[n] + {1}, rows, width)"],
    "at_end": ["{0}(u - u % {1}, u - u % {1} + {1}, rows, width)"],
}
ROLE = sp.Dummy("role")


class RowProgram(NamedTuple):
    """`rows` numbers the fields, then their rates, the inputs, and all else that is read."""

    source: str
    rows: dict[sp.Expr, int]
    constants: list[sp.Expr]  # the rows that never change, other than the columns' `ROLE`
    functions: dict[str, SiteFunction]


@lru_cache(maxsize=256)
def row_program(law: Law) -> RowProgram:
    flow = dataflow(law)
    moving = [Place(name, 0, rate).symbol for rate in (False, True) for name in law.fields]
    moving += [*law.inputs, *(operation.place.symbol for operation in flow.operations), ROLE]
    rows = {symbol: n for n, symbol in enumerate(dict.fromkeys(moving))}
    functions, sources, body = {}, [], []

    def cell(read: sp.Expr) -> str:
        return f"rows[{rows.setdefault(read, len(rows))} * width + j]"

    for n, field in enumerate(law.fields):
        body.append(f"if field == {n}:")
        for (kind, role), expr in zip(_ROLES.items(), flow.equations(field), strict=True):
            if expr is None:
                continue
            name, out = f"{kind}_{n}", cell(Place(field, 0, rate=True).symbol)
            functions[name] = function = site_function(name, law, {field: expr})
            reads = [(row_of(p) if p.field in law.fields else p).symbol for p in function.places]
            cells = ", ".join(map(cell, [*reads, *law.inputs, *function.constants.values()]))
            widths, otherwise = (widest(function), "0.0") if kind == "site" else ((NARROW,), out)
            sources += [
                function.source,
                f"@across({', '.join(map(str, widths))})\ndef fill_{name}(j, rows, width):\n"
                f"    [rate] = {name}({cells})\n"
                f"    {out} = where({cell(ROLE)} {role}, rate, {otherwise})",
            ]
            body += [f"    {line.format(f'fill_{name}', NARROW)}" for line in _CALLS[kind]]
    source = _TEMPLATE.format(
        imports=IMPORTS,
        functions="\n\n\n".join(sources),
        body="\n".join(f"    {line}" for line in body),
    )
    return RowProgram(source, rows, [row for row in rows if row not in moving], functions)
