"""Parts of a linearly up-sampled code, without ever making the whole of it.

Both functions equal `F.interpolate(code, size, mode="trilinear")`, or bilinear, followed by
indexing or a sum. For the U-Net's code that tensor would be 128 times the batch of images.
"""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional as F


def codes_at(code: Tensor, size: Sequence[int], voxels: Tensor) -> Tensor:
    """The up-sampled code at some voxels, (M, C).

    Args:
        code: (N, C, *coarser space).
        voxels: Indices into a flattened (N, *size), (M,).
    """
    cubes, *places = torch.unravel_index(voxels, (len(code), *size))
    rows, weights = cubes[:, None], code.new_ones(len(voxels), 1)
    for place, coarse, fine in zip(places, code.shape[2:], size, strict=True):
        shares, cells = _stretch(coarse, fine, code)[place].topk(min(coarse, 2))
        rows = (rows[:, :, None] * coarse + cells[:, None]).flatten(1)
        weights = (weights[:, :, None] * shares[:, None]).flatten(1)
    table = code.movedim(1, -1).flatten(0, -2)
    return F.embedding_bag(rows, table, per_sample_weights=weights, mode="sum")


def sum_of_codes(code: Tensor, masks: Tensor) -> Tensor:
    """The sum of the up-sampled code over each of K masks, (K, C).

    Up-sampling is linear, so its transpose pools the masks down instead.

    Args:
        masks: (K, N, *size).
    """
    pooled = masks.to(code.dtype)
    for coarse in reversed(code.shape[2:]):
        pooled = (pooled @ _stretch(coarse, pooled.shape[-1], code)).movedim(-1, 2)
    return torch.einsum("knv,ncv->kc", pooled.flatten(2), code.flatten(2))


def _stretch(coarse: int, fine: int, like: Tensor) -> Tensor:
    """The matrix of linear interpolation along one axis, (fine, coarse)."""
    identity = torch.eye(coarse, dtype=like.dtype, device=like.device)
    return F.interpolate(identity[None], fine, mode="linear")[0].T
