import pytest

from bullwhip._report.bump import bump


def test_a_bump_raises_one_site_at_the_cost_of_all():
    assert (120 * bump(4, at=2)).tolist() == pytest.approx([-1, -1, 3, -1])


def test_a_bump_may_add_to_the_total():
    assert (30 * bump(2, at=0, keep_total=False)).tolist() == pytest.approx([1, 0])
