"""The source of a model's kernel: its site functions, the loop over sites, and the time loop."""

from __future__ import annotations

import inspect
from functools import lru_cache
from typing import NamedTuple

from bullwhip._base.errors import unknown
from bullwhip._model.core.law import Law
from bullwhip._model.core.model import Model, point_of, require_model
from bullwhip._model.core.point import Point
from bullwhip._model.core.topology import Line, Ring, Topology, require_fit
from bullwhip._model.expressions.printing import plain
from bullwhip._model.expressions.symbols import Place
from bullwhip._simulation.general import integrator, rates
from bullwhip._simulation.general.rate_source import row_program
from bullwhip._simulation.general.tableaus import ADAPTIVE
from bullwhip._simulation.kernels.printer import IMPORTS
from bullwhip._simulation.kernels.site_function import SiteFunction, site_function, widest
from bullwhip._simulation.vector.loops import NARROW, SINGLE

from . import time_loop

_TEMPLATE = """\
from __future__ import annotations

{imports}
from bullwhip._simulation.stencil.time_loop import DISTURB, PRESCRIBE, SIGNATURE, combine, measure

fields, lanes = {fields}, {lanes}
upstream, downstream = {upstream} * lanes, {downstream} * lanes


{functions}


@inline
def stage(u, ring, spans, edge_constants, {shared}):
    first, last, head, tail = spans
{body}


{advance}"""
_SHARED = "y, source, base, out, h, end, constants, inputs"


class Program(NamedTuple):
    """A kernel's source. `constants` holds those of `site`, then those of `at_end`."""

    source: str
    site: SiteFunction
    near_ends: SiteFunction
    at_end: SiteFunction


@lru_cache(maxsize=256)
def program(law: Law, lanes: int = 1) -> Program:
    """The kernel for one run, or for `LANES` of them."""
    site, near_ends, at_end = _site_functions(law)
    own, beyond = len(site.constants), len(at_end.constants)
    widths = [
        (*widest(site), SINGLE),
        (NARROW if max(law.reach) >= NARROW else 2, SINGLE),
        (SINGLE,),
    ]
    if lanes > 1:
        widths = [widest(function)[:1] for function in (site, near_ends, at_end)]

    constants = [f"constants[{n}, lane]" for n in range(own + beyond)]
    functions = [site.source, _mover(law, "site", site, constants[:own], widths[0])]
    body = [f"move_site(first, last, upstream, {_SHARED})"]
    if site.switches and lanes == 1:
        off = [constants[n] for n, name in enumerate(site.constants) if name in site.switches]
        lean = [f"known_zero({each})" if each in off else each for each in constants[:own]]
        functions.append(_mover(law, "site", site, lean, widths[0], "_lean"))
        body = [
            f"if {' and '.join(f'{each} == 0' for each in off).replace('lane', '0')}:",
            f"    move_site_lean(first, last, upstream, {_SHARED})",
            "else:",
            f"    {body[0]}",
        ]
    if near_ends.fields:
        by_site = [f"constants[{n}, k]" for n in range(len(near_ends.constants))]
        functions += [near_ends.source, _mover(law, "near_ends", near_ends, by_site, widths[1])]
        shared = _SHARED.replace("constants", "edge_constants")
        body += [
            "for start, stop, shift in ((0, head, 0), (head, head + tail, u - head - tail)):",
            f"    move_near_ends(start, stop, upstream + shift, {shared})",
        ]
    if at_end.fields:
        functions += [at_end.source, _mover(law, "at_end", at_end, constants[own:], widths[2])]
        body += ["if not ring:", f"    move_at_end(0, lanes, end, {_SHARED})"]

    source = _TEMPLATE.format(
        imports=IMPORTS,
        fields=len(law.fields),
        lanes=lanes,
        upstream=law.reach[0],
        downstream=law.reach[1],
        functions="\n\n\n".join(functions),
        shared=_SHARED,
        body="\n".join("    " + line for line in body),
        advance=inspect.getsource(time_loop.advance),
    )
    return Program(source, site, near_ends, at_end)


@lru_cache(maxsize=256)
def _site_functions(law: Law) -> tuple[SiteFunction, SiteFunction, SiteFunction]:
    return (
        site_function("site", law, law.rates),
        site_function("near_ends", law, {} if law.near_ends == law.rates else law.near_ends),
        site_function("at_end", law, law.at_end),
    )


def _mover(
    law: Law,
    name: str,
    function: SiteFunction,
    constants: list[str],
    widths: tuple[int, ...],
    suffix: str = "",
) -> str:
    """A loop that feeds a site function `y[source]`, and steps from `y[base]` to `y[out]`."""

    def cell(place: Place) -> str:
        offset = f" + {place.offset} * lanes" if place.offset else ""
        column = "end + lane" if place.offset is None else f"j{offset}"
        return f"y[source, {law.fields.index(place.field)}, {column}]"

    inputs = [f"inputs[{n}, lane]" for n in range(len(law.inputs))]
    arguments = [*map(cell, function.places), *inputs, *constants]
    rows = [law.fields.index(field) for field in function.fields]
    return "\n    ".join(
        [
            f"@across({', '.join(map(str, widths))})\n"
            f"def move_{name}{suffix}(k, origin, {_SHARED}):",
            "j, lane = origin + k, k % lanes",
            f"rates = {name}(",
            *(f"    {argument}," for argument in arguments),
            ")",
            *(f"y[out, {f}, j] = y[base, {f}, j] + h * rates[{n}]" for n, f in enumerate(rows)),
        ]
    )


def kernel_source(model: Model, topology: Topology | None = None, *, method: str = "rk4") -> str:
    """The Python source that numba compiles for this model, below a key to its names.

    Delays, sites that differ, a `Network` and an adaptive `method` run on the general time loop.
    Then the source is the model's part, followed by the part that all such models share.

    >>> import bullwhip as bw
    >>> print(bw.kernel_source(bw.supply_chain("A")))
    # dN[i]/dt = lam[i] - lam[i+1]
    ...
    def site(N_i, lam_i, lam_ip1, p_1, p_2, p_3):
        return (lam_i - lam_ip1, p_3*(-lam_i + p_2 - 0.5*tanh(N_i + p_1)),)
    ...
    """
    require_model(model)
    law, key = point_of(model).law, [plain(formula) for formula in point_of(model).law.formulas()]
    if topology is not None:
        require_fit(law, topology)
    if not isinstance(method, str) or method.lower() not in (*time_loop.METHODS, *ADAPTIVE):
        raise unknown("method", method, [*time_loop.METHODS, *ADAPTIVE], "simulate")

    if is_in_a_row(point_of(model), topology) and method.lower() not in ADAPTIVE:
        code = program(law)
        source = code.source
        functions = {name: getattr(code, name) for name in ("site", "near_ends", "at_end")}
    else:
        source, rows, _, functions = row_program(law)
        source += "".join(
            f"\n\n# {module.__name__}\n{inspect.getsource(module)}"
            for module in (rates, integrator)
        )
        key += ["", "The rows:", *(f"  {n}: {plain(row)}" for row, n in rows.items())]
    for name, function in functions.items():
        constants = function.constants.items()
        if lifted := [f"  {n} = {plain(expr)}" for n, expr in constants if n != plain(expr)]:
            key += ["", f"In {name}:", *lifted]
    return "".join(f"# {line}".rstrip() + "\n" for line in key) + "\n" + source


def is_in_a_row(point: Point, topology: Topology | None) -> bool:
    """Whether the sites are alike, in a row, and read no past, as this kernel needs."""
    plain_law = not (point.site_values or point.law.delays or point.law.noise)
    return plain_law and isinstance(topology, Line | Ring | None)
