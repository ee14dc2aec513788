"""SymPy expressions as the Python that kernels are made of."""

from __future__ import annotations

import keyword

import sympy as sp
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.pycode import PythonCodePrinter

IMPORTS = """\
import math

from bullwhip._simulation.vector_math import inline, prefer_wide_vectors, tanh"""
TAKEN = {"math", "tanh", "abs", "min", "max", *keyword.kwlist}  # names that printed code uses


class KernelPrinter(PythonCodePrinter):
    """Python that numba types as float64 throughout, however large an integer is."""

    def _print_Rational(self, expr: sp.Rational) -> str:
        return repr(float(expr))

    _print_Integer = _print_Half = _print_Zero = _print_Rational

    def _print_Mul(self, expr: sp.Mul) -> str:
        coefficient, rest = expr.as_coeff_Mul()
        if coefficient.q == 1:
            return str(super()._print_Mul(expr))
        return f"{float(coefficient)!r}*{self.parenthesize(rest, PRECEDENCE['Add'])}"

    def _print_Pow(self, expr: sp.Pow, rational: bool = False) -> str:
        base, power = self._print(expr.base), expr.exp
        if power == sp.S.Half:
            return f"math.sqrt({base})"
        if not power.is_Integer:
            return f"math.pow({base}, {self._print(power)})"
        whole = self.parenthesize(expr.base, PRECEDENCE["Pow"]) + (
            f"**{abs(power)}" * (power != -1)
        )
        return str(whole) if power > 0 else f"(1.0/{whole})"

    def _print_Piecewise(self, expr: sp.Piecewise) -> str:
        code = "math.nan"
        for value, when in reversed(expr.args):
            shown = self._print(value)
            code = shown if when == sp.true else f"({shown} if {self._print(when)} else {code})"
        return code

    def _print_Heaviside(self, expr: sp.Heaviside) -> str:
        return self._steps(expr.args[0], 0, expr.args[1], 1)

    def _print_sign(self, expr: sp.sign) -> str:
        return self._steps(expr.args[0], -1, 0, 1)

    def _steps(self, x: sp.Expr, below: int, at: sp.Expr, above: int) -> str:
        arg, middle = self._print(x), self._print(sp.S(at))
        return f"({below:.1f} if {arg} < 0.0 else {above:.1f} if {arg} > 0.0 else {middle} + 0.0*({arg}))"

    def _print_tanh(self, expr: sp.tanh) -> str:
        return f"tanh({self._print(expr.args[0])})"

    def _print_sech(self, expr: sp.sech) -> str:
        return f"(1.0/math.cosh({self._print(expr.args[0])}))"
