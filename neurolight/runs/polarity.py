"""Whether a finished run wants dark neurites as they are, and not inverted."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from neurolight.arrays import Volume
from neurolight.data import make_phantom
from neurolight.io import Image
from neurolight.morphology import rasterise

if TYPE_CHECKING:
    from neurolight.runs.run import Run

_PROBE = (16, 96, 96)
_SURELY_FOUND = 0.8


def takes_dark_neurites(run: Run) -> bool:
    """Whether it was trained on dark neurites that were not inverted.

    If its record does not say, it was if it finds a phantom's surely, or better than bright ones.
    """
    if run.result.kind == "submission" or not run.result.trained_on:
        return False
    preprocessing, shape = run.model.preprocessing, _PROBE[-len(run.config["data"]["cube"]) :]
    spacing = tuple(size or 1 for size in preprocessing.target or ()) or None
    others = len(preprocessing.channels or [0]) - 1
    phantom = make_phantom(shape, seed=0, difficulty=0)
    lines = rasterise(phantom.tree, shape, phantom.spacing, min_radius=1)

    def rank(voxels: Volume) -> float:
        """The share of the ground that is less probable than a voxel of a neurite."""
        probability = run.predict(Image(voxels, spacing, other_channels=(voxels,) * others))
        ground = np.sort(probability[~lines])
        return float(np.searchsorted(ground, probability[lines]).mean() / len(ground))

    return rank(phantom.image.max() - phantom.image) > min(rank(phantom.image), _SURELY_FOUND)
