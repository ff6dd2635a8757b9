import numpy as np
import pytest

from budgetlab.inference.sequence import Boundary, looks_inside


def test_a_random_walk_rarely_leaves_the_sequence_but_often_the_ordinary_interval():
    steps = np.arange(1, 501)
    scores = np.abs(np.random.default_rng(0).normal(size=(4000, 500)).cumsum(axis=1)) / steps**0.5
    stretch = np.array([Boundary(0.05, step).stretch for step in steps])
    assert (scores > 1.96).any(axis=1).mean() > 0.4
    assert 0.01 < (scores > 1.96 * stretch).any(axis=1).mean() < 0.05
    assert stretch[:14] == pytest.approx(1.6, abs=0.06)
    assert min(Boundary(0.5, growth).stretch for growth in np.logspace(-6, 6)) > 1


@pytest.mark.parametrize("growth", [0.01, 1, 40])
def test_the_p_value_is_alpha_at_the_edge_of_the_sequence(growth):
    chances = Boundary(0.1, growth).p_value(np.array([-3, 2.9, 0, 1]), np.array([3, 3, 0, np.nan]))
    assert chances[0] == pytest.approx(0.1)
    assert chances[1] > 0.1
    assert chances[2] == 1
    assert np.isnan(chances[3])


def test_earlier_looks_do_not_move_as_items_arrive():
    assert looks_inside(1000, 250) == [10, 20, 50, 100, 200, 250]
    assert looks_inside(1000, 2500)[:5] == [10, 20, 50, 100, 200]
    assert looks_inside(3, 3) == [1, 2, 3]
    assert looks_inside(1000, 0) == []
