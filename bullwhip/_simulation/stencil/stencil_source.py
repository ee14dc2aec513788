"""The source of a model's kernel: its site functions, the loop over sites, and the time loop."""

from __future__ import annotations

import inspect
from functools import lru_cache
from textwrap import indent
from typing import NamedTuple

from bullwhip._base.errors import unknown
from bullwhip._model.core.law import Law
from bullwhip._model.core.model import Model, point_of
from bullwhip._model.core.point import Point
from bullwhip._model.core.topology import Line, Ring, Topology, require_fit
from bullwhip._model.expressions.printing import plain
from bullwhip._model.expressions.symbols import Place
from bullwhip._simulation.general import integrator, rates
from bullwhip._simulation.general.rate_source import row_program
from bullwhip._simulation.general.tableaus import ADAPTIVE
from bullwhip._simulation.kernels.printer import IMPORTS
from bullwhip._simulation.kernels.site_function import SiteFunction, site_function, widest
from bullwhip._simulation.periods.period_source import period_program
from bullwhip._simulation.vector.loops import NARROW, SINGLE

from . import time_loop

_TEMPLATE = """\
from __future__ import annotations

{imports}
from bullwhip._simulation.stencil.time_loop import (
    ACTION, COLUMN, DISTURB, PRESCRIBE, ROW, SIGNATURE, combine, measure,
)

fields, lanes = {fields}, {lanes}
upstream, downstream = {upstream} * lanes, {downstream} * lanes


{functions}


@inline
def stage(u, ring, spans, edge_constants, {shared}):
    first, last, head, tail = spans
{body}


{advance}"""
_SHARED = "y, source, base, out, h, end, constants, inputs"  # the arguments of every loop
_CACHED_LAWS = 256  # A program is only text, and takes SymPy long to write.


class Program(NamedTuple):
    """A kernel's source. `constants` holds those of `site`, then those of `at_end`."""

    source: str
    site: SiteFunction
    near_ends: SiteFunction
    at_end: SiteFunction


class _Part(NamedTuple):
    """What one kind of site adds to a kernel."""

    definitions: list[str]
    calls: list[str]  # lines of `stage`


@lru_cache(maxsize=_CACHED_LAWS)
def program(law: Law, lanes: int = 1) -> Program:
    """The kernel for one run, or for `LANES` of them."""
    site, near_ends, at_end = _site_functions(law)
    parts = [_bulk(law, site, lanes)]
    if near_ends.fields:
        parts.append(_near_ends(law, near_ends, lanes))
    if at_end.fields:
        parts.append(_at_end(law, at_end, lanes, first_constant=len(site.constants)))
    definitions = [definition for part in parts for definition in part.definitions]
    calls = [call for part in parts for call in part.calls]

    source = _TEMPLATE.format(
        imports=IMPORTS,
        fields=len(law.fields),
        lanes=lanes,
        upstream=law.reach[0],
        downstream=law.reach[1],
        functions="\n\n\n".join(definitions),
        shared=_SHARED,
        body=indent("\n".join(calls), "    "),
        advance=inspect.getsource(time_loop.advance),
    )
    return Program(source, site, near_ends, at_end)


@lru_cache(maxsize=_CACHED_LAWS)
def _site_functions(law: Law) -> tuple[SiteFunction, SiteFunction, SiteFunction]:
    special_rates = {} if law.near_ends == law.rates else law.near_ends
    return (
        site_function("site", law, law.rates),
        site_function("near_ends", law, special_rates),
        site_function("at_end", law, law.at_end),
    )


def _widths(function: SiteFunction, lanes: int, alone: tuple[int, ...]) -> tuple[int, ...]:
    """Those for one run `alone`, or else the widest, of which `LANES` is a multiple."""
    return alone if lanes == 1 else widest(function)[:1]


def _bulk(law: Law, site: SiteFunction, lanes: int) -> _Part:
    """A single run gets a second, lean loop, for when all of its switches are 0."""
    widths = _widths(site, lanes, alone=(*widest(site), SINGLE))
    constants = [f"constants[{n}, lane]" for n in range(len(site.constants))]
    definitions = [site.source, _loop(law, "site", site, constants, widths)]
    call = f"move_site(first, last, upstream, {_SHARED})"
    if not site.switches or lanes > 1:
        return _Part(definitions, [call])

    switches = [n for n, name in enumerate(site.constants) if name in site.switches]
    lean = [f"known_zero({each})" if n in switches else each for n, each in enumerate(constants)]
    definitions.append(_loop(law, "site", site, lean, widths, suffix="_lean"))
    all_off = " and ".join(f"constants[{n}, 0] == 0" for n in switches)
    lean_call = f"move_site_lean(first, last, upstream, {_SHARED})"
    return _Part(definitions, [f"if {all_off}:", f"    {lean_call}", "else:", f"    {call}"])


def _near_ends(law: Law, function: SiteFunction, lanes: int) -> _Part:
    """The sites that reach past an end of the line. Each has constants of its own."""
    vector = NARROW if max(law.reach) >= NARROW else 2  # An end has only as many as the reach.
    widths = _widths(function, lanes, alone=(vector, SINGLE))
    constants = [f"constants[{n}, k]" for n in range(len(function.constants))]
    shared = _SHARED.replace("constants", "edge_constants")
    calls = [
        "for start, stop, shift in ((0, head, 0), (head, head + tail, u - head - tail)):",
        f"    move_near_ends(start, stop, upstream + shift, {shared})",
    ]
    return _Part([function.source, _loop(law, "near_ends", function, constants, widths)], calls)


def _at_end(law: Law, function: SiteFunction, lanes: int, first_constant: int) -> _Part:
    """Site u+1, which a ring does not have."""
    widths = _widths(function, lanes, alone=(SINGLE,))
    constants = [f"constants[{first_constant + n}, lane]" for n in range(len(function.constants))]
    calls = ["if not ring:", f"    move_at_end(0, lanes, end, {_SHARED})"]
    return _Part([function.source, _loop(law, "at_end", function, constants, widths)], calls)


def _loop(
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

    Delays, noise in the equations, sites that differ, a `Network` and an adaptive `method` run on
    the general time loop. Then the source is the model's part, followed by the part that all
    such models share. Nothing is compiled.

    Parameters
    ----------
    model : Model
        The model. Its parameters are arguments of the kernel, so their values do not appear.
    topology : Line, Ring or Network, optional
        Where the model is to run. By default a line or a ring, which share one kernel.
    method : {"rk4", "euler", "rk45", "dop853"}, default "rk4"
        The method of integration, as for `simulate`.

    Returns
    -------
    str
        The source. Comments at its top give the equations, and what each constant stands for.

    Raises
    ------
    BullwhipError
        If the method is unknown, or the model does not fit the topology.

    Examples
    --------
    >>> import bullwhip as bw
    >>> print(bw.kernel_source(bw.supply_chain("A")))
    # dN[i]/dt = lam[i] - lam[i+1]
    ...
    def site(N_i, lam_i, lam_ip1, p_1, p_2, p_3):
        return (lam_i - lam_ip1, p_3*(-lam_i + p_2 - 0.5*tanh(N_i + p_1)),)
    ...
    """
    point = point_of(model)
    law = point.law
    if topology is not None:
        require_fit(law, topology)
    methods = [*time_loop.METHODS, *ADAPTIVE]
    if not isinstance(method, str) or method.lower() not in methods:
        raise unknown("method", method, methods, "simulate")

    key = [plain(formula) for formula in law.formulas()]
    if law.definition.in_periods:
        steps = period_program(law, not isinstance(topology, Line | Ring | None))
        source, functions = steps.source, steps.functions
    elif fits_stencil_kernel(point, topology) and method.lower() not in ADAPTIVE:
        code = program(law)
        source = code.source
        functions = {"site": code.site, "near_ends": code.near_ends, "at_end": code.at_end}
    else:
        general = row_program(law)
        source = general.source
        for module in (rates, integrator):
            source += f"\n\n# {module.__name__}\n{inspect.getsource(module)}"
        functions = general.functions
        key += ["", "The rows:", *(f"  {n}: {plain(row)}" for row, n in general.rows.items())]
    for name, function in functions.items():
        key += _key_to_constants(name, function)
    return "".join(f"# {line}".rstrip() + "\n" for line in key) + "\n" + source


def _key_to_constants(title: str, function: SiteFunction) -> list[str]:
    """Lines that explain the constants whose names do not speak for themselves."""
    meanings = {name: plain(expr) for name, expr in function.constants.items()}
    lines = [f"  {name} = {meaning}" for name, meaning in meanings.items() if name != meaning]
    return ["", f"In {title}:", *lines] if lines else []


def fits_stencil_kernel(point: Point, topology: Topology | None) -> bool:
    """Whether the sites are alike, in a row, and read no past, as this kernel needs."""
    law = point.law
    if point.site_values or law.delays or law.noise or law.definition.in_periods:
        return False
    return isinstance(topology, Line | Ring | None)
