"""Weak-neurite mining (Huang et al. 2020): the first labels and the refiner of its loop.

The loop is `LabelFree`, the network `networks.VoxResNet`, and the growing `filters.grow_region`.
"""

from dataclasses import dataclass

from neurolight.arrays import Mask, Volume
from neurolight.errors import require_at_least, require_fraction
from neurolight.filters import drop_small, grow_region
from neurolight.io import Image
from neurolight.methods.segmenters import TUBE_TRACER, Refiner, Segmenter, tubes
from neurolight.morphology import ThinningTracer, Tracer


@dataclass(frozen=True, kw_only=True)
class TracedTubes(Segmenter):
    """Tubes round an automatic tracing of the image (Huang et al. 2020).

    Attributes:
        radius: In pixels.
    """

    tracer: Tracer = TUBE_TRACER
    radius: float = 2.0

    def segment(self, image: Image) -> Mask:
        return tubes(self.tracer.trace(image.voxels, image.spacing), image, self.radius)


@dataclass(frozen=True, kw_only=True)
class TubeMining(Refiner):
    """Huang et al. 2020: drop small objects, grow the rest, thin, prune, and draw tubes.

    Attributes:
        min_voxels: Smaller objects of the prediction seed nothing.
        floor: The least threshold of the region growing. The paper has none.
        min_branch: Shorter branches of the skeleton are pruned, in pixels.
        radius: Of the tubes, in pixels.
    """

    min_voxels: int = 200
    floor: float = 0.0
    min_branch: float = 5.0
    radius: float = 2.0

    def __post_init__(self) -> None:
        require_fraction("model.refine", floor=self.floor)
        sizes = {"min_voxels": self.min_voxels, "min_branch": self.min_branch}
        require_at_least(0, "model.refine", radius=self.radius, **sizes)

    def refine(self, image: Image, probability: Volume) -> Mask:
        seeds = drop_small(probability > 0.5, self.min_voxels)
        grown = grow_region(probability, seeds, floor=self.floor)
        thinning = ThinningTracer(min_voxels=self.min_voxels, min_branch=self.min_branch)
        return tubes(thinning.trace(grown, image.spacing), image, self.radius)
