import numpy as np
import pytest
from scipy.special import expit

from neurolight.methods.evaluation.thresholds import (
    VoxelCurve,
    search_threshold,
)
from neurolight.metrics import score_masks

LABEL = np.arange(20_000) < 500
LOGITS = np.random.default_rng(0).normal(3.0 * LABEL - 2, 1)


def chosen_mask(probability, score=None, *, volumes=12):
    probability = probability.astype(np.float32)
    curve = VoxelCurve.of(probability, LABEL, None)
    scorer = score and (lambda threshold: score(probability > threshold))
    return probability > search_threshold(curve, scorer, volumes=volumes, thorough=True)


def near(size):
    """A score of masks that peaks at one size."""
    return lambda mask: 1 / (1 + np.log(mask.sum() / size) ** 2)


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1, -20), (1, 7), (0.1, 2), (3, -4)])
@pytest.mark.parametrize("size", [40, 500, 3000])
def test_the_best_mask_is_found_however_the_logits_are_shifted_and_scaled(scale, shift, size):
    mask = chosen_mask(expit(scale * LOGITS + shift), near(size))
    assert mask.sum() == pytest.approx(size, rel=0.15)


def test_with_no_score_of_trees_the_voxel_f1_is_the_best_that_any_threshold_gives():
    ranked = LABEL[np.argsort(-LOGITS)]
    best = (2 * ranked.cumsum() / (np.arange(len(LABEL)) + 1 + LABEL.sum())).max()
    found = score_masks(LABEL[None], chosen_mask(expit(LOGITS - 9))[None])["voxel_f1"]
    assert found == pytest.approx(best, abs=0.003)


def test_ignored_voxels_have_no_say():
    ignore = np.arange(len(LABEL)) >= 15_000
    quiet, loud = (np.where(ignore, value, expit(LOGITS)) for value in (0, 0.9))
    curves = (VoxelCurve.of(probability, LABEL, ignore) for probability in (quiet, loud))
    assert len({search_threshold(c, None, volumes=1, thorough=True) for c in curves}) == 1


@pytest.mark.parametrize("probability", [1.0 * LABEL, 0.0 * LABEL, 0.3 + 0.0 * LABEL])
def test_a_mask_or_a_blank_keeps_the_threshold_of_a_half(probability):
    curve = VoxelCurve.of(probability.astype(np.float32), LABEL, None)
    assert search_threshold(curve, lambda _: 0.5, volumes=1, thorough=True) == 0.5


def test_on_few_volumes_a_slight_gain_does_not_buy_a_smaller_mask():
    def slight(mask):
        return 0.9 + 0.004 * near(100)(mask)

    few, many = (chosen_mask(expit(LOGITS), slight, volumes=n).sum() for n in (4, 5))
    assert few >= chosen_mask(expit(LOGITS)).sum() > 2 * many
