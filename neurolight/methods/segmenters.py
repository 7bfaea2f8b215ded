"""Segmentation without learning."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from skimage.filters import threshold_otsu

from neurolight.arrays import Mask
from neurolight.io import Image


@dataclass(frozen=True, kw_only=True)
class Segmenter(ABC):
    """Finds foreground from the image alone."""

    @abstractmethod
    def segment(self, image: Image) -> Mask:
        """The foreground of a raw image."""


@dataclass(frozen=True, kw_only=True)
class Otsu(Segmenter):
    """One threshold for the whole image, by Otsu's rule."""

    def segment(self, image: Image) -> Mask:
        # Flat, or scikit-image would take a last axis of 3 or 4 for colour.
        return image.voxels > threshold_otsu(image.voxels.ravel())
