import math

import pytest
import torch

from neurolight.errors import InputError
from neurolight.networks import DSN3D


def test_the_default_has_the_parameters_worked_out_from_the_authors_layers():
    encoder = [(1, 32), (32, 64), (64, 64), (64, 128), (128, 128), (128, 256), (256, 256)]
    main, auxiliary = [(256, 128), (128, 64), (64, 32)], [(64, 32), (128, 64), (64, 32)]
    expected = (
        sum((27 * i + 3) * o for i, o in encoder)
        + sum((64 * i + 1) * o for i, o in main)
        + sum(64 * i * o for i, o in auxiliary)
        + 3 * (32 + 1) * 2
    )
    assert sum(parameter.numel() for parameter in DSN3D().parameters()) == expected == 7_026_662


def test_each_auxiliary_loss_has_its_weight_and_reads_its_own_scale():
    network = DSN3D(width=2, auxiliary_weights=(0.1, 0.7))
    features = [x.detach().requires_grad_() for x in network.encode(torch.randn(2, 1, 8, 8, 8))]
    read = {}
    for weight, logits in network.weighted_logits(features):
        gradients = torch.autograd.grad(logits.sum(), features, allow_unused=True)
        read[weight] = [level for level, g in enumerate(gradients) if g is not None]
    assert read == {1.0: [3], 0.1: [1], 0.7: [2]}


@pytest.mark.parametrize("weights", [(0.2,), (-1, 0.4), (0.2, math.nan)])
def test_bad_auxiliary_weights_are_refused(weights):
    with pytest.raises(InputError, match="auxiliary_weights is"):
        DSN3D(auxiliary_weights=weights)
