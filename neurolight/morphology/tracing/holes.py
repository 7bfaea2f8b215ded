"""Filling the pinholes that noise leaves in a thick neurite, and that would split its axis."""

from dataclasses import replace
from functools import reduce

import numpy as np

from neurolight.arrays import Indices
from neurolight.morphology.tracing.foreground import FACES, OFFSETS, Foreground, label_components

_WIDEST = 4


def fill_pinholes(foreground: Foreground) -> Foreground:
    """Add the cavities that are enclosed, and no more than a few voxels across."""
    shape = foreground.shape
    axes = [axis for axis in range(3) if shape[axis] > 1]
    gaps = reduce(np.intersect1d, (_short_gaps(foreground, axis) for axis in axes))
    own = np.ravel_multi_index(tuple(foreground.voxels.T), shape)
    if not 0 < len(gaps) < np.prod(shape) - len(own):
        return foreground

    # A gap takes the contrast of the voxel before it in its row.
    voxels = np.column_stack(np.unravel_index(gaps, shape))
    contrast = foreground.contrast[np.searchsorted(own, gaps) - 1]
    holes = replace(foreground, voxels=voxels, contrast=contrast)
    leaks = np.zeros(len(holes), bool)
    for face in FACES:
        bare = holes.exposed(face)
        beside = np.ravel_multi_index(tuple((voxels[bare] + OFFSETS[face]).T), shape)
        leaks[bare] |= own.take(np.searchsorted(own, beside), mode="clip") != beside
    cavities = label_components(holes.neighbours.take(FACES, axis=1))
    closed = np.bincount(cavities, leaks)[cavities] == 0
    if not closed.any():
        return foreground
    places = np.searchsorted(own, gaps[closed])
    return replace(
        foreground,
        voxels=np.insert(foreground.voxels, places, voxels[closed], axis=0),
        contrast=np.insert(foreground.contrast, places, contrast[closed]),
    )


def _short_gaps(foreground: Foreground, axis: int) -> Indices:
    """The flat indices of the short runs of background between foreground along `axis`."""
    shape = foreground.shape
    stride = int(np.prod(shape[axis + 1 :]))
    forward, backward = FACES[5 - axis], FACES[axis]
    starts = foreground.voxels[foreground.exposed(forward)]
    ends = np.ravel_multi_index(tuple(foreground.voxels[foreground.exposed(backward)].T), shape)
    flat, room = np.ravel_multi_index(tuple(starts.T), shape), shape[axis] - 1 - starts[:, axis]
    gaps = []
    for width in range(1, _WIDEST + 1):
        shut = (width < room) & np.isin(flat + (width + 1) * stride, ends, assume_unique=True)
        gaps.append((flat[shut, None] + np.arange(1, width + 1) * stride).ravel())
        flat, room = flat[~shut], room[~shut]
    return np.concatenate(gaps)
