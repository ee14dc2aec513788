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

# Values are drawn as whole numbers, so that they shrink well and print with few digits.
_MOST_NEGATIVE_WEIGHT = -30  # hundredths: a correction, not the bulk of a strategy
_PERCENT_FROM_LIMIT = (5, 90)  # clear of the limit, where rates vanish, and of T = 0
_KEPT_SHARE = Fraction(1, 4)  # of a stencil that is moved towards strategy A


def stencils(
    reach: int = 3, *, upstream: int = 1, negative: bool = False
) -> st.SearchStrategy[dict[int, float]]:
    """A Hypothesis strategy of weights in hundredths that sum to one.

    They shrink towards strategy A, {0: 1.0}. The weight at offset 0 is always positive.

    Parameters
    ----------
    reach : int, default 3
        The farthest offset downstream, in sites.
    upstream : int, default 1
        How many sites upstream the offsets may go.
    negative : bool, default False
        Whether the weights of other sites may be negative, down to −0.3.

    Returns
    -------
    hypothesis.strategies.SearchStrategy
        Of dicts from offset to weight, as `supply_chain` takes them.

    Raises
    ------
    BullwhipError
        Unless `reach` and `upstream` are whole numbers from 0 to 100.

    Examples
    --------
    >>> from hypothesis import given, settings
    >>> import bullwhip as bw
    >>> @settings(max_examples=3, deadline=None)
    ... @given(bw.testing.stencils(reach=2, upstream=0))
    ... def test_it(weights):
    ...     assert set(weights) <= {0, 1, 2}
    >>> test_it()
    """
    whole_number(reach, "reach", 0, limits.REACH)
    whole_number(upstream, "upstream", 0, limits.REACH)
    offsets = [*range(1, reach + 1), *range(-1, -upstream - 1, -1)]
    lowest = _MOST_NEGATIVE_WEIGHT if negative else 0

    @st.composite
    def weights(draw: st.DrawFn) -> dict[int, float]:
        hundredths = {0: 100}
        chosen = draw(st.lists(st.sampled_from(offsets), unique=True)) if offsets else []
        for offset in chosen:
            spare = hundredths[0] - 1  # The site's own weight stays positive.
            if spare == 0:
                break
            share = draw(st.integers(lowest, spare))
            if share:
                hundredths[offset] = share
                hundredths[0] -= share
        return {offset: hundredths[offset] / 100 for offset in sorted(hundredths)}

    return weights()


def chains(
    stable: bool | None = None, *, weights: st.SearchStrategy[dict[int, float]] | None = None
) -> st.SearchStrategy[Model]:
    """A Hypothesis strategy of supply chains, with drawn weights, T, tau and N0.

    Parameters
    ----------
    stable : bool or None, default None
        True for chains that are strictly stable, False for unstable ones, and None for either.
        With True or False, T lies about 5% or more from its limit, if it has one.
    weights : hypothesis.strategies.SearchStrategy, optional
        Of dicts from offset to weight. The default is `stencils()`. If a stable chain is wanted
        and no T gives one, the drawn weights are blended with strategy A, and tau is 0.

    Returns
    -------
    hypothesis.strategies.SearchStrategy
        Of models. A failing test prints the weights and values of its chain.

    Examples
    --------
    >>> from hypothesis import given, settings
    >>> import bullwhip as bw
    >>> @settings(max_examples=3, deadline=None)
    ... @given(bw.testing.chains(stable=True))
    ... def test_it(chain):
    ...     assert bw.stability(chain).verdict == "stable"
    >>> test_it()
    """

    @st.composite
    def chain(draw: st.DrawFn) -> Model:
        stencil = draw(stencils() if weights is None else weights)
        tau = draw(st.integers(0, 10)) / 10
        N0 = 3 + draw(st.integers(-5, 5)) / 10  # around the steepest point of the order rate
        model = supply_chain(stencil, tau=tau, N0=N0)
        if stable and _limit_of_T(model) is None:
            # Moved towards strategy A, and without a forecast, most stencils have a stable T.
            stencil = _towards_strategy_a(stencil)
            model = supply_chain(stencil, tau=0, N0=N0)
        T = _draw_T(draw, model, stable)
        model = model.with_params(T=float(f"{T:.3g}"))
        point = point_of(model)
        if stable is not None:
            wanted = STABLE if stable else UNSTABLE
            assume(decide(point).verdict == wanted)
        note(f"supply_chain({stencil}, {point.settings()})")
        return model

    return chain()


def _limit_of_T(model: Model) -> float | None:
    """The upper end of the first stable range of T, if there is one."""
    return next((high for _, high in stable_range(model, "T").intervals), None)


def _towards_strategy_a(stencil: dict[int, float]) -> dict[int, float]:
    """A blend with {0: 1}, in fractions so that the weights still sum to exactly one."""
    blend = {0: 1 - _KEPT_SHARE}
    for offset, weight in stencil.items():
        blend[offset] = blend.get(offset, Fraction(0)) + _KEPT_SHARE * Fraction(str(weight))
    return {offset: float(weight) for offset, weight in blend.items()}


def _draw_T(draw: st.DrawFn, model: Model, stable: bool | None) -> float:
    """An adaptation time on the wanted side of the limit, or any from 0.2 to 5 without one."""
    limit = None if stable is None else _limit_of_T(model)
    if limit is None or math.isinf(limit):
        return draw(st.integers(-18, 30)) / 10 + 2  # shrinks towards 2
    percent = draw(st.integers(*_PERCENT_FROM_LIMIT))
    if stable:
        return limit * (1 - percent / 100)
    return limit * (1 + 2 * percent / 100)


def assert_theory_matches_simulation(model: Model) -> None:
    """Fail, showing the model and both sets of rates, unless `verify(model)` agrees.

    Parameters
    ----------
    model : Model
        A model whose sites are alike, with a value for each parameter.

    Raises
    ------
    AssertionError
        If a simulated wave's rate differs from what the dispersion relation predicts.

    Examples
    --------
    >>> import bullwhip as bw
    >>> bw.testing.assert_theory_matches_simulation(bw.supply_chain("B"))
    """
    __tracebackhide__ = True
    result = verify(model)
    if not result.agrees:
        raise AssertionError(f"{result}\n\nfor the model\n{model}")
