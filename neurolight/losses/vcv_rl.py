"""VCV-RL: voxel-wise cross-volume SimSiam representation learning (Wang et al. 2021)."""

import math
from collections.abc import Sequence
from typing import Literal

import torch
from torch import Tensor, distributed, nn
from torch.nn import functional as F

from neurolight.errors import require_at_least, require_fraction
from neurolight.losses.loss import AuxiliaryLoss, foreground_logit

_HARD_SHARE = {"random": 0.0, "hard": 1.0, "hybrid": 0.5}


class VoxelSimilarity(AuxiliaryLoss):
    """Draws together the features of voxels of one class, across the cubes of a batch.

    The features are the bottleneck's, called `code`, up-sampled to the size of the label.

    Args:
        anchors: The paper's N: pairs of voxels for each class.
        sampling: Anchors come from the whole class (`random`), from its misclassified voxels
            (`hard`), or half from each (`hybrid`).
        descriptor: The class's mean feature, over all its voxels (`relaxed`) or over the correctly
            classified ones (`strict`).
        descriptor_share: The share of anchors that is paired with the descriptor, not a voxel.
        momentum: Whether a descriptor remembers earlier batches, less and less along a cosine.
        weight: The factor on this loss.
        width: Of the projector. The predictor's hidden layer has a quarter of it.

    Attributes:
        descriptors: Those of background and foreground, (2, C).
        described: Whether each has been computed from any voxel yet, (2,).
    """

    descriptors: Tensor
    described: Tensor

    def __init__(
        self,
        *,
        anchors: int = 512,
        sampling: Literal["random", "hard", "hybrid"] = "hybrid",
        descriptor: Literal["none", "relaxed", "strict"] = "strict",
        descriptor_share: float = 0.5,
        momentum: bool = True,
        weight: float = 1.0,
        width: int = 512,
    ) -> None:
        super().__init__()
        require_at_least(1, "model.auxiliary", anchors=anchors)
        require_at_least(4, "model.auxiliary", width=width)
        require_at_least(0, "model.auxiliary", weight=weight)
        require_fraction("model.auxiliary", descriptor_share=descriptor_share)
        self.anchors, self.sampling, self.momentum = anchors, sampling, momentum
        self.descriptor, self.descriptor_share = descriptor, descriptor_share
        self.weight, self.width = weight, width

    def attach(self, code_channels: int) -> None:
        width, narrow = self.width, self.width // 4
        self.projector = nn.Sequential(
            *_layer(code_channels, width),
            nn.ReLU(inplace=True),
            *_layer(width, width),
            nn.ReLU(inplace=True),
            *_layer(width, width),
        )
        self.predictor = nn.Sequential(
            *_layer(width, narrow), nn.ReLU(inplace=True), nn.Linear(narrow, width)
        )
        self.register_buffer("descriptors", torch.zeros(2, code_channels))
        self.register_buffer("described", torch.zeros(2, dtype=torch.bool))

    def forward(
        self,
        code: Tensor,
        logits: Tensor,
        label: Tensor,
        ignore: Tensor | None = None,
        *,
        progress: float = 0.0,
    ) -> Tensor:
        label = label[:, 0].bool()
        pools = torch.stack([~label, label])
        if ignore is not None:
            pools &= ~ignore[:, 0].bool()
        wrong = (foreground_logit(logits.detach())[:, 0] > 0) != label
        with torch.autocast(code.device.type, enabled=False):
            code = code.float()
            if self.descriptor != "none":
                members = pools & ~wrong if self.descriptor == "strict" else pools
                self._update_descriptors(code.detach(), members, progress)
            pairs = self._pairs(code, pools, wrong)
        # An empty pool runs through the layers too and weighs nothing, so that every rank makes
        # the same collective calls and has a gradient for every parameter.
        present = pools.flatten(1).any(dim=1)
        projected = self.projector(pairs.flatten(0, 2))
        predicted = self.predictor(projected).float().view(2, 2, self.anchors, -1)
        targets = F.normalize(projected.detach().float())
        dots = (predicted * targets.view_as(predicted).flip(1)).sum(dim=-1)
        cosines = dots / predicted.norm(dim=-1).clamp(min=1e-12)
        loss = (present * (1 - cosines).mean(dim=(1, 2)) / 2).sum()
        spread = (1 - targets.mean(dim=0).square().sum()).clamp(min=0).sqrt()
        self.figures = {"similarity_loss": loss.detach(), "embedding_spread": spread}
        return self.weight * loss

    def _update_descriptors(self, features: Tensor, members: Tensor, progress: float) -> None:
        """Move each descriptor towards the mean feature of its `members` on all ranks."""
        counts = members.flatten(1).count_nonzero(dim=1)[:, None]
        totals = torch.cat([sum_of_features(features, members), counts], dim=1)
        if distributed.is_available() and distributed.is_initialized():
            distributed.all_reduce(totals)
        means, has_members = totals[:, :-1] / totals[:, -1:].clamp(min=1), totals[:, -1] > 0
        alpha = (math.cos(math.pi * progress) + 1) / 2 if self.momentum else 0.0
        kept = torch.where(has_members, alpha * self.described, 1.0)[:, None]
        self.descriptors.copy_(kept * self.descriptors + (1 - kept) * means)
        self.described |= has_members

    def _pairs(self, features: Tensor, pools: Tensor, wrong: Tensor) -> Tensor:
        """For each class the features of its anchors and of their partners, (2, 2, anchors, C)."""
        voxels = torch.cat([self._draw(pool, wrong) for pool in pools])
        sampled = features_at(features, pools.shape[2:], voxels).view(2, 2, self.anchors, -1)
        draws = torch.rand(2, 2, self.anchors, device=features.device)
        use_descriptor = draws < self.descriptor_share
        use_descriptor[:, 0] = False
        use_descriptor &= self.described[:, None, None]
        return torch.where(use_descriptor[..., None], self.descriptors[:, None, None], sampled)

    def _draw(self, pool: Tensor, wrong: Tensor) -> Tensor:
        """Anchors, then as many partners. They are drawn with replacement, so a few suffice."""
        voxels, hard = (mask.flatten().nonzero()[:, 0] for mask in (pool, pool & wrong))
        if not len(voxels):
            return voxels.new_zeros(2 * self.anchors)
        drawn = voxels[torch.randint(len(voxels), (2 * self.anchors,))]
        if len(hard):
            count = round(_HARD_SHARE[self.sampling] * self.anchors)
            drawn[:count] = hard[torch.randint(len(hard), (count,))]
        return drawn


def _layer(in_features: int, out_features: int) -> tuple[nn.Module, nn.Module]:
    return nn.Linear(in_features, out_features, bias=False), nn.BatchNorm1d(out_features)


def features_at(features: Tensor, size: Sequence[int], voxels: Tensor) -> Tensor:
    """The up-sampled features at some voxels, (M, C).

    This and the next function equal `F.interpolate(features, size, mode="trilinear")`, or bilinear,
    followed by indexing or a sum. For the U-Net, that tensor would be 128 times the batch.

    Args:
        features: (N, C, *coarser space).
        voxels: Indices into a flattened (N, *size), (M,).
    """
    cubes, *places = torch.unravel_index(voxels, (len(features), *size))
    rows, weights = cubes[:, None], features.new_ones(len(voxels), 1)
    for place, coarse, fine in zip(places, features.shape[2:], size, strict=True):
        shares, cells = _interpolation(coarse, fine, features)[place].topk(min(coarse, 2))
        rows = (rows[:, :, None] * coarse + cells[:, None]).flatten(1)
        weights = (weights[:, :, None] * shares[:, None]).flatten(1)
    table = features.movedim(1, -1).flatten(0, -2)
    return F.embedding_bag(rows, table, per_sample_weights=weights, mode="sum")


def sum_of_features(features: Tensor, masks: Tensor) -> Tensor:
    """The sum of the up-sampled features over each of K masks, (K, C).

    Up-sampling is linear, so its transpose pools the masks down instead.

    Args:
        masks: (K, N, *size).
    """
    pooled = masks.to(features.dtype)
    for coarse in reversed(features.shape[2:]):
        pooled = (pooled @ _interpolation(coarse, pooled.shape[-1], features)).movedim(-1, 2)
    return torch.einsum("knv,ncv->kc", pooled.flatten(2), features.flatten(2))


def _interpolation(coarse: int, fine: int, like: Tensor) -> Tensor:
    """The matrix of linear interpolation along one axis, (fine, coarse)."""
    identity = torch.eye(coarse, dtype=like.dtype, device=like.device)
    return F.interpolate(identity[None], fine, mode="linear")[0].T
