import pytest
import torch
from segmentation_models_pytorch.losses import LovaszLoss

from neurolight.losses import Dice, DiceLovasz, Lovasz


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


def test_for_a_sure_prediction_it_is_one_less_the_mean_jaccard():
    label = torch.tensor([1, 1, 1, 0, 0, 0, 0, 0]).view(1, 1, 2, 4)
    logits = torch.tensor([1, 1, -1, 1, -1, -1, -1, -1]).view(1, 1, 2, 4) * 50.0
    assert Lovasz()(logits, label) == pytest.approx(1 - (2 / 4 + 4 / 6) / 2)


def test_the_papers_sum_is_nine_tenths_dice():
    torch.manual_seed(0)
    batch = torch.randn(2, 2, 8, 8), torch.rand(2, 1, 8, 8) < 0.3
    assert DiceLovasz()(*batch) == pytest.approx(0.9 * Dice()(*batch) + 0.1 * Lovasz()(*batch))
