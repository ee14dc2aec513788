"""`laws`: general models, far from any supply chain."""

from __future__ import annotations

from typing import NamedTuple

from hypothesis import note, strategies as st

from bullwhip._base import limits
from bullwhip._base.errors import require_type
from bullwhip._base.numbers import whole_number
from bullwhip._model.core.model import Model

_FIELDS = "uvwxyfghmnrs"
_PARAMETERS = "abc"  # few, so that derivations in symbols stay quick
_DELAY = "d"
_MOST_TERMS = 4  # of an equation, beside the one that restores

# Each list begins with its simplest entry, to which it shrinks. Repeats make an entry likelier.
_SIZES = (1, 2, 0.5, 3, 1.5, 0.1, 0.2, 0.3, 0.4, 0.6, 0.7, 0.8, 0.9, 1.2, 1.7, 2.5, 0.05)
_NUMBERS = st.sampled_from([sign * size for size in _SIZES for sign in (1, -1)])
_DELAYS = st.sampled_from([1, 0.5, 2, 0.1, 0.2, 0.3, 0.7, 1.5, 3, 0.05])
_LAGS = st.sampled_from([2, 1, 3, 4])
_NOW = "(t)"
# The sizes of the slopes of a map's change add up to one of these. Past 1/2 it may overshoot.
_STEP_SIZES = st.sampled_from([0.5, 0.5, 0.25, 1, 0.5, 2])
_STEADY_VALUES = st.sampled_from([0, 0, 0, 0, 1, 2])
_CONSERVED_COUNTS = st.sampled_from([0, 1, 1, 1, 1, 1, 1, 0, 0, 2])
_SELDOM = st.sampled_from([False, False, False, True])
# A restoring rate, as a multiple of the sum of the sizes of its equation's other slopes. From 1
# on it tends to outweigh them, which is what makes a fair share of the laws stable.
_RESTORING_SHARES = st.sampled_from([0, 1, 2, 0.5, 1.5, 1, 0.25, 0])
# Functions of the distance x from the steady value, which vanish at x = 0. The last has an
# irrational slope, and y is the distance of the equation's own field.
_SHAPES = st.sampled_from(
    ["{x}"] * 12
    + ["tanh({x})", "sin({x})", "({x} + {x}^2)", "{x}*(1 + {y})", "(tanh({x} + 1) - tanh(1))"]
)


class _Term(NamedTuple):
    """A coefficient times a function of the fields, both as text."""

    is_negative: bool
    coefficient: str
    function: str
    size: float  # of the coefficient

    def __neg__(self) -> _Term:
        return self._replace(is_negative=not self.is_negative)

    def __str__(self) -> str:
        factor = "" if self.coefficient == "1" else f"{self.coefficient}*"
        return f"{'-' if self.is_negative else '+'} {factor}{self.function}"


def laws(
    fields: int = 2, reach: int = 2, *, delays: bool = False, periods: bool = False
) -> st.SearchStrategy[Model]:
    """A Hypothesis strategy of general models, with slopes of either sign.

    The stencils are sparse and lopsided, and some terms are nonlinear. About half of the models
    conserve exactly one total, so that `long_wave` applies. Up to three parameters a, b and c have
    values of either sign, with or without a domain. The steady state holds for all their values,
    so `with_params` can change them or leave them open. Models shrink towards du/dt = u.

    Parameters
    ----------
    fields : int, default 2
        The largest number of fields.
    reach : int, default 2
        The farthest offset in either direction, in sites.
    delays : bool, default False
        If True, each model reads some terms at the time t − d, where d is a further parameter.
    periods : bool, default False
        If True, the models are maps in periods. They read the last period, seldom the one before,
        and some read an earlier field in the same period. With `delays`, d is a whole lag.

    Returns
    -------
    hypothesis.strategies.SearchStrategy
        Of models. A failing test prints the call that builds its model.

    Raises
    ------
    BullwhipError
        Unless `fields` is a whole number from 1 to 12, and `reach` one from 0 to 100.

    Examples
    --------
    >>> from hypothesis import given
    >>> import bullwhip as bw
    >>> @bw.testing.settings
    ... @given(bw.testing.laws(fields=2, reach=1))
    ... def test_it(model):
    ...     if bw.stability(model).verdict == "stable":
    ...         assert bw.dispersion(model).roots(1.0).real.max() < 0
    >>> test_it()
    """
    whole_number(fields, "fields", 1, limits.FIELDS)
    whole_number(reach, "reach", 0, limits.REACH)
    require_type(delays, bool, "delays", "True or False")
    require_type(periods, bool, "periods", "True or False")

    @st.composite
    def law_in_periods(draw: st.DrawFn) -> Model:
        text = _DraftInPeriods(draw, draw(st.integers(1, fields)), reach).text(delays)
        note(f"Model({text!r})")
        return Model(text)

    @st.composite
    def law(draw: st.DrawFn) -> Model:
        draft = _Draft(draw, draw(st.integers(1, fields)), reach)
        equations = draft.equations(delays)
        note(f"Model({equations}, {draft.steady}, params={draft.params}, domains={draft.domains})")
        return Model(equations, draft.steady, params=draft.params, domains=draft.domains)

    return law_in_periods() if periods else law()


def _sum_of(terms: list[_Term]) -> str:
    return " ".join(map(str, terms)).removeprefix("+ ")


class _Draft:
    """Draws the equations of one model, and collects the parameters that they use."""

    latest = ""  # what follows a place that is read without a lag of its own

    def __init__(self, draw: st.DrawFn, field_count: int, reach: int) -> None:
        self.draw = draw
        self.fields = list(_FIELDS[:field_count])
        self.offsets = sorted(range(-reach, reach + 1), key=lambda l: (abs(l), -l))
        self.steady = {field: draw(_STEADY_VALUES) for field in self.fields}
        self.params: dict[str, float] = {}
        self.domains: list[str] = []

    def equations(self, has_delay: bool) -> dict[str, str]:
        """d/dt of each field."""
        return {field: _sum_of(terms) for field, terms in self._changes(has_delay).items()}

    def _changes(self, has_delay: bool) -> dict[str, list[_Term]]:
        """Each field's terms. The first fields may hold only differences, which conserves them."""
        has_neighbours = len(self.offsets) > 1
        conserved = self.fields[: self.draw(_CONSERVED_COUNTS)] if has_neighbours else []
        delayed = self.draw(st.sampled_from(self.fields)) if has_delay else None
        restoring_share = self.draw(_RESTORING_SHARES)
        terms = {}
        for field in self.fields:
            terms[field] = self._terms(field, field in conserved, field == delayed)
            rate = round(restoring_share * sum(term.size for term in terms[field]), 1)
            if rate:
                terms[field].append(self._restoring_term(field, field in conserved, rate))
        # Terms of the same period would close a loop if the first field had them too.
        reads_now = any(_NOW in term.function for term in terms[self.fields[-1]])
        if conserved and len(self.fields) > len(conserved) and not reads_now and self.draw(_SELDOM):
            # The first field pays for what the last gains, so that only their sum is conserved.
            terms[self.fields[0]] += [-term for term in terms[self.fields[-1]]]
        return terms

    def _terms(self, field: str, is_conserved: bool, is_delayed: bool) -> list[_Term]:
        """The terms of one equation. No two read the same place, so that none cancel."""
        offsets = st.sampled_from(self.offsets[1:] if is_conserved else self.offsets)
        # As a rule the first term reads the next field, which ties all fields into one loop.
        following = self.fields[(self.fields.index(field) + 1) % len(self.fields)]
        first = (field if self.draw(_SELDOM) else following, self.draw(offsets))
        places = st.tuples(st.sampled_from(self.fields), offsets)
        others = self.draw(st.lists(places, max_size=_MOST_TERMS - 1))
        terms: list[_Term] = []
        for source, offset in dict.fromkeys([first, *others]):
            is_late = is_delayed and (not terms or self.draw(_SELDOM))
            when = self._past() if is_late else self._usual_time(field, source)
            shape = self.draw(_SHAPES)
            function = self._function(shape, field, source, offset, when)
            if is_conserved:
                function = f"({function} - {self._function(shape, field, source, 0, when)})"
            terms.append(self._with_coefficient(function))
        return terms

    def _function(self, shape: str, field: str, source: str, offset: int, when: str) -> str:
        """A shape of `source`, in the equation of `field`. Both are read at this offset."""
        own = self._distance(field, offset, self.latest if when == _NOW else when)
        return shape.format(x=self._distance(source, offset, when), y=own)

    def _usual_time(self, field: str, source: str) -> str:
        """What follows `source` in the equation of `field`, if it is read without the delay."""
        return self.latest

    def _distance(self, field: str, offset: int, when: str) -> str:
        """How far a field is from its steady value, as text."""
        place = f"{field}[i{offset:+}]{when}" if offset else f"{field}[i]{when}"
        return f"({place} - {self.steady[field]})" if self.steady[field] else place

    def _restoring_term(self, field: str, is_conserved: bool, rate: float) -> _Term:
        """Decay, or diffusion where the total must stay."""
        if is_conserved:
            when = self.latest
            diffusion = f"({field}[i+1]{when} - 2*{field}[i]{when} + {field}[i-1]{when})"
            return _Term(False, f"{rate:g}", diffusion, rate)
        return _Term(True, f"{rate:g}", self._distance(field, 0, self.latest), rate)

    def _with_coefficient(self, function: str) -> _Term:
        """The function times a number, a parameter, or the product or difference of two."""
        parameter_count = self.draw(st.sampled_from([0, 1, 1, 0, 1, 0, 2]))
        if parameter_count == 0:
            number = self.draw(_NUMBERS)
            return _Term(number < 0, f"{abs(number):g}", function, abs(number))
        is_negative = self.draw(st.booleans())
        first = self._parameter(_PARAMETERS)
        if parameter_count == 1:
            return _Term(is_negative, first, function, abs(self.params[first]))
        second = self._parameter(_PARAMETERS.replace(first, ""))
        p, q = self.params[first], self.params[second]
        if self.draw(st.booleans()):
            return _Term(is_negative, f"({first} - {second})", function, abs(p - q))
        return _Term(is_negative, f"{first}*{second}", function, abs(p * q))

    def _parameter(self, names: str) -> str:
        """One of these parameters. At its first use it gets a value, and perhaps a domain."""
        name = self.draw(st.sampled_from(names))
        if name not in self.params:
            self.params[name] = self.draw(_NUMBERS)
            if self.draw(st.booleans()):
                self.domains.append(f"{name} > 0" if self.params[name] > 0 else f"{name} < 0")
        return name

    def _past(self) -> str:
        """What follows a place that is read with the delay, which gets its value at first use."""
        if _DELAY not in self.params:
            self.params[_DELAY] = self.draw(_DELAYS)
            self.domains.append(f"{_DELAY} >= 0")
        return f"(t - {_DELAY})"


class _DraftInPeriods(_Draft):
    """The same terms, as the change of each field from one period to the next."""

    latest = "(t - 1)"

    def text(self, has_lag: bool) -> str:
        """The model in the notation."""
        changes = self._changes(has_lag)
        largest = max(sum(term.size for term in terms) for terms in changes.values())
        step = float(f"{self.draw(_STEP_SIZES) / (largest or 1):.1g}")
        lines = [
            f"{field}[i](t) = {field}[i](t - 1) + {step:g}*({_sum_of(terms)})"
            for field, terms in changes.items()
        ]
        settings = {
            "steady state": [f"{field} = {value}" for field, value in self.steady.items()],
            "parameters": [f"{name} = {value}" for name, value in self.params.items()],
            "domains": self.domains,
        }
        lines += [f"{key}: {', '.join(entries)}" for key, entries in settings.items() if entries]
        return "\n".join(lines)

    def _usual_time(self, field: str, source: str) -> str:
        """Only an earlier field is read in the same period, so that no site waits for another."""
        if not self.draw(_SELDOM):
            return self.latest
        return _NOW if self.fields.index(source) < self.fields.index(field) else "(t - 2)"

    def _past(self) -> str:
        if _DELAY not in self.params:
            self.params[_DELAY] = self.draw(_LAGS)
            self.domains.append(f"{_DELAY} >= 1")
        return f"(t - {_DELAY})"
