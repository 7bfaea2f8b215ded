import numpy as np
import pytest
from scipy.stats import pearsonr

from neurolight.metrics import MorphometryMetric, TreeMetric
from neurolight.morphology import Tree, score_trees


def line(y):
    return Tree.from_nodes([(0, y, 0), (0, y, 40)], [-1, 0])


def test_an_empty_prediction_is_counted_and_stays_in_the_means():
    metric = TreeMetric()
    for traced in (line(1), Tree.empty(), Tree.empty()):
        metric.update(traced, line(0))
    means = metric.compute()
    assert means["empty_predictions"] == 2
    assert means["skeleton_f1"] == pytest.approx(1 / 3)
    assert means["esa"] == pytest.approx((1 + 2 * score_trees(line(0), Tree.empty()).esa) / 3)


@pytest.mark.parametrize(("tolerance", "f1"), [(6, 1), (3, 0)])
def test_the_tolerance_decides_what_is_found(tolerance, f1):
    assert TreeMetric(tolerance=tolerance)(line(4), line(0))["skeleton_f1"] == f1


def test_a_tree_that_joins_two_neurons_pays_in_merges_and_run_length_but_not_in_f1():
    points = [(0, 0), (0, 50), (10, 50), (10, 0)]
    gold, joined = Tree.from_nodes(points, [-1, 0, -1, 2]), Tree.from_nodes(points, [-1, 0, 1, 2])
    scores = TreeMetric()(joined, gold)
    assert (scores["skeleton_f1"], scores["merges"], scores["erl"]) == (1, 1, 0)


def straight(length):
    return Tree.from_nodes([(5, 0), (5, length)], [-1, 0])


def scored(traced, gold):
    metric = MorphometryMetric()
    for pair in zip(traced, gold, strict=True):
        metric.update(*map(straight, pair))
    return metric.compute()


def test_a_bias_lowers_r2_about_the_identity_line_but_not_pearsons():
    scores = scored([20, 30, 40], [10, 20, 30])
    assert scores["length_r2"] == pytest.approx(1 - 300 / 200)
    assert scores["length_pearson_r2"] == pytest.approx(1)


def test_pearsons_r2_is_scipys():
    traced, gold = np.random.default_rng(0).uniform(10, 99, (2, 9))
    expected = pearsonr(traced, gold).statistic ** 2
    assert scored(traced, gold)["length_pearson_r2"] == pytest.approx(expected, abs=1e-5)


def test_no_r2_is_given_where_it_means_nothing_and_none_is_nan():
    assert scored([10, 20], [10, 20]) == scored([10, 20, 30], [20, 20, 20]) == {}
    assert scored([0, 0, 0], [10, 20, 30]) == {"length_r2": -6, "length_pearson_r2": 0}


def test_what_is_ignored_is_not_measured():
    fork = Tree.from_nodes([(5, 0), (5, 80), (0, 90), (9, 90)], [-1, 0, 1, 1])
    ignore = np.zeros((10, 100), bool)
    metric = MorphometryMetric()
    metric.update(fork, fork, ignore=ignore, number=0)
    ignore[:, 51:] = True
    metric.update(fork, fork, ignore=ignore, number=1)
    whole, cut = metric.per_volume().values()
    assert (whole["branch_points"], cut["branch_points"]) == (1, 0)
    assert cut["length"] == cut["gold_length"] == pytest.approx(50)


def test_a_volume_with_no_gold_has_no_ratio_of_lengths():
    metric = TreeMetric()
    metric.update(straight(30), straight(20))
    metric.update(straight(30), Tree.empty())
    assert (metric.compute()["length_ratio"], metric.compute()["matched_f1"]) == pytest.approx(
        (1.5, 0.4)
    )
