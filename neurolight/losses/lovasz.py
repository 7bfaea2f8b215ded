"""The Lovász-softmax loss (Berman et al. 2018), and its sum with Dice (Nourollah et al.)."""

import torch
from torch import Tensor

from neurolight.errors import require_fraction
from neurolight.losses.loss import Loss
from neurolight.losses.segmentation import Dice


class Lovasz(Loss):
    """A convex extension of one less the Jaccard index, over the whole batch.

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
        lovasz_weight: The PSPNet paper's phi.
    """

    def __init__(self, *, lovasz_weight: float = 0.1) -> None:
        super().__init__()
        require_fraction("model.loss", lovasz_weight=lovasz_weight)
        self.lovasz_weight = lovasz_weight
        self.dice, self.lovasz = Dice(), Lovasz()

    def compute(self, logit: Tensor, label: Tensor, counted: Tensor) -> Tensor:
        dice, lovasz = (loss.compute(logit, label, counted) for loss in (self.dice, self.lovasz))
        return dice.lerp(lovasz, self.lovasz_weight)
