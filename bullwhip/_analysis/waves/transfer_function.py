"""`transfer_function`: how one stage passes a disturbance on, in symbols."""

from __future__ import annotations

from dataclasses import dataclass

import sympy as sp

from bullwhip._analysis.algebra.polynomials import by_power, factored, grouped
from bullwhip._base.errors import BullwhipError
from bullwhip._base.results import Printed
from bullwhip._model.core.model import Model, point_of
from bullwhip._model.expressions.printing import display, equation, plain

from .characteristic_polynomial import W, linearised


@dataclass(frozen=True, repr=False)
class TransferFunction(Printed):
    """Away from the ends, each field obeys δ[i] = Σ terms[l] · δ[i+l], with z = iω.

    Attributes
    ----------
    model : Model
        The model that it was derived from.
    terms : dict of int to sympy.Expr
        For each offset l other than 0, the transfer function from that neighbour, in `z`.

    Examples
    --------
    >>> import bullwhip as bw
    >>> list(bw.transfer_function(bw.supply_chain("A")).terms)
    [1]
    """

    model: Model
    terms: dict[int, sp.Expr]

    @property
    def expr(self) -> sp.Expr:
        """δ[i] / δ[i+1], for a model in which that is one ratio."""
        if list(self.terms) != [1]:
            raise BullwhipError(
                f"A site follows the offsets {list(self.terms)} here, so no single ratio links it "
                "to the next.",
                "Use .terms, which has one transfer function for each offset.",
            )
        return self.terms[1]

    def _formulas(self) -> list[sp.Basic]:
        return [
            equation(sp.Symbol(f"G_{l}".replace("-", "m")), term) for l, term in self.terms.items()
        ]

    def __str__(self) -> str:
        formulas = self._formulas()
        terms = [f"{f.lhs}*x[i{l:+d}]" for f, l in zip(formulas, self.terms, strict=True)]
        recurrence = " + ".join(terms) if terms else "0"
        return "\n".join([f"x[i] = {recurrence}", *map(plain, formulas)])

    def _repr_latex_(self) -> str:
        return display(
            self._formulas(), "A site's deviation is the sum of each G times that neighbour's."
        )


def transfer_function(model: Model) -> TransferFunction:
    """The per-stage transfer function: the dispersion relation, read as a recurrence over sites.

    Parameters
    ----------
    model : Model
        A model whose sites are alike. Its parameters need no values, and stay symbols.

    Returns
    -------
    TransferFunction
        `.terms` has one function of z for each neighbour. `.expr` is the only one, if a site
        follows just the next.

    Raises
    ------
    BullwhipError
        If the model has no uniform steady state, or no slope there.

    Examples
    --------
    >>> import bullwhip as bw
    >>> bw.transfer_function(bw.supply_chain("A"))
    x[i] = G_1*x[i+1]
    G_1 = -W'(N0)/(z*(1 + T*z) - W'(N0))
    """
    form = linearised(point_of(model), eliminate=False)
    parts = {power - form.shift: part for power, part in by_power(form.poly, W).items()}
    own = grouped(parts.pop(0), form.names, form.calls)
    terms = {l: factored(-part, form.names, 1 / own) for l, part in parts.items()}
    return TransferFunction(model, terms)
