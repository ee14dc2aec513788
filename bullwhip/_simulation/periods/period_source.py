"""The program that takes a law in periods from one period to the next.

`values` holds one slot for each remembered period, and in it one row for each field. A row has the
sites 1..u, with room on both sides for what they read past the ends, and then site u+1. `given` has
such rows for all that is not worked out: the drive of each field, the inputs and the constants.
"""

from __future__ import annotations

from functools import lru_cache
from textwrap import indent
from typing import NamedTuple

import sympy as sp

from bullwhip._model.core.law import Equations, Law
from bullwhip._model.core.same_period import Stage, order_at_end
from bullwhip._model.expressions.symbols import Place
from bullwhip._simulation.kernels.printer import IMPORTS
from bullwhip._simulation.kernels.site_function import SiteFunction, site_function, widest
from bullwhip._simulation.vector.loops import NARROW, SINGLE

NEAR_END = sp.Dummy("near_end")  # the row that is 1 where the equations for the ends hold
NOW, DONE, SAVED = range(3)  # `clock`: the latest slot's place, and counts of periods and frames

_TEMPLATE = """\
from math import inf

{imports}
from bullwhip._simulation.vector.loops import summed

SIGNATURE = (
    "b1(f8[::1], f8[::1], f8[:, ::1], i8[::1], i8[::1], i8[::1], i8[:, ::1], i8[::1], f8[::1],"
    " f8[:, :, ::1], f8[:, ::1], i8[::1], i8, i8, i8, b1)"
)


{functions}


@across({widths})
def measure(i, extremes, values, row):
    value, lowest, highest = values[row + i], extremes[0, i], extremes[1, i]
    extremes[0, i] = where(value < lowest, value, lowest)
    extremes[1, i] = where(value > highest, value, highest)


def advance(
    values, given, signals, driven, prescribed, order, starts, customers, shares,
    frames, extremes, clock, kept, every, first_measured, is_ring,
):
    u = len(order)
    first, past_last = {left}, {left} + u
    end = past_last + {right}
    width = end + 1
    slot = {fields} * width
    now, done, saved = clock[{now}], clock[{done}], clock[{saved}]
    until_frame = every - done % every
    finite = True
    for period in range(signals.shape[1]):
        if now + slot == len(values):  # Move the slots that are kept to the front.
            for n in range(kept * slot):
                values[n] = values[len(values) - kept * slot + n]
            now = (kept - 1) * slot
        now += slot
        for n in range(len(driven)):
            given[driven[n]] = signals[n, period]

        size = 0.0
{body}
        if not size < inf:
            now -= slot
            finite = False
            break

        done += 1
        if done >= first_measured:
            measure(0, u, extremes, values, now + first)
        until_frame -= 1
        if until_frame == 0:
            for f in range({fields}):
                for i in range(u):
                    frames[f, saved, i] = values[now + f * width + first + i]
                frames[f, saved, u] = values[now + f * width + end]
            saved += 1
            until_frame = every
    clock[{now}], clock[{done}], clock[{saved}] = now, done, saved
    return finite
"""
_ARGUMENTS = "values, given, now, slot, width, end, starts, customers, shares"
_LINKED = """\
def linked(j, offset, row, values, starts, customers, shares):
    '''A row's mean over the sites that lie so many links downstream.'''
    [start], [stop] = starts[offset, j], starts[offset, j + 1]
    nothing = values[row + j].like(0.0)
    return summed(nothing, start, stop, lambda n: shares[n] * values[row + customers[n]])"""
_ROUND_THE_RING = """\
if is_ring:
    row = now + {field} * width
    for n in range({left}):
        values[row + n] = values[row + u + n]
    for n in range({downstream}):
        values[row + past_last + n] = values[row + first + n]"""
_CACHED_LAWS = 256  # A program is only text, and takes SymPy long to write.


class PeriodProgram(NamedTuple):
    """`rows` numbers those of `given`: first the fields' drives, and then the inputs."""

    source: str
    rows: dict[sp.Expr, int]
    constants: list[sp.Expr]
    functions: dict[str, SiteFunction]
    margins: tuple[int, int]  # the columns before site 1, and those between site u and site u+1


@lru_cache(maxsize=_CACHED_LAWS)
def period_program(law: Law, on_network: bool) -> PeriodProgram:
    """On a network, each read of a neighbour is a sum over links."""
    law.require_formulas()
    return _Writer(law, on_network).program()


class _Writer:
    def __init__(self, law: Law, on_network: bool) -> None:
        self.law = law
        self.on_network = on_network
        upstream, downstream = law.reach
        self.margins = upstream, max(downstream, 2)  # A network needs site u+1, and one at rest.
        self.varying = [*(Place(name, 0).symbol for name in law.fields), *law.inputs, NEAR_END]
        self.rows = {symbol: n for n, symbol in enumerate(self.varying)}
        self.functions: dict[str, SiteFunction] = {}
        self.loops: list[str] = []

    def program(self) -> PeriodProgram:
        body = [*self._site_past_the_end(), *map(self._stage, self.law.stages)]
        definitions = [function.source for function in self.functions.values()]
        left, right = self.margins
        source = _TEMPLATE.format(
            imports=IMPORTS,
            functions="\n\n\n".join([*[_LINKED] * self.on_network, *definitions, *self.loops]),
            body=indent("\n".join(body), " " * 8),
            # Reading a vector just after its parts were written one by one stalls the processor.
            widths=SINGLE if self.law.sweeps else f"{NARROW}, {SINGLE}",
            fields=len(self.law.fields),
            left=left,
            right=right,
            now=NOW,
            done=DONE,
            saved=SAVED,
        )
        constants = [row for row in self.rows if row not in self.varying]
        return PeriodProgram(source, self.rows, constants, self.functions, self.margins)

    def _site_past_the_end(self) -> list[str]:
        """Its fields are given, unless they have an equation there and no signal sets them."""
        law = self.law
        lines = [
            f"for f in range({len(law.fields)}):",
            "    values[now + f * width + end] = given[f * width + end]",
        ]
        for name in order_at_end(law.written_at_end):
            n = law.fields.index(name)
            value = self._call(f"at_end_{n}", name, law.written_at_end)
            # A formula may be a plain number, and a loop stores only lanes.
            self._add_loop(f"move_end_{n}", (SINGLE,), {name: f"{value} + values[j].like(0.0)"})
            lines.append(f"if not (is_ring or prescribed[{n}]):")
            lines.append(f"    size += move_end_{n}(end, width, {_ARGUMENTS})")
        lines.append(f"for f in range({len(law.fields)}):")
        lines.append("    values[now + f * width + past_last] = values[now + f * width + end]")
        return lines

    def _stage(self, stage: Stage) -> str:
        formulas = {name: self._at_sites(name) for name in stage.fields}
        n = self.law.fields.index(stage.fields[0])
        if stage.sweep:
            self._add_loop(f"move_{n}", (SINGLE,), formulas)
            site = "order[n]" if stage.sweep > 0 else "n"
            return (
                f"for n in range(u):\n    j = first + {site}\n"
                f"    size += move_{n}(j, j + 1, {_ARGUMENTS})"
            )
        vectors = () if self.on_network else widest(self.functions[f"site_{n}"])
        self._add_loop(f"move_{n}", (*vectors, SINGLE), formulas)
        left, downstream = self.law.reach
        ring = _ROUND_THE_RING.format(field=n, left=left, downstream=downstream)
        return f"size += move_{n}(first, past_last, {_ARGUMENTS})\n{ring}"

    def _at_sites(self, name: str) -> str:
        """A field's new value at the column j, with its disturbance."""
        n = self.law.fields.index(name)
        value = self._call(f"site_{n}", name, self.law.written)
        if name in self.law.written_ends:
            near_ends = self._call(f"near_ends_{n}", name, self.law.written_ends)
            value = f"where({self._given(NEAR_END)} > 0.0, {near_ends}, {value})"
        return f"{value} + {self._given(Place(name, 0).symbol)}"

    def _call(self, title: str, name: str, equations: Equations) -> str:
        formula = self.law.with_inputs(equations[name])
        function = self.functions[title] = site_function(title, self.law, {name: formula})
        constants = [*self.law.inputs, *function.constants.values()]
        arguments = [*map(self._read, function.places), *map(self._given, constants)]
        return f"{title}({', '.join(arguments)})[0]"

    def _given(self, expr: sp.Expr) -> str:
        return f"given[{self.rows.setdefault(expr, len(self.rows))} * width + j]"

    def _read(self, place: Place) -> str:
        if place.field not in self.law.fields:  # a neighbour's parameter
            return self._given(place.symbol)
        row = f"now + {self.law.fields.index(place.field)} * width"
        if lag := self.law.time.lag(place):
            row += f" + {-lag} * slot"
        if place.offset is None:
            return f"values[{row} + end]"
        if place.offset and self.on_network:
            return f"linked(j, {place.offset - 1}, {row}, values, starts, customers, shares)"
        return f"values[{row} + j + {place.offset}]" if place.offset else f"values[{row} + j]"

    def _add_loop(self, title: str, widths: tuple[int, ...], formulas: dict[str, str]) -> None:
        """A loop that stores these values, and returns their size."""
        lines = [f"@across({', '.join(map(str, widths))})", f"def {title}(j, {_ARGUMENTS}):"]
        stored = []
        for name, formula in formulas.items():
            n = self.law.fields.index(name)
            lines.append(f"    new_{n} = {formula}")
            lines.append(f"    values[now + {n} * width + j] = new_{n}")
            stored.append(f"abs(new_{n})")
        self.loops.append("\n".join([*lines, f"    return {' + '.join(stored)}"]))
