import pytest
import torch
from torch.nn import functional as F

from neurolight.losses.upsampling import codes_at, sum_of_codes

pytestmark = pytest.mark.parametrize(
    ("coarse", "size"),
    [
        ((2, 3, 4), (16, 24, 32)),
        ((1, 2, 3), (16, 32, 48)),
        ((5, 2, 2), (5, 32, 32)),
        ((3, 4), (7, 9)),
    ],
)


def code_and_its_upsampling(coarse, size):
    torch.manual_seed(0)
    code = torch.randn(3, 6, *coarse, dtype=torch.float64, requires_grad=True)
    whole = F.interpolate(code, size, mode="trilinear" if len(size) == 3 else "bilinear")
    return code, whole.movedim(1, -1)


def test_codes_at_voxels_and_their_gradients_equal_the_plain_way(coarse, size):
    code, whole = code_and_its_upsampling(coarse, size)
    table = whole.flatten(0, -2)
    voxels = torch.cat([torch.randint(len(table), (200,)), torch.tensor([0, len(table) - 1])])
    ours, plain = codes_at(code, size, voxels), table[voxels]
    torch.testing.assert_close(ours, plain)
    torch.testing.assert_close(*(torch.autograd.grad(x.sin().sum(), code) for x in (ours, plain)))


def test_sums_over_masks_equal_the_plain_way(coarse, size):
    code, whole = code_and_its_upsampling(coarse, size)
    masks = torch.rand(2, 3, *size) < 0.3
    plain = torch.stack([whole[mask].sum(dim=0) for mask in masks])
    torch.testing.assert_close(sum_of_codes(code, masks), plain)
