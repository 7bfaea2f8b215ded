"""Weighted cross-entropy, Dice, Lovász-softmax, and the sums of two of them."""

import math
from typing import Literal

import torch
from torch import Tensor
from torch.nn import functional as F

from neurolight.errors import InputError, require_at_least, require_fraction
from neurolight.losses.loss import Loss


class CrossEntropy(Loss):
    """The weighted mean of the voxels' cross-entropies (Li and Shen 2022).

    Args:
        foreground_weight: What a foreground voxel weighs, against 1 for background. With
            `balanced`, each class present in the batch weighs the same in all (Huang et al. 2020).
    """

    def __init__(self, *, foreground_weight: float | Literal["balanced"] = 5.0) -> None:
        super().__init__()
        if foreground_weight != "balanced" and (
            isinstance(foreground_weight, str) or not 0 < foreground_weight < math.inf
        ):
            raise InputError(
                f"foreground_weight is {foreground_weight!r}; "
                "give a finite number above 0, or 'balanced'"
            )
        self.foreground_weight = foreground_weight

    def compute(self, logit: Tensor, label: Tensor, counted: Tensor) -> Tensor:
        background = counted - label
        if self.foreground_weight == "balanced":
            # Proportional to the weights f and 1 - f, but still defined when f is 0 or 1.
            weight = _normalised(background) + _normalised(label)
        else:
            weight = background + self.foreground_weight * label
        return F.binary_cross_entropy_with_logits(
            logit, label, _normalised(weight), reduction="sum"
        )


class Dice(Loss):
    """One minus the foreground's soft Dice coefficient, with sums over the whole batch."""

    def compute(self, logit: Tensor, label: Tensor, counted: Tensor) -> Tensor:
        probability = logit.sigmoid() * counted
        overlap = (probability * label).sum()
        return 1 - (2 * overlap + 1) / (probability.sum() + label.sum() + 1)


class DiceCrossEntropy(Loss):
    """`cross_entropy_weight` times the cross-entropy, plus Dice.

    Args:
        cross_entropy_weight: The sigma of DDeep3M+ and Huang et al. 2020.
        foreground_weight: As in `CrossEntropy`.
    """

    def __init__(
        self,
        *,
        cross_entropy_weight: float = 1.0,
        foreground_weight: float | Literal["balanced"] = 1.0,
    ) -> None:
        super().__init__()
        require_at_least(0, "model.loss", cross_entropy_weight=cross_entropy_weight)
        self.cross_entropy_weight = cross_entropy_weight
        self.cross_entropy = CrossEntropy(foreground_weight=foreground_weight)
        self.dice = Dice()

    def compute(self, logit: Tensor, label: Tensor, counted: Tensor) -> Tensor:
        cross_entropy = self.cross_entropy.compute(logit, label, counted)
        return self.cross_entropy_weight * cross_entropy + self.dice.compute(logit, label, counted)


def _normalised(weight: Tensor) -> Tensor:
    """Weights scaled to sum to 1; all zero, they stay so."""
    total = weight.sum()
    return weight / torch.where(total > 0, total, 1)


class Lovasz(Loss):
    """A convex extension of one minus the Jaccard index, over the batch (Berman et al. 2018).

    It is the mean over the classes that the batch holds, background included.
    """

    def compute(self, logit: Tensor, label: Tensor, counted: Tensor) -> Tensor:
        # With two classes, a voxel's error is the same for both, so one sorting serves.
        errors, order = ((logit.sigmoid() - label).abs() * counted).flatten().sort(descending=True)
        foreground, counted = label.flatten()[order], counted.flatten()[order]
        classes = torch.stack([counted - foreground, foreground]).long()
        sizes, missed = classes.sum(dim=1, keepdim=True), classes.cumsum(dim=1)
        unions = sizes + missed.flip(0)
        # How much each error adds to the Jaccard loss. Differences of it would drown in rounding.
        others = classes.flip(0) * (sizes - missed) / (unions - 1).clamp(min=1)
        rises = (classes + others) / unions.clamp(min=1)
        present = sizes > 0
        return errors @ ((rises * present).sum(dim=0) / present.sum().clamp(min=1))


class DiceLovasz(Loss):
    """Dice and the Lovász loss, with weights that sum to 1.

    Args:
        lovasz_weight: The phi of the PSPNet paper (Nourollah et al.).
    """

    def __init__(self, *, lovasz_weight: float = 0.1) -> None:
        super().__init__()
        require_fraction("model.loss", lovasz_weight=lovasz_weight)
        self.lovasz_weight = lovasz_weight
        self.dice, self.lovasz = Dice(), Lovasz()

    def compute(self, logit: Tensor, label: Tensor, counted: Tensor) -> Tensor:
        dice, lovasz = (loss.compute(logit, label, counted) for loss in (self.dice, self.lovasz))
        return dice.lerp(lovasz, self.lovasz_weight)
