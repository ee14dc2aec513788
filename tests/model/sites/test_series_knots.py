"""The grid on which a Series has its knots."""

import pytest

import bullwhip as bw


@pytest.mark.parametrize(
    ("times", "spacing"),
    [([0, 1, 2.5], 0.5), ([0.25, 1.25], 0.25), ([0, 1 / 3, 2 / 3], 1 / 3), ([-0.3, 2, 4], 2)],
)
def test_the_multiples_of_the_spacing_hold_every_knot_of_a_run(times, spacing):
    assert bw.Series(times, times)._jump_spacing() == pytest.approx(spacing)
