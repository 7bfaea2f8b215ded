"""Losses that weigh a thin neurite's centreline as much as a thick one's. Each adds to another."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn import functional as F

from neurolight.errors import require_at_least
from neurolight.losses.loss import Loss
from neurolight.losses.segmentation import DiceCrossEntropy


class _CentrelineLoss(Loss):
    def __init__(self, *, base: Loss | None = None, weight: float = 1.0, depth: int = 3) -> None:
        super().__init__()
        require_at_least(0, "model.loss", weight=weight)
        require_at_least(1, "model.loss", depth=depth)
        self.base = DiceCrossEntropy() if base is None else base
        self.weight, self.depth = weight, depth


class ClDice(_CentrelineLoss):
    """`base`, plus `weight` times one minus the soft centreline Dice (Shit et al. 2021).

    Args:
        base: By default, Dice plus cross-entropy.
        depth: The greatest radius, in voxels, at which a structure still has a skeleton.
    """

    def compute(self, logit: Tensor, label: Tensor, counted: Tensor) -> Tensor:
        probability = logit.sigmoid() * counted
        precision = _covered(soft_skeleton(probability, self.depth), label)
        recall = _covered(soft_skeleton(label, self.depth), probability)
        cl_dice = 2 * precision * recall / (precision + recall)
        return self.base.compute(logit, label, counted) + self.weight * (1 - cl_dice)


class SkeletonRecall(_CentrelineLoss):
    """`base`, plus `weight` times the missed share of the label's core (Kirchhoff et al. 2024).

    The core is the part of the label within a voxel of its skeleton.

    Args:
        base: By default, Dice plus cross-entropy.
        depth: The greatest radius, in voxels, at which a structure still has a skeleton.
    """

    def compute(self, logit: Tensor, label: Tensor, counted: Tensor) -> Tensor:
        if not self.weight:
            return self.base.compute(logit, label, counted)
        core = _dilate(soft_skeleton(label, self.depth)) * label
        missed = 1 - _covered(core, logit.sigmoid())
        return self.base.compute(logit, label, counted) + self.weight * missed


def soft_skeleton(x: Tensor, depth: int) -> Tensor:
    """What an opening removes from each of `depth` + 1 erosions of (N, 1, *space).

    It is MONAI's `soft_skel`, by shifts in place of pooling.
    """
    skeleton = torch.zeros_like(x)
    for _ in range(depth + 1):
        eroded = _erode(x)
        skeleton = skeleton + (1 - skeleton) * (x - _dilate(eroded)).relu()
        x = eroded
    return skeleton


def _covered(skeleton: Tensor, cover: Tensor) -> Tensor:
    return ((skeleton * cover).sum() + 1) / (skeleton.sum() + 1)


def _erode(x: Tensor) -> Tensor:
    """By a cross."""
    least = x
    for axis in range(2, x.ndim):
        least = torch.minimum(least, _of_neighbours(torch.minimum, x, axis, beyond=1.0))
    return least


def _dilate(x: Tensor) -> Tensor:
    """By a cube."""
    for axis in range(2, x.ndim):
        x = torch.maximum(x, _of_neighbours(torch.maximum, x, axis, beyond=0.0))
    return x


def _of_neighbours(
    choose: Callable[[Tensor, Tensor], Tensor], x: Tensor, axis: int, *, beyond: float
) -> Tensor:
    padded = F.pad(x, (0, 0) * (x.ndim - 1 - axis) + (1, 1), value=beyond)
    return choose(padded.narrow(axis, 0, x.shape[axis]), padded.narrow(axis, 2, x.shape[axis]))
