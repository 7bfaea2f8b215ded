"""Filters that an image goes through before it is normalised."""

import inspect
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from neurolight.arrays import Volume
from neurolight.digests import digest
from neurolight.errors import InputError, require_at_least
from neurolight.volumes.blocks import AnyVolume, LazyVolume, Region, grown, within


class PreprocessingStep(ABC):
    """A filter of one channel, in 3D or 2D. It is given a block at a time, and keeps its shape."""

    @property
    def margin(self) -> int:
        """How many voxels away, along any axis, a voxel's neighbours can affect it."""
        return 0

    @abstractmethod
    def __call__(self, block: Volume) -> Volume:
        """The filtered voxels, from float32 ones."""


@dataclass(frozen=True)
class MedianFilter(PreprocessingStep):
    """Removes hot pixels and speckle, by the median of a square in the plane.

    Attributes:
        radius: In pixels. It also erases a neurite that is no wider than this.
    """

    radius: int = 1

    def __post_init__(self) -> None:
        require_at_least(1, "MedianFilter", radius=self.radius)

    @property
    def margin(self) -> int:
        return self.radius

    def __call__(self, block: Volume) -> Volume:
        return ndimage.median_filter(block, 2 * self.radius + 1, axes=(-2, -1))


def filtered(volume: AnyVolume, step: PreprocessingStep) -> LazyVolume:
    """Computed as it is sliced, with the margin, so that no seam shows between blocks."""

    def read(region: Region) -> Volume:
        around = grown(region, [step.margin] * volume.ndim, volume.shape, (1,) * volume.ndim)
        block = volume[around].astype(np.float32)
        if (result := np.asarray(step(block), np.float32)).shape != block.shape:
            raise InputError(
                f"data.preprocessing.steps: {type(step).__name__} turns a block of shape "
                f"{block.shape} into {result.shape}; keep its shape"
            )
        return result[within(region, around)]

    return LazyVolume(volume.shape, np.dtype(np.float32), read, getattr(volume, "chunk", None))


def step_digest(step: PreprocessingStep) -> str:
    """A hash of its settings and its source, so that editing a step renews stored volumes."""
    sources = [type(step).__qualname__]
    for cls in type(step).__mro__[:-3]:
        with suppress(OSError, TypeError):  # a class that was typed at a prompt has none
            sources.append(inspect.getsource(cls))
    return digest(sources, repr(vars(step)))
