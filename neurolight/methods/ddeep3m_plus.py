"""DDeep3M+ (Xiao et al. 2023): the first labels and the refiners of its label-free loop.

The loop is `LabelFree`, the network `networks.DDeep3M`, and the filter `filters.HessianFilter`.
"""

from dataclasses import dataclass

from neurolight.arrays import Mask, Volume
from neurolight.errors import require_at_least, require_fraction
from neurolight.filters import HessianFilter, grow_region, screen_and_fuse
from neurolight.io import Image
from neurolight.methods.segmenters import Otsu, Refiner, Segmenter


@dataclass(frozen=True, kw_only=True)
class Hessian(Segmenter):
    """What DDeep3M+'s adaptive Hessian filter takes for neurites and somata."""

    filter: HessianFilter = HessianFilter()

    def segment(self, image: Image) -> Mask:
        return self.filter.segment(image.voxels, image.spacing)


@dataclass(frozen=True, kw_only=True)
class _Fusion(Refiner):
    """DDeep3M+: grow the prediction, fuse it with the image, and segment the fused image.

    Attributes:
        alpha: The image's weight in the fusion.
        beta: The probability's weight. By default 1 - alpha.
        delta: The image is kept where the probability, from 0 to 255, is above this. With None it
            is kept everywhere, so that an `alpha` of 1 gives the image alone.
        floor: The least threshold of the region growing. The paper has none.
    """

    alpha: float = 0.8
    beta: float | None = None
    delta: float | None = 2.0
    floor: float = 0.0

    def __post_init__(self) -> None:
        require_fraction("model.refine", alpha=self.alpha, floor=self.floor)
        require_at_least(0, "model.refine", beta=self.beta, delta=self.delta)

    def _fused(self, image: Image, probability: Volume) -> Volume:
        grown = probability * grow_region(probability, probability > 0.5, floor=self.floor)
        beta = 1 - self.alpha if self.beta is None else self.beta
        return screen_and_fuse(image.voxels, grown, alpha=self.alpha, beta=beta, delta=self.delta)


@dataclass(frozen=True, kw_only=True)
class HessianFusion(_Fusion):
    """DDeep3M+: grow the prediction, fuse it with the image, and filter the fused image."""

    filter: HessianFilter = HessianFilter()

    def refine(self, image: Image, probability: Volume) -> Mask:
        return self.filter.segment(self._fused(image, probability), image.spacing)


@dataclass(frozen=True, kw_only=True)
class OtsuFusion(_Fusion):
    """DDeep3M+'s ablation, in which Otsu's threshold takes the place of the filter."""

    def refine(self, image: Image, probability: Volume) -> Mask:
        return Otsu().segment(Image(self._fused(image, probability)))
