import pytest

from neurolight.reports import build_leaderboard
from neurolight.reports.axis import Axis, choose_axis


@pytest.mark.parametrize(
    ("metric", "seeds", "ends"),
    [
        ("skeleton_f1", [0.50, 0.52], (0.3, 0.7)),  # 0.51 +- 0.127
        ("skeleton_f1", [0.2, 0.9], (0, 1)),
        ("skeleton_f1", [0.7], (0, 1)),
        ("esa", [1.0, 3.0], (0, 15)),  # 2 +- 12.7
        ("esa", [0.0], (0, 1)),
    ],
)
def test_the_axis_holds_the_interval_within_the_scores_reach(add_run, runs, metric, seeds, ends):
    for seed, value in enumerate(seeds):
        add_run("a", seed=seed, test={metric: value})
    axis = choose_axis(build_leaderboard([runs], metric=metric).rankings[0])
    assert (axis.low, axis.high) == pytest.approx(ends)


def test_a_value_beyond_the_axis_is_placed_at_its_end():
    assert [Axis(0.6, 1.0).place(value) for value in (0.1, 0.7, 1.3)] == [0, 25, 100]


def test_a_row_that_traced_nothing_does_not_squeeze_the_others(add_run, runs):
    empty = [{"id": "a", "split": "test", "scores": {"empty_predictions": 1}}]
    add_run("nothing", 0.0, volumes=empty)
    assert choose_axis(build_leaderboard([runs]).rankings[0]) == Axis(0, 1)
    add_run("good", 0.955)
    add_run("better", 0.985)
    axis = choose_axis(build_leaderboard([runs]).rankings[0])
    assert (axis.low, axis.high) == pytest.approx((0.95, 0.99))
    assert not axis.holds(0)
