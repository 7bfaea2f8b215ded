"""What is done to an image before a network sees it, in training and ever after."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Literal, Self

import numpy as np

from neurolight.arrays import Volume
from neurolight.data.preprocessing.normalisation import (
    NORMALISATIONS,
    Normalisation,
    NormalisationName,
)
from neurolight.data.preprocessing.resampling import (
    TOLERANCE,
    Resampling,
    Sizes,
    median_spacing,
    shape_at,
    spacing_fault,
)
from neurolight.data.preprocessing.steps import PreprocessingStep, filtered, step_digest
from neurolight.errors import InputError, suggest
from neurolight.io import Image, LazyImage
from neurolight.volumes.blocks import AnyVolume, LazyVolume

VERSION = 2
"""Raise it when a volume would be prepared differently, or the store keeps the old one."""


@dataclass(frozen=True)
class Preprocessing:
    """How an image becomes a network's input. Training, scoring and prediction all use it.

    Attributes:
        normalisation: `mean_variance` gives the whole volume a mean of 0 and a variance of 1.
            `local` measures each voxel against the background and the noise near it, and
            compresses the range, so that faint neurites look alike whatever else is in the image.
            `percentiles` maps the 1st and 99.9th percentiles to 0 and 1.
            `equalise` is histogram equalisation.
        spacing: The voxel size at which the network sees every image, in micrometres, as
            (z, y, x) or (y, x). `median` is that of the train volumes. With None, for an axis or
            for all, nothing is resampled.
        channels: Those to read, from 0, where the manifest names none. In a trained method,
            those that it was trained on.
        steps: Filters to apply in turn, after resampling and before normalising.
    """

    normalisation: NormalisationName = "mean_variance"
    spacing: Literal["median"] | tuple[float | None, ...] | None = "median"
    channels: tuple[int, ...] | None = None
    steps: Sequence[PreprocessingStep] = ()

    def __post_init__(self) -> None:
        if self.normalisation not in NORMALISATIONS:
            remedy = suggest(str(self.normalisation), NORMALISATIONS)
            raise InputError(
                f"data.preprocessing.normalisation cannot be {self.normalisation!r}; {remedy}"
            )
        object.__setattr__(self, "steps", tuple(self.steps))
        if self.spacing is not None and self.spacing != "median":
            object.__setattr__(self, "spacing", _checked_spacing(self.spacing))
        if self.channels is not None:
            object.__setattr__(self, "channels", _checked_channels(self.channels))

    def resolved(self, spacings: Sequence[Sizes], channels: Sequence[tuple[int, ...]]) -> Self:
        """With what it leaves to the train volumes filled in, from the values of each."""
        spacing = median_spacing(spacings) if self.spacing == "median" else self.spacing
        usual = Counter(channels).most_common(1)[0][0] if channels else ()
        return replace(self, spacing=spacing, channels=usual or None)

    @property
    def target(self) -> Sizes | None:
        """The spacing that images are resampled to, as far as it is settled."""
        return None if isinstance(self.spacing, str) else self.spacing

    @property
    def key(self) -> list[str]:
        """Its part of a stored volume's key: all that changes the values on a given grid."""
        return [self.normalisation, *map(step_digest, self.steps)]

    def record(self) -> dict[str, Any]:
        """Its plain fields. The steps are classes, which only a config holds."""
        return {name: value for name, value in vars(self).items() if name != "steps"}

    def resampling(self, image: Image | LazyImage) -> Resampling | None:
        """None if the image is at the target spacing, or if its own cannot be trusted."""
        shape, spacing, target = image.voxels.shape, image.known_sizes, self.target
        if target is None or len(target) != len(shape) or spacing_fault(spacing, target):
            return None
        new = shape_at(target, shape, spacing)
        return None if new == shape else Resampling(shape, new)

    def measure(self, volume: AnyVolume, *, original: AnyVolume | None = None) -> Normalisation:
        """The figures of a whole volume that its normalisation needs.

        Args:
            original: What the volume was resampled from, if it was.
        """
        return NORMALISATIONS[self.normalisation].of(self._filtered(volume), original=original)

    def restore(self, figures: Sequence[Any]) -> Normalisation:
        """What `measure` gave, from its fields."""
        return NORMALISATIONS[self.normalisation](*figures)

    def normalised(self, volume: AnyVolume, statistics: Normalisation | None = None) -> LazyVolume:
        """The volume as float32, computed as it is sliced. A voxel is the same in every slice."""
        read = (statistics or self.measure(volume)).reader(self._filtered(volume))
        return LazyVolume(volume.shape, np.dtype(np.float32), read, getattr(volume, "chunk", None))

    def standardised(self, block: Volume) -> Volume:
        """Normalised voxels on a scale where noise is bell-shaped and a soma is above 4."""
        return NORMALISATIONS[self.normalisation].standardised(block)

    def describe(self, axes: int) -> dict[str, Any]:
        """What another program needs to prepare an image alike."""
        steps = NORMALISATIONS[self.normalisation].describe(axes)
        return {
            "normalisation": {"name": self.normalisation, **steps},
            "spacing": self.target,
            "resampling": {
                "tolerance": TOLERANCE,
                "filter": "catmull_rom",
                "antialias": True,
                "undershoot": False,
            },
            "channels": self.channels,
            "steps": [{"name": type(s).__name__, "settings": repr(vars(s))} for s in self.steps],
        }

    def _filtered(self, volume: AnyVolume) -> AnyVolume:
        return reduce(filtered, self.steps, volume)


def _checked_spacing(spacing: Sequence[Any]) -> Sizes:
    is_list = not isinstance(spacing, str | int | float) and len(spacing) in (2, 3)
    if not (is_list and all(size is None or 0 < size < math.inf for size in spacing)):
        raise InputError(
            f"data.preprocessing.spacing is {spacing!r}; give micrometres above 0 as [z, y, x] "
            "or [y, x], or median, or null"
        )
    return tuple(None if size is None else float(size) for size in spacing)


def _checked_channels(channels: Sequence[int]) -> tuple[int, ...]:
    if not channels or min(channels) < 0 or len(set(channels)) < len(channels):
        raise InputError(
            f"data.preprocessing.channels is {list(channels)}; give different numbers, "
            "counted from 0, such as [0, 1]"
        )
    return tuple(map(int, channels))
