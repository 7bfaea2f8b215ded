"""A classical segmentation as a method, so that it is scored like the trained ones."""

import numpy as np

from neurolight.arrays import Volume
from neurolight.io import Image
from neurolight.methods.method import Method
from neurolight.methods.segmenters import Otsu, Segmenter


class Baseline(Method):
    """Predicts the segmenter's mask, as probabilities of 0 and 1. Nothing is trained."""

    uses_labels = trains_on_labels = False

    def __init__(self, segmenter: Segmenter = Otsu()) -> None:
        super().__init__()
        self.segmenter = segmenter

    def predict_volume(self, image: Image) -> Volume:
        return self.segmenter.segment(image).astype(np.float32)
