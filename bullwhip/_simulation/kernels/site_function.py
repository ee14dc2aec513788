"""One site's equations as the source of a Python function, by `sympy.lambdify`."""

from __future__ import annotations

import inspect
import re
from collections.abc import Mapping
from typing import NamedTuple

import sympy as sp

from bullwhip._model.core.law import Law
from bullwhip._model.expressions.symbols import INSIDE, Place, place_of, places_in, spelled_out
from bullwhip._simulation.vector.loops import NARROW, WIDE

from .printer import TAKEN, KernelPrinter

_LONG = 1000  # characters of a formula that gives the processor enough to overlap by itself


class SiteFunction(NamedTuple):
    """Its arguments are the `places`, then the law's inputs, then the `constants`."""

    source: str
    fields: tuple[str, ...]  # whose d/dt it returns
    places: list[Place]
    constants: dict[str, sp.Expr]  # by the name of the argument
    switches: tuple[str, ...]  # the constants that may be 0, and then switch terms off


def site_function(name: str, law: Law, equations: Mapping[str, sp.Expr]) -> SiteFunction:
    rates = [law.expand(rate) for rate in equations.values()]
    places = [place for place in places_in(sp.Tuple(*rates)) if place.field != INSIDE]
    arguments = _Arguments([place.symbol for place in places] + list(law.inputs))
    body = tuple(map(arguments.hoist, rates))
    printer = KernelPrinter()
    function = sp.lambdify(list(arguments.names.values()), body, [{}], printer, docstring_limit=0)
    source = re.sub(r"def \w+", f"def {name}", inspect.getsource(function), count=1)
    constants = {
        symbol.name: e for e, symbol in arguments.names.items() if e not in arguments.moving
    }
    switches = _switches(law, constants, sp.Tuple(*body))
    return SiteFunction(source.rstrip(), tuple(equations), places, constants, switches)


def _switches(law: Law, constants: dict[str, sp.Expr], body: sp.Basic) -> tuple[str, ...]:
    """Those that vanish with the parameters whose domain begins at 0, as a forecast's horizon does.

    They must multiply only polynomials, since 0 times NaN is no term to leave out.
    """
    off = {
        symbol: sp.S.Zero
        for name, symbol in law.parameters.items()
        if law.domains.interval(name)[0] == 0 and law.domains.violated(name, sp.S.Zero) is None
    }
    found = []
    for name, expr in constants.items():
        if expr.has(*off) and expr.is_polynomial() and expr.xreplace(off) == 0:
            symbol = sp.Symbol(name, real=True)
            terms = [term for term in body.atoms(sp.Mul) if symbol in term.as_powers_dict()]
            found += [name] * (bool(terms) and all(term.is_polynomial() for term in terms))
    return tuple(found)


def widest(function: SiteFunction) -> tuple[int, ...]:
    """The vectors for its loop. A long formula would only compile more slowly in wide ones."""
    return (NARROW,) if len(function.source) > _LONG else (WIDE, NARROW)


class _Arguments:
    """Names the state, and lifts whatever does not depend on it out of the loop.

    The constants are evaluated exactly before a run. Even plain numbers are lifted, so that
    stencils that differ only in their weights share one kernel.
    """

    def __init__(self, moving: list[sp.Symbol]) -> None:
        self.moving = set(moving)
        self.names: dict[sp.Expr, sp.Symbol] = {}
        for symbol in moving:
            self._name(symbol)

    def _name(self, expr: sp.Expr) -> sp.Symbol:
        if expr not in self.names:
            name = "p"
            if expr.is_Symbol and (place := place_of(expr)):
                offset = "end" if place.offset is None else f"i{place.offset:+d}".removesuffix("+0")
                name = f"{place.field}_{offset}".replace("+", "p").replace("-", "m")
            elif expr.is_Symbol:
                name = expr.name
            stem = re.sub(r"[^A-Za-z0-9_]", "x", spelled_out(name))
            taken = TAKEN | {"p"} | {symbol.name for symbol in self.names.values()}
            spellings = (f"{stem}_{n}" if n else stem for n in range(len(taken) + 1))
            self.names[expr] = sp.Symbol(next(s for s in spellings if s not in taken), real=True)
        return self.names[expr]

    def _moves(self, expr: sp.Basic) -> bool:
        return not self.moving.isdisjoint(expr.free_symbols)

    def hoist(self, expr: sp.Basic) -> sp.Basic:
        if expr.is_Rational and expr.q in (1, 2) and abs(expr) <= 100:
            return expr
        if expr in self.moving or (isinstance(expr, sp.Expr) and not self._moves(expr)):
            return self._name(expr)
        if expr.is_Add or expr.is_Mul:
            fixed = expr.func(*(arg for arg in expr.args if not self._moves(arg)))
            rest = sorted(filter(self._moves, expr.args), key=self._rank)
            return expr.func(*map(self.hoist, rest), self.hoist(fixed))
        if expr.is_Pow and expr.exp.is_Integer:
            return self.hoist(expr.base) ** expr.exp
        return expr.func(*map(self.hoist, expr.args)) if expr.args else expr

    def _rank(self, expr: sp.Expr) -> tuple:
        """An order of terms that does not depend on their coefficients."""
        return sorted(
            symbol.name for symbol in expr.free_symbols & self.moving
        ), sp.default_sort_key(expr)
