import math

import pytest
import torch
from jsonargparse import ArgumentParser
from segmentation_models_pytorch.losses import LovaszLoss
from torch.nn import functional as F

from neurolight.errors import InputError
from neurolight.losses import CrossEntropy, Dice, DiceCrossEntropy, DiceLovasz, Loss, Lovasz

# Every probability is 1/2, and one voxel of four is foreground.
UNSURE = torch.zeros(1, 2, 2, 2), torch.tensor([[[[1, 0], [0, 0]]]])


@pytest.mark.parametrize("foreground_weight", [5.0, 0.01, "balanced"])
def test_cross_entropy_is_torchs_weighted_mean(foreground_weight):
    torch.manual_seed(0)
    logits = torch.randn(2, 2, 3, 4, 5)
    label, ignore = torch.rand(2, 2, 1, 3, 4, 5) < 0.2
    share = label[~ignore].float().mean()
    weights = [share, 1 - share] if foreground_weight == "balanced" else [1, foreground_weight]
    classes = label.long().masked_fill(ignore, -100)[:, 0]
    torch.testing.assert_close(
        CrossEntropy(foreground_weight=foreground_weight)(logits, label, ignore),
        F.cross_entropy(logits, classes, torch.tensor(weights)),
    )


def test_balanced_cross_entropy_without_foreground_is_the_plain_mean():
    logits, label = UNSURE
    loss = CrossEntropy(foreground_weight="balanced")
    assert loss(logits, 0 * label) == pytest.approx(math.log(2))


def test_dice_is_as_worked_out():
    assert Dice()(*UNSURE) == pytest.approx(1 - (2 * 0.5 + 1) / (2 + 1 + 1))


def test_a_config_gives_sigma_times_cross_entropy_plus_dice():
    parser = ArgumentParser(exit_on_error=False)
    parser.add_argument("--loss", type=Loss)
    options = {"cross_entropy_weight": 0.25, "foreground_weight": "balanced"}
    config = {"class_path": "neurolight.losses.DiceCrossEntropy", "init_args": options}
    loss = parser.instantiate(parser.parse_object({"loss": config})).loss
    assert loss(*UNSURE) == pytest.approx(0.25 * math.log(2) + 0.5)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("foreground_weight", 0),
        ("foreground_weight", math.nan),
        ("foreground_weight", "even"),
        ("cross_entropy_weight", -1),
        ("cross_entropy_weight", math.inf),
    ],
)
def test_a_bad_weight_is_named(name, value):
    with pytest.raises(InputError, match=f"{name} is"):
        DiceCrossEntropy(**{name: value})


@pytest.mark.parametrize("share", [0, 0.1, 1])
def test_the_loss_and_its_gradient_are_smps_lovasz_softmax(share):
    torch.manual_seed(0)
    logits = torch.randn(2, 2, 12, 14, requires_grad=True)
    label, ignore = torch.rand(2, 1, 12, 14) < share, torch.rand(2, 1, 12, 14) < 0.2
    ours = Lovasz()(logits, label, ignore)
    target = label.long().masked_fill(ignore, 255)[:, 0]
    theirs = LovaszLoss("multiclass", ignore_index=255)(logits, target)
    torch.testing.assert_close(ours, theirs)
    torch.testing.assert_close(*(torch.autograd.grad(loss, logits) for loss in (ours, theirs)))


def test_for_a_sure_prediction_it_is_one_minus_the_mean_jaccard():
    label = torch.tensor([1, 1, 1, 0, 0, 0, 0, 0]).view(1, 1, 2, 4)
    logits = torch.tensor([1, 1, -1, 1, -1, -1, -1, -1]).view(1, 1, 2, 4) * 50.0
    assert Lovasz()(logits, label) == pytest.approx(1 - (2 / 4 + 4 / 6) / 2)


def test_the_papers_sum_is_nine_tenths_dice():
    torch.manual_seed(0)
    batch = torch.randn(2, 2, 8, 8), torch.rand(2, 1, 8, 8) < 0.3
    assert DiceLovasz()(*batch) == pytest.approx(0.9 * Dice()(*batch) + 0.1 * Lovasz()(*batch))
