"""Hypothesis strategies and assertions for your own tests.

>>> from hypothesis import given, settings
>>> import bullwhip as bw
>>> @settings(max_examples=3, deadline=None)
... @given(bw.testing.chains(stable=True))
... def test_it(chain):
...     bw.testing.assert_theory_matches_simulation(chain)
>>> test_it()
"""

from __future__ import annotations

import math
from fractions import Fraction

from bullwhip._analysis.numeric.outcomes import STABLE, UNSTABLE
from bullwhip._analysis.stability.stable_range import stable_range
from bullwhip._analysis.waves.verdict import decide
from bullwhip._base import limits
from bullwhip._base.errors import missing_extra
from bullwhip._base.numbers import whole_number
from bullwhip._model.core.model import Model, point_of
from bullwhip._model.define.supply_chain import supply_chain
from bullwhip._verify import verify

try:
    from hypothesis import assume, note, strategies as st
except ImportError:
    raise missing_extra("bullwhip.testing", "hypothesis", "test") from None

__all__ = ["assert_theory_matches_simulation", "chains", "stencils"]


def stencils(
    reach: int = 3, *, upstream: int = 1, negative: bool = False
) -> st.SearchStrategy[dict[int, float]]:
    """Weights in hundredths that sum to one, on offsets from −`upstream` to `reach`.

    They shrink towards strategy A, {0: 1.0}.
    """
    whole_number(reach, "reach", 0, limits.REACH)
    whole_number(upstream, "upstream", 0, limits.REACH)
    offsets = [*range(1, reach + 1), *range(-1, -upstream - 1, -1)]

    @st.composite
    def weights(draw: st.DrawFn) -> dict[int, float]:
        hundredths = {0: 100}
        for offset in draw(st.lists(st.sampled_from(offsets), unique=True)) if offsets else ():
            if hundredths[0] > 1 and (
                share := draw(st.integers(-30 * negative, hundredths[0] - 1))
            ):
                hundredths[offset] = share
                hundredths[0] -= share
        return {offset: hundredths[offset] / 100 for offset in sorted(hundredths)}

    return weights()


def chains(
    stable: bool | None = None, *, weights: st.SearchStrategy[dict[int, float]] | None = None
) -> st.SearchStrategy[Model]:
    """Supply chains that are strictly stable (True), unstable (False), or either (None).

    T lies at least 5% from the limit, unless `stable` is None.
    """

    @st.composite
    def chain(draw: st.DrawFn) -> Model:
        stencil = draw(stencils() if weights is None else weights)
        tau, N0 = draw(st.integers(0, 10)) / 10, 3 + draw(st.integers(-5, 5)) / 10
        model = supply_chain(stencil, tau=tau, N0=N0)
        if stable and not stable_range(model, "T").intervals:
            # Moved towards strategy A, and without a forecast, most stencils have a stable T.
            stencil = {
                l: float(Fraction(str(c)) / 4 + Fraction(3, 4) * (l == 0))
                for l, c in ({0: 0} | stencil).items()
            }
            model = supply_chain(stencil, tau=0, N0=N0)
        limit = (
            None
            if stable is None
            else next((high for _, high in stable_range(model, "T").intervals), None)
        )
        if limit is None or math.isinf(limit):
            T = draw(st.integers(-18, 30)) / 10 + 2
        else:
            T = limit * (1 + draw(st.integers(5, 90)) / (-100 if stable else 50))
        model = model.with_params(T=float(f"{T:.3g}"))
        assume(
            stable is None or decide(point_of(model)).verdict == (STABLE if stable else UNSTABLE)
        )
        note(f"supply_chain({stencil}, {point_of(model).settings()})")
        return model

    return chain()


def assert_theory_matches_simulation(model: Model) -> None:
    """Fail, showing the model and both sets of rates, unless `verify(model)` agrees."""
    __tracebackhide__ = True
    result = verify(model)
    if not result.agrees:
        raise AssertionError(f"{result}\n\nfor the model\n{model}")
