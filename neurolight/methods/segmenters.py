"""Segmentation without learning: a baseline, or the first labels of a label-free method."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from skimage.filters import threshold_otsu

from neurolight.arrays import Mask
from neurolight.filters import HessianFilter
from neurolight.io import Image
from neurolight.morphology import ArborTracer, Tracer, Tree, rasterise

TUBE_TRACER = ArborTracer(min_branch=3.0)
"""Finds the centrelines that are drawn as tubes."""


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


@dataclass(frozen=True, kw_only=True)
class Hessian(Segmenter):
    """What DDeep3M+'s adaptive Hessian filter takes for neurites and somata."""

    filter: HessianFilter = HessianFilter()

    def segment(self, image: Image) -> Mask:
        return self.filter.segment(image.voxels, image.spacing)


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


def tubes(tree: Tree, image: Image, radius: float) -> Mask:
    """The tree drawn with one radius, in pixels, whatever its own."""
    centreline = replace(tree, radii=np.zeros(len(tree)))
    return rasterise(centreline, image.voxels.shape, image.spacing, min_radius=radius)
