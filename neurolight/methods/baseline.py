"""Methods without training, which are scored like the trained ones and give them a floor."""

import numpy as np

from neurolight.arrays import Points, Volume
from neurolight.data.volumes import MIN_RADIUS, StoredVolume
from neurolight.io import Image, LazyImage
from neurolight.methods.evaluation.cases import Output
from neurolight.methods.method import Method
from neurolight.methods.segmenters import Otsu, Segmenter
from neurolight.morphology import Tree, rasterise
from neurolight.morphology.tracer import seeded
from neurolight.volumes.blocks import AnyVolume


class Baseline(Method):
    """Predicts the segmenter's mask, as probabilities of 0 and 1. Nothing is trained."""

    uses_labels = trains_on_labels = False

    def __init__(self, segmenter: Segmenter = Otsu()) -> None:
        super().__init__()
        self.segmenter = segmenter

    def predict_volume(self, image: Image) -> Volume:
        return self.segmenter.segment(image).astype(np.float32)


class Raw(Method):
    """The evaluation's tracer on the image itself. Its mask is that tree, drawn as labels are."""

    uses_labels = trains_on_labels = False

    def __init__(self) -> None:
        super().__init__()

    def predict_volume(self, image: Image) -> Volume:
        return self._output(image).probability

    def predict_stored(self, volume: StoredVolume) -> Output:
        return self._output(volume.read_image())

    def trace(
        self,
        image: Image | LazyImage,
        probability: AnyVolume,
        *,
        threshold: float | None = None,
        seeds: Points | None = None,
    ) -> Tree:
        return seeded(self.evaluator.settings.tracer.trace, seeds)(image.voxels[...], image.spacing)

    def _output(self, image: Image) -> Output:
        tree = self.trace(image, image.voxels)
        mask = rasterise(tree, image.voxels.shape, image.spacing, min_radius=MIN_RADIUS)
        return Output(mask.astype(np.float32), tree)
