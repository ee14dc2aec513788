"""`stencils` and `chains`: supply chains with drawn weights."""

from __future__ import annotations

import math
from fractions import Fraction

from hypothesis import assume, note, reject, strategies as st

from bullwhip._analysis.numeric.outcomes import STABLE
from bullwhip._analysis.stability.stable_range import stable_range
from bullwhip._base import limits
from bullwhip._base.errors import require_type
from bullwhip._base.numbers import whole_number
from bullwhip._model.core.model import Model, point_of
from bullwhip._model.define.supply_chain import supply_chain

from ._verdicts import has_verdict, wanted_verdict

# Values are drawn as whole numbers, so that they shrink well and print with few digits.
_MOST_NEGATIVE_WEIGHT = -30  # hundredths: a correction, not the bulk of a strategy
_PERCENT_FROM_LIMIT = (5, 90)  # clear of the limit, where rates vanish, and of T = 0
_KEPT_SHARE = Fraction(1, 4)  # of a stencil that is moved towards strategy A
# A chain that is stable for any T is, as a rule, stable for one as short as this.
_SHORT_T = 0.01
_OTHER_HORIZONS = (0, 2, 10)  # tried in turn, if the drawn one leaves no stable T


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
        Of dicts from offset to weight. They are used as they are drawn. If a stable chain is
        wanted, those that give none are passed over. The default is `stencils()`, moved towards
        strategy A where that is needed for a stable chain.

    Returns
    -------
    hypothesis.strategies.SearchStrategy
        Of models. A failing test prints the weights and values of its chain.

    Raises
    ------
    BullwhipError
        If `stable` is no truth value, or `weights` no Hypothesis strategy.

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
    wanted = wanted_verdict(stable)
    if weights is not None:
        example = "a Hypothesis strategy, such as stencils() or strategies.just({0: 1})"
        require_type(weights, st.SearchStrategy, "weights", example)

    @st.composite
    def chain(draw: st.DrawFn) -> Model:
        stencil = draw(stencils() if weights is None else weights)
        tau = draw(st.integers(0, 10)) / 10
        N0 = 3 + draw(st.integers(-5, 5)) / 10  # around the steepest point of the order rate
        model = supply_chain(stencil, tau=tau, N0=N0)
        if wanted == STABLE and not _can_be_stable(model):
            if weights is None:
                stencil = _towards_strategy_a(stencil)
                model = supply_chain(stencil, N0=N0)
            model = _with_stabilising_horizon(model)
        model = model.with_params(T=float(f"{_draw_T(draw, model, wanted):.3g}"))
        assume(has_verdict(model, wanted))
        note(f"supply_chain({stencil}, {point_of(model).settings()})")
        return model

    return chain()


def _can_be_stable(model: Model) -> bool:
    """Whether a short T makes it stable. That is far quicker to tell than the range of T."""
    return has_verdict(model.with_params(T=_SHORT_T), STABLE)


def _with_stabilising_horizon(model: Model) -> Model:
    """The chain with a horizon at which it can be stable. Without one, the draw is given up."""
    candidates = (model.with_params(tau=tau) for tau in _OTHER_HORIZONS)
    return next(filter(_can_be_stable, candidates), None) or reject()


def _limit_of_T(model: Model) -> float | None:
    """The upper end of the first stable range of T, if there is one."""
    return next((high for _, high in stable_range(model, "T").intervals), None)


def _towards_strategy_a(stencil: dict[int, float]) -> dict[int, float]:
    """A blend with {0: 1}, in fractions so that the weights still sum to exactly one."""
    blend = {0: 1 - _KEPT_SHARE}
    for offset, weight in stencil.items():
        blend[offset] = blend.get(offset, Fraction(0)) + _KEPT_SHARE * Fraction(str(weight))
    return {offset: float(weight) for offset, weight in blend.items()}


def _draw_T(draw: st.DrawFn, model: Model, wanted: str | None) -> float:
    """An adaptation time on the wanted side of the limit, or any from 0.2 to 5 without one."""
    limit = None if wanted is None else _limit_of_T(model)
    if limit is None or math.isinf(limit):
        return draw(st.integers(-18, 30)) / 10 + 2  # shrinks towards 2
    percent = draw(st.integers(*_PERCENT_FROM_LIMIT))
    if wanted == STABLE:
        return limit * (1 - percent / 100)
    return limit * (1 + 2 * percent / 100)
