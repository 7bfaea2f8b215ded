import numpy as np
import pytest
import torch
from torchmetrics import functional as oracle

from neurolight import InputError
from neurolight.metrics import VoxelMetric, score_masks

NOTHING = np.zeros((5, 9, 44), bool)


def bar(start, stop, half_width=0):
    mask = NOTHING.copy()
    mask[2, 4 - half_width : 5 + half_width, start:stop] = True
    return mask


def test_scores_agree_with_torchmetrics_under_an_ignore_mask():
    gold, test, ignore = np.random.default_rng(0).random((3, 6, 20, 20)) < 0.3
    scores = score_masks(gold, test, ignore=ignore)
    pair = torch.tensor(test[~ignore]).long(), torch.tensor(gold[~ignore]).long()
    ious = oracle.jaccard_index(*pair, task="multiclass", num_classes=2, average="none")
    expected = {
        "voxel_precision": oracle.precision(*pair, task="binary"),
        "voxel_recall": oracle.recall(*pair, task="binary"),
        "voxel_f1": oracle.f1_score(*pair, task="binary"),
        "jaccard": ious[1],
        "iou_background": ious[0],
        "iou_foreground": ious[1],
        "miou": ious.mean(),
    }
    for name, value in expected.items():
        assert scores[name] == pytest.approx(float(value)), name


def test_cldice_counts_length_and_not_width():
    assert score_masks(bar(0, 40), bar(0, 20))["cldice"] == pytest.approx(2 / 3)
    wide = score_masks(bar(0, 40), bar(0, 40, half_width=1))
    assert wide["voxel_f1"] == 0.5
    assert wide["cldice"] > 0.95


def test_two_empty_masks_score_one_and_one_empty_mask_zero():
    assert set(score_masks(NOTHING, NOTHING).values()) == {1}
    for pair in ((NOTHING, bar(0, 9)), (bar(0, 9), NOTHING)):
        scores = score_masks(*pair)
        assert {scores[k] for k in ("voxel_precision", "voxel_recall", "jaccard", "cldice")} == {0}


def test_a_volume_scored_twice_counts_once_in_the_mean():
    metric = VoxelMetric()
    for number, test in ((1, NOTHING), (0, bar(0, 40)), (1, NOTHING)):
        metric.update(torch.from_numpy(test), bar(0, 40), number=number)
    assert metric.compute()["voxel_f1"] == 0.5
    assert {n: scores["voxel_f1"] for n, scores in metric.per_volume().items()} == {0: 1, 1: 0}


def test_probabilities_are_not_taken_for_a_mask():
    with pytest.raises(InputError, match="threshold"):
        VoxelMetric().update(bar(0, 9) * 0.3, bar(0, 9))
