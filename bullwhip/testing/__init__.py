"""Hypothesis strategies and assertions for your own tests. docs/testing.md describes them.

`settings` is a Hypothesis settings object, to be used as a decorator. It is the active profile,
without the limits that a first derivation or compilation would break.

>>> from hypothesis import given
>>> import bullwhip as bw
>>> @bw.testing.settings
... @given(bw.testing.variations(bw.supply_chain("A"), T=(0.1, 3)))
... def test_my_condition(chain):
...     bw.testing.assert_condition(chain, "T < 1")
>>> test_my_condition()
"""

from bullwhip._base.errors import MissingExtraError as _MissingExtraError

try:
    import hypothesis as _hypothesis
except ImportError:
    raise _MissingExtraError(
        "bullwhip.testing needs hypothesis, which comes alone with the extra 'testing', and "
        "among others with the extra 'test'.",
        "Install it with: pip install hypothesis",
    ) from None

from ._assertions import assert_condition, assert_theory_matches_simulation
from ._chains import chains, stencils
from ._laws import laws
from ._variations import variations

__all__ = [
    "assert_condition",
    "assert_theory_matches_simulation",
    "chains",
    "laws",
    "settings",
    "stencils",
    "variations",
]

settings = _hypothesis.settings(
    deadline=None,
    suppress_health_check=[
        *_hypothesis.settings().suppress_health_check,
        _hypothesis.HealthCheck.too_slow,
        # `stable=` may turn most draws away. If it leaves none, the test still fails.
        _hypothesis.HealthCheck.filter_too_much,
    ],
)
