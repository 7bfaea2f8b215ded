import numpy as np
import pytest
from scipy import stats

from neurolight.reports.statistics.estimates import Estimate, estimate


@pytest.mark.parametrize("n", [2, 3, 10])
def test_the_interval_is_that_of_scipys_t_test(n):
    values = np.random.default_rng(n).normal(0.9, 0.02, n).tolist()
    expected = stats.ttest_1samp(values, 0).confidence_interval(0.95)
    assert estimate(values).interval == pytest.approx(tuple(expected))


def test_intervals_of_three_simulated_seeds_cover_the_true_mean_19_times_in_20():
    samples = np.random.default_rng(0).normal(0.9, 0.02, (5000, 3)).tolist()
    intervals = [estimate(values).interval for values in samples]
    assert np.mean([low <= 0.9 <= high for low, high in intervals]) == pytest.approx(0.95, abs=0.01)


def test_one_seed_has_no_interval():
    assert estimate([0.7]).interval is None


def test_an_interval_stops_at_the_scores_bounds():
    found = Estimate(0.9, 0.25, 3, bounds=(0, 1))
    assert (found.interval, found.symmetric) == (pytest.approx((0.65, 1)), False)
