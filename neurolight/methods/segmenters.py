"""What makes a mask without labels: a `Segmenter` from an image, a `Refiner` from a prediction."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from skimage.filters import threshold_otsu

from neurolight.arrays import Mask, Volume
from neurolight.io import Image
from neurolight.morphology import ArborTracer, Tree, rasterise

TUBE_TRACER = ArborTracer(min_branch=3.0)
"""Finds the centrelines that are drawn as tubes."""


@dataclass(frozen=True, kw_only=True)
class Segmenter(ABC):
    """Finds foreground from the image alone."""

    @abstractmethod
    def segment(self, image: Image) -> Mask:
        """The foreground of a raw image."""


@dataclass(frozen=True, kw_only=True)
class Refiner(ABC):
    """Makes pseudo-labels from an image and the network's prediction of it."""

    @abstractmethod
    def refine(self, image: Image, probability: Volume) -> Mask:
        """The next round's label."""


@dataclass(frozen=True, kw_only=True)
class Otsu(Segmenter):
    """One threshold for the whole image, by Otsu's rule."""

    def segment(self, image: Image) -> Mask:
        # Flat, or scikit-image would take a last axis of 3 or 4 for colour.
        return image.voxels > threshold_otsu(image.voxels.ravel())


def tubes(tree: Tree, image: Image, radius: float) -> Mask:
    """The tree drawn with one radius, in pixels, whatever its own."""
    centreline = replace(tree, radii=np.zeros(len(tree)))
    return rasterise(centreline, image.voxels.shape, image.spacing, min_radius=radius)
