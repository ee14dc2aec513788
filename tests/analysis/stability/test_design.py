import pytest
from hypothesis import find, given, settings

import bullwhip as bw
from bullwhip.testing import chains, stencils


def verdict(model, **values):
    return bw.stability(model.with_params(**values)).verdict


@pytest.mark.parametrize("margin", [0, 0.25])
def test_the_longest_adaptation_time(margin):
    design = bw.longest_adaptation_time(bw.supply_chain("D", c0=0.7), margin)
    assert (design.value, design.limit) == pytest.approx(
        (1.599151 / (1 + margin), 1.599151), abs=1e-6
    )
    assert verdict(design.model) == verdict(design.model, T=design.value * (1 + margin)) == "stable"


def test_the_shortest_horizon():
    assert bw.shortest_horizon(bw.supply_chain("D'", c0=0.8)).value == pytest.approx(
        0.512133, abs=1e-6
    )
    design = bw.shortest_horizon(bw.supply_chain("B"), margin=0.25)
    assert design.value == pytest.approx(1.5)  # τ > 1.25 T − 1
    assert verdict(design.model, T=2.5) == "stable"
    assert bw.shortest_horizon(bw.supply_chain("B", T=0.5)).value == 0


@pytest.mark.parametrize("design", [bw.longest_adaptation_time, bw.shortest_horizon])
def test_a_hopeless_stencil_is_said_to_be(design):
    with pytest.raises(bw.BullwhipError, match="best_weights"):
        design(bw.supply_chain("C", c0=0.4))


@pytest.mark.parametrize("reach", [0, 1, 2, 3, 5])
def test_the_best_weights_approach_equal_ones(reach):
    design = bw.best_weights(reach)
    assert design.weights == pytest.approx(
        dict.fromkeys(range(reach + 1), 1 / (reach + 1)), abs=2e-3
    )
    assert 0.999 * (reach + 1) < design.limit <= reach + 1
    assert verdict(bw.supply_chain(design.weights, T=design.value)) == "stable"


def test_the_best_weights_on_given_offsets_beat_a_scan():
    design = bw.best_weights(offsets=[0, 3], tau=0.3, margin=0.1)
    limits = [
        bw.stable_range(bw.supply_chain("D'", c0=c0 / 100, tau=0.3), "T").intervals[0][1]
        for c0 in range(75, 100)
    ]
    assert max(limits) * 0.9995 < design.limit < max(limits) * 1.02
    assert verdict(design.model, T=1.1 * design.value) == "stable"


def test_bounds_on_the_weights():
    assert bw.best_weights(1, bounds={0: (0.8, 1)}).weights == {0: 0.8, 1: 0.2}
    free, kept = (
        bw.best_weights(offsets=[-1, 0], bounds=bounds) for bounds in ((-0.2, 2), (0, None))
    )
    assert (free.weights, kept.weights) == ({-1: -0.2, 0: 1.2}, {-1: 0, 0: 1})
    with pytest.raises(bw.BullwhipError, match="sum to one"):
        bw.best_weights(2, bounds=(0, 0.2))
    with pytest.raises(bw.BullwhipError, match="found stable"):
        bw.best_weights(offsets=[1, 2])
    with pytest.raises(bw.BullwhipError, match=r"allow T up to 1\.99"):
        bw.best_weights(1, T=2.5)


def test_a_comparison_keeps_labels_as_text(tmp_path):
    table = bw.compare({"=1+1 <b>": "D'", "A": bw.supply_chain("A")}, c0=0.8)
    row = table.rows["=1+1 <b>"]
    assert (row["T_limit"], row["long_wave_T_limit"], row["tau_limit"]) == pytest.approx(
        (1.153579, 2.2, 0.512133), abs=1e-6
    )
    assert "&lt;b&gt;" in table._repr_html_()
    table.to_csv("table.csv")
    assert (tmp_path / "table.csv").read_text().splitlines()[1].startswith("\"'=1+1")


@given(chains(stable=True), chains(stable=False))
@settings(max_examples=15)
def test_drawn_chains_are_what_they_claim(calm, wild):
    assert (verdict(calm), verdict(wild)) == ("stable", "unstable")


def test_stencils_shrink_to_readable_ones():
    assert find(stencils(), lambda weights: True) == {0: 1}
    assert find(stencils(), lambda weights: 2 in weights) == {0: 0.99, 2: 0.01}
