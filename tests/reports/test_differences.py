import numpy as np
import pytest
from scipy.stats import ttest_ind, ttest_rel

from neurolight import InputError
from neurolight.reports.differences import is_clear, paired_difference
from neurolight.reports.estimates import estimate


def test_the_interval_is_that_of_scipys_paired_test_on_the_shared_seeds():
    found = paired_difference({0: 0.9, 1: 0.7, 2: 0.85, 7: 0.1}, {2: 0.8, 1: 0.68, 0: 0.83})
    expected = ttest_rel([0.9, 0.7, 0.85], [0.83, 0.68, 0.8]).confidence_interval()
    assert found.interval == pytest.approx(expected)


@pytest.mark.parametrize("seeds", [2, 3, 5])
def test_on_simulated_scores_the_intervals_cover_95_percent(seeds):
    rng = np.random.default_rng(0)
    luck, noise = rng.normal(0, 0.02, (4000, 1, seeds)), rng.normal(0, 0.01, (4000, 2, seeds))
    covered = []
    for ours, base in (luck + noise + [[0.85], [0.8]]).tolist():
        mean, difference = (
            estimate(ours),
            paired_difference(*(dict(enumerate(s)) for s in (ours, base))),
        )
        covered.append(
            [abs(e.mean - true) <= e.margin for e, true in ((mean, 0.85), (difference, 0.05))]
        )
    assert np.mean(covered, axis=0) == pytest.approx([0.95, 0.95], abs=0.012)


def test_without_shared_seeds_the_interval_is_welchs_and_one_seed_has_none():
    found = paired_difference({0: 0.9, 1: 0.7, 2: 0.85}, {5: 0.1, 6: 0.15})
    expected = ttest_ind([0.9, 0.7, 0.85], [0.1, 0.15], equal_var=False).confidence_interval()
    assert found.interval == pytest.approx(expected)
    assert not is_clear(paired_difference({0: 0.9}, {0: 0.1, 2: 0.1}))


def test_pairing_finds_a_small_steady_gain_and_marks_an_unsteady_one(add_run, rows, printed):
    for seed, (base, lucky) in enumerate([(0.70, 0.90), (0.80, 0.75), (0.90, 0.91)]):
        add_run("base", base, seed=seed)
        add_run("steady", base + 0.01 + seed / 1000, seed=seed)
        add_run("lucky", lucky, seed=seed)
    lucky, steady, base = (row.difference for row in rows(baseline="base"))
    assert (is_clear(lucky), is_clear(steady), base) == (False, True, None)
    assert steady.mean == pytest.approx(0.011)
    assert "+0.053 ≈" in printed(), "base is the best on val, and so the default baseline"
    with pytest.raises(InputError, match="did you mean 'base'"):
        rows(baseline="bsae")


def test_a_baseline_without_parameters_pairs_with_every_seed(add_run, rows):
    add_run("otsu", 0.5, parameters=0)
    for seed, f1 in enumerate([0.90, 0.92]):
        add_run("net", f1, seed=seed)
    assert rows(baseline="otsu")[0].difference.interval == pytest.approx([0.283, 0.537], abs=1e-3)
    assert rows(baseline="net")[1].difference.interval == pytest.approx([-0.537, -0.283], abs=1e-3)
