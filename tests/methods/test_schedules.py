import pytest
import torch
from torch.optim import lr_scheduler

from neurolight.methods import Cosine, Polynomial


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (Polynomial(power=0.9), lambda optimizer: lr_scheduler.PolynomialLR(optimizer, 20, 0.9)),
        (Cosine(), lambda optimizer: lr_scheduler.CosineAnnealingLR(optimizer, 20)),
    ],
)
def test_a_decay_agrees_with_torch(ours, theirs):
    optimizer = torch.optim.SGD([torch.zeros(1, requires_grad=True)], lr=1)
    scheduler = theirs(optimizer)
    for step in range(20):
        assert ours.factor(step, 20) == pytest.approx(scheduler.get_last_lr()[0])
        optimizer.step()
        scheduler.step()


def test_the_warm_up_rises_to_the_full_rate():
    assert [Cosine(warmup=0.2).factor(step, 20) for step in range(5)] == [0.25, 0.5, 0.75, 1, 1]
