"""A model's structure: its parsed equations, without any parameter's value.

Whatever is derived or compiled is cached on the `Law`, so new values repeat none of that work.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, lru_cache
from typing import NamedTuple

import sympy as sp

from bullwhip._base import limits
from bullwhip._base.errors import BullwhipError, brief
from bullwhip._base.numbers import non_negative_number, positive_number
from bullwhip._model.expressions.parse import Scope, delay_of, delayed, normalise, parse
from bullwhip._model.expressions.printing import equation
from bullwhip._model.expressions.substitution import rebuilt, substitute
from bullwhip._model.expressions.symbols import (
    INSIDE,
    RESERVED,
    Place,
    distinct,
    function,
    is_call,
    look_up,
    parameter,
    place_of,
    places_in,
    valid_name,
)

from .domains import Domains
from .functions import read_functions

Pairs = tuple[tuple[str, str], ...]


class Definition(NamedTuple):
    """The arguments of `Model` as text. This is what is hashed, pickled and saved."""

    equations: Pairs
    steady: Pairs
    functions: Pairs
    inputs: Pairs
    ends: Pairs
    domains: tuple[str, ...]
    uniform: bool = True


@lru_cache(maxsize=256)
def law_of(definition: Definition) -> Law:
    try:
        return Law(definition)
    except RecursionError:
        raise BullwhipError(
            "The model is nested too deeply once its functions are written out. Simplify it."
        ) from None


class Law:
    """The equations of a model, as written and with every shorthand resolved.

    `rates` is d/dt of each field in the bulk. On an open chain, `near_ends` replaces it where a
    stencil leaves the chain, and `at_end` moves the fields of site u+1. An input's symbol stands
    for the signal that drives it, which is zero at rest. These three are for like suppliers in a
    row. Where suppliers differ or form a network, `written` and `written_ends` hold.
    """

    def __init__(self, definition: Definition) -> None:
        self.definition = definition
        self.fields = distinct([_field_name(key) for key, _ in definition.equations])
        if not 1 <= len(self.fields) <= limits.FIELDS:
            raise BullwhipError(
                f"A model has 1 to {limits.FIELDS} fields, not {len(self.fields)}. "
                "Give one equation for each, as in equations={'h': 'v[i+1] - v[i]', 'v': ...}."
            )
        self.functions = read_functions(definition.functions)
        self.scope = Scope(
            self.fields,
            {name: len(f.variables) for name, f in self.functions.items()},
            parameters=_bare_names(definition) - {*self.fields},
        )
        self._bodies: dict[type, sp.Lambda] = {}

        self.inputs: dict[sp.Symbol, sp.Expr] = {}
        self.noise: dict[str, tuple[float, ...]] = {}  # inputs of which each site has its own
        for name, text in definition.inputs:
            name = valid_name(name, "input")
            if noise := re.fullmatch(r"\s*Noise\(([^,]*),([^,]*)\)\s*", text):
                self.noise[name], text = _noise(name, *noise.groups()), "0"
            self.inputs[parameter(name)] = self._read(text, f"the input {name}", local=False)
        self.written = {
            name: self._read(text, f"the equation of {name}")
            for name, (_, text) in zip(self.fields, definition.equations, strict=True)
        }
        self.written_ends, at_end = self._read_ends()
        self.given_steady = {
            look_up("field", name, self.fields): self._read_steady(name, text)
            for name, text in definition.steady
        }
        self.domains = Domains(definition.domains)

        self.rates = self._resolved(self.written, on_line=False)
        self.near_ends = self._resolved(self.written | self.written_ends, on_line=True)
        self.at_end = {name: self.with_inputs(expr) for name, expr in at_end.items()}
        places = [place for expr in self._expressions() for place in places_in(expr)]
        self.delays = tuple(dict.fromkeys(delay_of(place) for place in places if place.delay))
        self.parameters = self._parameters()
        for expr in self._expressions():
            self.expand(expr)

    def __reduce__(self) -> tuple[Callable[[Definition], Law], tuple[Definition]]:
        return law_of, (self.definition,)

    @cached_property
    def reach(self) -> tuple[int, int]:
        """How many sites the equations read upstream and downstream."""
        offsets = _offsets([*self.rates.values(), *self.near_ends.values()])
        return -min(offsets), max(offsets)

    @cached_property
    def width(self) -> int:
        """The fewest sites of a ring on which no equation, as written, reads one site twice."""
        return max(max(o) - min(o) + 1 for o in (_offsets([e]) for e in self.written.values()))

    @cached_property
    def felt_from_end(self) -> tuple[str, ...]:
        """The fields that some equation reads at site u+1."""
        equations = [*self.rates.values(), *self.near_ends.values(), *self.at_end.values()]
        places = [place for expr in equations for place in places_in(expr)]
        read = {place.field for place in places if place.offset is None or place.offset > 0}
        return tuple(name for name in self.fields if name in read)

    def formulas(self) -> list[sp.Basic]:
        """The equations, functions, inputs and identity, as they are shown to users."""
        return [
            *(equation(Place(name, 0, True).symbol, rate) for name, rate in self.written.items()),
            *(
                equation(function(name, (0,) * len(f.variables))(*f.variables), f.expr)
                for name, f in self.functions.items()
            ),
            *(equation(s, value) for s, value in self.inputs.items() if s.name not in self.noise),
            *([] if self.domains.identity is None else [self.domains.identity]),
        ]

    def expand(self, expr: sp.Basic) -> sp.Basic:
        """The expression with the model's functions and their derivatives written out."""
        done: dict[sp.Basic, sp.Basic] = {}

        def visit(node: sp.Basic) -> sp.Basic:
            if node not in done:
                args = tuple(map(visit, node.args))
                if is_call(node):
                    body = self._body(node)
                    values = dict(zip(body.variables, args, strict=True))
                    done[node] = substitute(body.expr, values)
                else:
                    done[node] = node if args == node.args else rebuilt(node, args)
            return done[node]

        return visit(expr)

    def _body(self, call: sp.Function) -> sp.Lambda:
        if call.func not in self._bodies:
            defined = self.functions[look_up("function", call.defined_as, self.functions)]
            expr = self.expand(defined.expr)
            for variable, order in zip(defined.variables, call.orders, strict=True):
                expr = expr.diff(variable, order) if order else expr
            self._bodies[call.func] = sp.Lambda(defined.variables, expr)
        return self._bodies[call.func]

    def _read(self, text: str, what: str, local: bool = True, ends: bool = False) -> sp.Expr:
        expr = parse(text, what, self.scope)
        for place in places_in(expr):
            if not local and place.offset is not None:
                raise BullwhipError(
                    f"{place.symbol} cannot stand in {what}, which belongs to no site of the "
                    f"chain. Read site u+1, as in {self.fields[0]}[end]."
                )
            if (place.field == INSIDE or place.masked) and not ends:
                raise BullwhipError(f"{place.symbol} cannot stand in {what}. Use it in ends=.")
            if any(s.name in self._input_names for s in delay_of(place).free_symbols):
                raise BullwhipError(f"The delay in {place.symbol} holds an input. Use a parameter.")
        return expr

    def _read_steady(self, name: str, text: str) -> sp.Expr:
        if re.search(r"\b[it]\b", text):
            raise BullwhipError(
                f"The steady value of {name}, {brief(text)}, depends on the site or the time. "
                "Choose fields that are alike everywhere and at rest: in place of a position x, "
                "the headway h = x[i+1] - x[i]."
            )
        return parse(text, f"the steady value of {name}", Scope((), self.scope.functions))

    @property
    def _input_names(self) -> set[str]:
        return {normalise(name).strip() for name, _ in self.definition.inputs}

    def _read_ends(self) -> tuple[dict[str, sp.Expr], dict[str, sp.Expr]]:
        near, beyond = {}, {}
        for key, text in self.definition.ends:
            name = look_up("field", key.removesuffix("[end]"), self.fields)
            if key.endswith("[end]"):
                beyond[name] = self._read(text, f"the equation of {key}", local=False)
            else:
                near[name] = self._read(text, f"the equation of {name} near the ends", ends=True)
        return near, beyond

    def with_inputs(self, expr: sp.Expr) -> sp.Expr:
        return substitute(expr, {signal: rest + signal for signal, rest in self.inputs.items()})

    def _resolved(self, equations: Mapping[str, sp.Expr], on_line: bool) -> dict[str, sp.Expr]:
        """The equations with each diff(...) replaced by that field's own equation."""
        done: dict[str, sp.Expr] = {}

        def resolve(name: str, waiting: tuple[str, ...]) -> sp.Expr:
            if name in waiting:
                raise BullwhipError(
                    f"The equation of {name} needs its own diff({name}[i], t), by way of "
                    f"{' and '.join(waiting)}. Solve it for that derivative first."
                )
            if name not in done:
                rates = {}
                for place in places_in(equations[name]):
                    moves = Place(INSIDE, place.offset).symbol if on_line and place.offset else 1
                    if place.rate:
                        rate = resolve(place.field, (*waiting, name))
                        rates[place.symbol] = moves * self._seen_from(place, rate)
                    elif place.masked:
                        rates[place.symbol] = moves * place._replace(masked=False).symbol
                    elif place.field in self.scope.parameters:
                        rates[place.symbol] = parameter(place.field)
                done[name] = substitute(equations[name], rates)
            return done[name]

        return {name: self.with_inputs(resolve(name, ())) for name in self.fields}

    def _seen_from(self, reader: Place, rate: sp.Expr) -> sp.Expr:
        """A field's equation at the site and the time at which `reader` asks for it."""
        if reader.delay and rate.has(*self.inputs):
            raise BullwhipError(
                f"{reader.symbol} would need the past of an input. Read the input in an equation "
                "whose diff() is not delayed."
            )
        moved = {}
        for place in places_in(rate):
            there = place if place.field == INSIDE else delayed(place, delay_of(reader))
            if place.offset is not None:
                there = there._replace(offset=place.offset + (reader.offset or 0))
            moved[place.symbol] = there.symbol
        return rate.xreplace(moved)

    def _expressions(self) -> list[sp.Expr]:
        groups = (self.rates, self.near_ends, self.at_end, self.given_steady)
        return [expr for group in groups for expr in group.values()]

    def _parameters(self) -> dict[str, sp.Symbol]:
        expressions = [*self._expressions(), *self.functions.values(), *self.inputs.values()]
        expressions += self.delays
        free = {s for expr in expressions for s in expr.free_symbols if place_of(s) is None}
        names = {symbol.name for symbol in free - self.inputs.keys()}
        if self.domains.identity is not None:
            names |= {symbol.name for symbol in self.domains.identity.free_symbols}
        solved = [f"{name}_eq" for name in self.fields if name not in self.given_steady]
        distinct([*self.fields, *solved, *self.functions, *(s.name for s in self.inputs), *names])
        for name in self.domains.bounds:
            look_up("parameter", name, [*sorted(names), *self.fields])
        first = [name for name in self.domains.bounds if name in names]
        return {name: parameter(name) for name in (*first, *sorted(names.difference(first)))}


def _field_name(key: str) -> str:
    if derivative := re.fullmatch(r"\s*(?:d(\w+)(?:\[i\])?\s*/\s*dt|(\w+)(?:'|\[i\]))\s*", key):
        raise BullwhipError(
            f"{brief(key)} cannot name a field. Write the key as "
            f"{derivative[1] or derivative[2]!r}: its value is that field's d/dt."
        )
    return valid_name(key, "field")


def _bare_names(definition: Definition) -> frozenset[str]:
    """Names that stand somewhere without a site. Only these may be parameters of a neighbour,
    so that a misspelt field is still caught."""
    texts = [text for _, text in (*definition.equations, *definition.steady)]
    text = normalise(" ; ".join([*texts, *definition.domains]))
    inputs = {name for name, _ in definition.inputs}
    return frozenset(re.findall(r"\b([^\W\d]\w*)\b(?!\s*[\[(])", text)) - inputs - {*RESERVED}


def _noise(name: str, *texts: str) -> tuple[float, ...]:
    sd, hold = (parse(text, f"the noise of {name}") for text in texts)
    sd = non_negative_number(sd, f"The sd of {name}")
    return sd, positive_number(hold, f"The hold of {name}")


def _offsets(expressions: Iterable[sp.Expr]) -> set[int]:
    return {0} | {place.offset or 0 for expr in expressions for place in places_in(expr)}
