"""The source of a model's kernel: its site functions, the loop over sites, and the time loop."""

from __future__ import annotations

import inspect
from functools import lru_cache
from typing import NamedTuple

from .._model.law import Law
from .._model.model import Model, require_model
from .._model.printing import plain
from . import stepping
from .printer import IMPORTS
from .site_function import SiteFunction, site_function

_TEMPLATE = """\
from __future__ import annotations

{imports}
from bullwhip._simulation.stepping import DISTURB, INPUT, PRESCRIBE

SIGNATURE = (
    "void(f8[:, :, ::1], i8[::1], i8, f8[::1], i8, b1, f8[::1], i8[::1], f8[:, ::1], i8[:, ::1],"
    " f8[:, :, ::1], f8[::1], f8[::1], f8[::1], i8, f8[:, :, ::1], i8)"
)
fields, upstream, downstream = {fields}, {upstream}, {downstream}


{functions}


@inline
def stage(y, source, base, out, h, u, end, ring, constants, edge_sites, edge_constants, inputs):
    prefer_wide_vectors()
{body}


{advance}"""


class Program(NamedTuple):
    """A kernel's source. `constants` holds those of `site`, then those of `at_end`."""

    source: str
    site: SiteFunction
    near_ends: SiteFunction
    at_end: SiteFunction


@lru_cache(maxsize=256)
def program(law: Law) -> Program:
    special = {name: rate for name, rate in law.near_ends.items() if rate != law.rates[name]}
    site = site_function("site", law, law.rates)
    near_ends = site_function("near_ends", law, special)
    at_end = site_function("at_end", law, law.at_end)

    def update(name: str, function: SiteFunction, constants: list[str], here: str) -> list[str]:
        def cell(field: str, offset: int | None) -> str:
            return f"y[source, {law.fields.index(field)}, j + {law.reach[0] + (offset or 0)}]"

        reads = [
            f"end_{law.fields.index(p.field)}" if p.offset is None else cell(p.field, p.offset)
            for p in function.places
        ]
        arguments = [*reads, *(f"input_{n}" for n in range(len(law.inputs))), *constants]
        lines = [f"{name}_rate = {name}(", *(f"    {argument}," for argument in arguments), ")"]
        for n, field in enumerate(function.fields):
            where = f"{law.fields.index(field)}, {here}]"
            lines.append(f"y[out, {where} = y[base, {where} + h * {name}_rate[{n}]")
        return ["    " + line for line in lines]

    own, here = len(site.constants), f"j + {law.reach[0]}"
    body = [
        # Read before the loop, since LLVM cannot know that its stores leave these alone.
        *(f"constant_{n} = constants[{n}]" for n in range(own)),
        *(f"input_{n} = inputs[{n}]" for n in range(len(law.inputs))),
        *(f"end_{n} = y[source, {n}, end]" for n in range(len(law.fields))),
        "for j in range(u):",
        *update("site", site, [f"constant_{n}" for n in range(own)], here),
    ]
    if special:
        constants = [f"edge_constants[row, {n}]" for n in range(len(near_ends.constants))]
        body += ["for row in range(len(edge_sites)):", "    j = max(edge_sites[row], 0)"]
        body += update("near_ends", near_ends, constants, here)
    if law.at_end:
        constants = [f"constants[{own + n}]" for n in range(len(at_end.constants))]
        body += ["if not ring:", *update("at_end", at_end, constants, "end")]

    source = _TEMPLATE.format(
        imports=IMPORTS,
        fields=len(law.fields),
        upstream=law.reach[0],
        downstream=law.reach[1],
        functions="\n\n\n".join(
            f"@inline\n{f.source}" for f in (site, near_ends, at_end) if f.fields
        ),
        body="\n".join("    " + line for line in body),
        advance=inspect.getsource(stepping.advance),
    )
    return Program(source, site, near_ends, at_end)


def kernel_source(model: Model) -> str:
    """The Python source that numba compiles for this model, below a key to its names.

    >>> import bullwhip as bw
    >>> print(bw.kernel_source(bw.supply_chain("A")))
    # dN[i]/dt = lam[i] - lam[i+1]
    ...
    def site(N_i, lam_i, lam_ip1, p_1, p_2, p_3):
        return (lam_i - lam_ip1, p_3*(-lam_i + p_2 - 0.5*tanh(N_i + p_1)),)
    ...
    """
    require_model(model)
    code = program(model._law)
    key = [plain(formula) for formula in model._formulas()]
    for name in ("site", "near_ends", "at_end"):
        constants = getattr(code, name).constants.items()
        if lifted := [f"  {n} = {plain(expr)}" for n, expr in constants if n != plain(expr)]:
            key += ["", f"In {name}:", *lifted]
    return "".join(f"# {line}".rstrip() + "\n" for line in key) + "\n" + code.source
