"""The contract that every loss keeps. A new one joins by a line in LOSSES."""

import pytest
import torch

from neurolight.errors import InputError
from neurolight.losses import (
    ClDice,
    CrossEntropy,
    Dice,
    DiceCrossEntropy,
    DiceLovasz,
    Lovasz,
    SkeletonRecall,
    foreground_logit,
)

LOSSES = {
    "weighted": CrossEntropy(),
    "balanced": CrossEntropy(foreground_weight="balanced"),
    "dice": Dice(),
    "both": DiceCrossEntropy(),
    "lovasz": Lovasz(),
    "dice-lovasz": DiceLovasz(),
    "cldice": ClDice(),
    "skeleton-recall": SkeletonRecall(base=CrossEntropy()),
}


@pytest.fixture(params=LOSSES)
def loss(request):
    return LOSSES[request.param]


@pytest.fixture(params=[(2, 3, 4, 5), (1, 6, 7)], ids=["3D, two channels", "2D, one channel"])
def batch(request):
    torch.manual_seed(0)
    logits = torch.randn(2, *request.param, requires_grad=True)
    label, ignore = torch.rand(2, 2, 1, *request.param[1:]) < 0.3
    return logits, label, ignore


def test_ignored_voxels_count_as_if_absent(loss, batch):
    logits, label, ignore = batch
    if isinstance(loss, ClDice | SkeletonRecall):
        # These look at neighbours, so none can be cut out.
        changed = logits.where(~ignore, -logits), label ^ ignore
        assert loss(logits, label, ignore) == loss(*changed, ignore)
        return
    kept = [x.transpose(0, 1)[None, :, ~ignore[:, 0]] for x in (logits, label)]
    torch.testing.assert_close(loss(logits, label, ignore), loss(*kept))


def test_exactly_the_ignored_voxels_get_no_gradient(loss, batch):
    logits, label, ignore = batch
    loss(logits, label, ignore).backward()
    assert torch.equal(logits.grad == 0, ignore.expand_as(logits))


def test_a_wholly_ignored_batch_costs_nothing_and_still_has_a_gradient(loss, batch):
    logits, label, ignore = batch
    value = loss(logits, label, torch.ones_like(ignore))
    value.backward()
    assert value == 0
    assert not logits.grad.any()


def test_a_batch_of_no_cubes_costs_nothing(loss, batch):
    value = loss(*(x[:0] for x in batch))
    assert value == 0
    assert value.requires_grad


@pytest.mark.parametrize("only_class", [0, 1])
def test_a_batch_of_one_class_pushes_every_voxel_towards_it(loss, batch, only_class):
    logits, label, _ = batch
    if isinstance(loss, ClDice):  # it also shrinks a false skeleton by filling in round it
        logits = torch.zeros_like(logits).requires_grad_()
    loss(logits, torch.full_like(label, only_class)).backward()
    assert (logits.grad[:, -1].sign() == 1 - 2 * only_class).all()


def test_certainty_costs_nothing_when_right_and_stays_finite_when_wrong(loss, batch):
    _, label, _ = batch
    certain = torch.where(label, 1e4, -1e4)
    assert loss(certain, label) == pytest.approx(0, abs=1e-6)
    assert 0.9 < loss(-certain, label) < float("inf")


def test_the_loss_is_float32_whatever_the_inputs(loss, batch):
    logits, label, ignore = batch
    logits = logits.bfloat16()
    with torch.autocast("cpu"):
        value = loss(logits, label, ignore)
    torch.testing.assert_close(value, loss(logits.float(), label.float(), ignore))


def test_masks_that_would_broadcast_are_refused(loss, batch):
    logits, label, ignore = batch
    with pytest.raises(InputError, match="the label has shape"):
        loss(logits, label[:, 0])
    with pytest.raises(InputError, match="the ignore mask has shape"):
        loss(logits, label, ignore[:1])


def test_the_foreground_logits_sigmoid_is_the_softmax():
    logits = torch.linspace(-3, 3, 36).square().view(2, 2, 3, 3)
    torch.testing.assert_close(foreground_logit(logits).sigmoid(), logits.softmax(1)[:, 1:])


def test_three_classes_are_refused():
    with pytest.raises(InputError, match="1 or 2 output channels"):
        foreground_logit(torch.zeros(1, 3, 4, 4))
