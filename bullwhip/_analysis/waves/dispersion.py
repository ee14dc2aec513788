"""`dispersion`: the relation between a wave's number k and its complex growth rate z."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from bullwhip._analysis.algebra.polynomials import (
    Poly,
    by_power,
    collect,
    content,
    divide_out,
    expanded,
    factored,
    monomial,
    simplest_coefficient,
    split_sign,
)
from bullwhip._base.errors import warn
from bullwhip._base.numbers import Array, real_array
from bullwhip._model.core.model import Model, point_of
from bullwhip._model.expressions.printing import equation, plain
from bullwhip._model.expressions.typeset import Row, Typeset

from .characteristic_polynomial import Characteristic, W, Z, linearised
from .delayed_branches import AnyBranches, branches_of


@dataclass(frozen=True, repr=False)
class Dispersion(Typeset):
    """The dispersion relation of waves δ ∝ exp(ikj + zt), where j counts the sites.

    Attributes
    ----------
    model : Model
        The model that it was derived from.
    equation : sympy.Eq
        The relation in the symbols `z` and `k`, with the terms that hold the model's functions
        on the right.

    Examples
    --------
    >>> import bullwhip as bw
    >>> bw.dispersion(bw.supply_chain("B")).equation.lhs
    T*z**2 + z
    """

    model: Model
    equation: sp.Eq

    @property
    def expr(self) -> sp.Expr:
        """An expression that is zero on the relation."""
        return self.equation.lhs - self.equation.rhs

    @cached_property
    def _branches(self) -> AnyBranches:
        return branches_of(point_of(self.model))

    def roots(self, k: ArrayLike) -> Array:
        """Every complex growth rate z for each k, at the model's values.

        A delay gives infinitely many. These are then the rightmost ones, found numerically.

        Parameters
        ----------
        k : array_like
            Wave numbers, in radians per site.

        Returns
        -------
        numpy.ndarray
            Complex rates per unit of time, of shape `k.shape + (fields,)`, with the largest real
            part first.

        Raises
        ------
        BullwhipError
            If k is not real, or a parameter that is needed has no value.

        Warns
        -----
        BullwhipWarning
            If, with a delay, the rightmost roots cannot be confirmed. They are then NaN.

        Examples
        --------
        >>> import bullwhip as bw
        >>> relation = bw.dispersion(bw.supply_chain("A", T=2))
        >>> relation.roots(0).real.tolist()  # The total stock stays, and the rate relaxes at 1/T.
        [0.0, -0.5]
        """
        waves = real_array(k, "k")
        roots = self._branches.roots(waves.ravel())
        lost = np.isnan(roots).any(axis=1)
        if lost.any():
            warn(
                f"At k = {waves.ravel()[lost][0]:.6g} the delay puts too many roots close together "
                "to confirm the rightmost ones, so they are NaN."
            )
        return roots.reshape(*waves.shape, len(self.model.fields))

    def __reduce__(self) -> tuple[type, tuple[Model, sp.Eq]]:
        return Dispersion, (self.model, self.equation)

    def __str__(self) -> str:
        return plain(self.equation)

    def _rows(self) -> list[Row]:
        return [self.equation]


def dispersion(model: Model) -> Dispersion:
    """Linearise the model about its steady state, and insert the wave δ ∝ exp(ikj + zt).

    Parameters
    ----------
    model : Model
        A model whose sites are alike. Its parameters need no values, and stay symbols.

    Returns
    -------
    Dispersion
        `.equation` is the relation between z and k, and `.roots(k)` solves it in numbers.

    Raises
    ------
    BullwhipError
        If the model has no uniform steady state, or no slope there.

    Examples
    --------
    >>> import bullwhip as bw
    >>> bw.dispersion(bw.supply_chain("B"))
    T*z^2 + z = W'(N0)*(1 + tau*z)*(1 - e^(ik))
    """
    return Dispersion(model, _relation(linearised(point_of(model), eliminate=False)))


@lru_cache(maxsize=256)
def _relation(form: Characteristic) -> sp.Eq:
    """Terms with the model's functions go to the right, as papers write them."""
    left = []
    right = []
    for powers, part in collect(form.poly, form.calls).items():
        calls = monomial(form.names, form.calls, powers)
        if calls == 1:
            left += [
                _product(term, form, form.names[Z] ** j) for j, term in by_power(part, Z).items()
            ]
        else:
            right.append(_product(-part, form, calls))
    return equation(sp.Add(*left), sp.Add(*right))


def _product(poly: Poly, form: Characteristic, factor: sp.Expr) -> sp.Expr:
    """A common factor, times the powers of (1 − e^ik), times a sum over the stencil."""
    common = content(poly, [W])
    common = common / simplest_coefficient(common)
    stencil, differences = divide_out(poly / common, 1 - poly.context().gen(W))
    sign, _ = split_sign(stencil.subs({W: 1}))
    wave = form.names[W]
    terms = [
        expanded(sign * weight, form.names) * wave ** (power - form.shift)
        for power, weight in by_power(stencil, W).items()
    ]
    return factored(sign * common, form.names, factor, (1 - wave) ** differences, sp.Add(*terms))
