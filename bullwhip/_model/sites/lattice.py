"""A model on a finite topology, with its steady state and its linearisation there.

A state is an array by field and site, whose last site is u+1. Where it is flat, the unknowns are
ordered site by site.
"""

from __future__ import annotations

from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from bullwhip._base.errors import BullwhipError, warn
from bullwhip._base.numbers import Array
from bullwhip._model.core.point import Point, written_out
from bullwhip._model.core.steady_state import steady_state
from bullwhip._model.core.topology import Ring, Topology
from bullwhip._model.core.uniformity import is_uniform

from .newton import find_root
from .site_equations import SiteEquations
from .site_jacobian import SiteJacobian, linearised


class Lattice(SiteEquations):
    """The equations of all sites, together with the state in which they balance."""

    @cached_property
    def rest(self) -> Array:
        """The state that the model's `steady` gives, with each site's own parameters."""
        _, past_the_end = self._past_the_ends
        state = np.repeat(past_the_end[:, None], self.u + 1, axis=1)
        if not self.point.site_values:
            return state
        law = self.point.law
        formulas, implicit, _ = steady_state(law)
        for row, formula in zip(state, formulas.values(), strict=True):
            if formula.free_symbols.isdisjoint(implicit):
                row[:-1] = self.value(law.expand(formula))[:-1]
        return state

    @cached_property
    def steady(self) -> Array:
        """The steady state. Where a total is conserved, it keeps the value that it has at rest."""
        if is_uniform(self.point, self.topology):
            return self.rest
        if not isinstance(self.topology, Ring):
            self._warn_of_unused_site_values()
        return self._solve_for_steady_state()

    def _warn_of_unused_site_values(self) -> None:
        law = self.point.law
        used = {s.name for rate in law.near_ends.values() for s in written_out(law, rate).needs}
        used |= {s.name for delay in law.delays for s in delay.free_symbols}
        unused = sorted(self.point.site_values.keys() - used)
        if unused:
            warn(
                f"{unused[0]} stands in no equation, so only its values at the ends count, and the "
                "sites do not rest at theirs. To make them differ, vary a parameter that "
                "stands in the equations."
            )

    def _solve_for_steady_state(self) -> Array:
        def as_state(flat: Array) -> Array:
            return flat.reshape(self.u + 1, -1).T

        def rates(flat: Array) -> Array:
            return self.rates(as_state(flat)).T.ravel()

        def jacobian(flat: Array) -> sparse.csr_array:
            with_inputs = linearised(self, as_state(flat), strict=False).matrix()
            return with_inputs[:, : len(flat)]

        root = find_root(rates, jacobian, self.rest.T.ravel(), block=len(self.point.law.fields))
        if root is None:
            raise BullwhipError(
                f"No steady state was found on {self.topology}: no values of "
                f"{', '.join(self.point.law.fields)} seem to balance every site. Most often, some "
                "site would have to pass on more than it can.",
                "Lower any losses, raise any limits, make the sites more alike, or use fewer. "
                "simulate() still runs if initial= gives every field.",
            )
        return np.ascontiguousarray(as_state(root))

    def linear(self) -> SiteJacobian:
        """The equations, linearised about the steady state."""
        return self._linear

    @cached_property
    def _linear(self) -> SiteJacobian:
        return linearised(self, self.steady, strict=True)


@lru_cache(maxsize=4)
def lattice(point: Point, topology: Topology) -> Lattice:
    """The lattice of a point. Treat its arrays as read-only: the last few lattices are kept."""
    return Lattice(point, topology)
