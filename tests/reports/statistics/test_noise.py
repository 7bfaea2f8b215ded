import numpy as np
import pytest

from neurolight.reports.statistics.noise import agreement_without, means_without
from neurolight.scores import score_agreement

GROUPS = np.array([1, 0, 2, 1, 3, 0])


def test_a_mean_is_of_the_other_groups_volumes_that_have_the_score():
    values = np.array([[1, 2, 3, 4, 5, np.nan]])
    assert means_without(values, GROUPS)[0] == pytest.approx([13 / 4, 10 / 3, 3, 2.5])


@pytest.mark.parametrize("key", ["length_r2", "length_pearson_r2"])
@pytest.mark.parametrize("traced", [[90, 260, 310, 350, 700, 20], [0] * 6])
def test_an_agreement_is_that_which_a_run_would_score_on_the_other_groups(key, traced):
    gold = [100, 200, 300, 400, 800, 50]
    volumes = [
        {"length": ours, "gold_length": true, "branch_points": 0, "gold_branch_points": 0}
        for ours, true in zip(traced, gold, strict=True)
    ]
    expected = [score_agreement(np.array(volumes)[out != GROUPS])[key] for out in range(4)]
    found = agreement_without(*np.array([[traced], [gold]], float), GROUPS, pearson="pea" in key)
    assert found[0] == pytest.approx(expected)
