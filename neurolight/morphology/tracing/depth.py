"""The grey-weighted distance transform, whose ridges are the neurites' axes."""

from dataclasses import replace

import numba
import numpy as np

from neurolight.arrays import Floats, Mask
from neurolight.morphology.tracing.foreground import FACES, Foreground, Neighbours
from neurolight.morphology.tracing.marching import march

_RIDGE_SLOPE = 0.5
_ROUND_FACE_RATIO = 0.62
"""A round tube that lies near the plane shows this many faces along z for each one along y or x."""


def made_round(foreground: Foreground) -> Foreground:
    """The foreground with the voxel depth at which its neurites look round.

    A microscope smears along z, often by as much as the slices are further apart than the pixels.
    At the true spacing a neurite is then a ribbon on edge, whose ridge is a sheet and not a line.
    """
    faces = [int(foreground.exposed(face).sum()) for face in FACES]
    along_z, in_plane = faces[0] + faces[5], sum(faces[1:5])
    if not along_z or not in_plane:
        return foreground
    true_depth = foreground.aspect[0]
    depth = np.clip(
        along_z / in_plane / _ROUND_FACE_RATIO, min(true_depth, 0.4), max(true_depth, 3)
    )
    return replace(foreground, aspect=np.array([depth, *foreground.aspect[1:]]))


def grey_weighted_distance(foreground: Foreground) -> Floats:
    """The least integral of contrast along a path from each voxel to the background."""
    depths = np.full(len(foreground), np.inf)
    for face in FACES:
        bare = foreground.exposed(face)
        way_out = foreground.contrast[bare] * foreground.steps[face] / 2
        depths[bare] = np.minimum(depths[bare], way_out)
    march(foreground.neighbours, foreground.steps, foreground.contrast, depths)
    return depths


def on_ridge(foreground: Foreground, depths: Floats) -> Mask:
    """Where the depth no longer climbs. On a flank it rises by the contrast for each step."""
    return _on_ridge(foreground.neighbours, foreground.steps, foreground.contrast, depths)


@numba.njit(cache=True)
def _on_ridge(neighbours: Neighbours, steps: Floats, contrast: Floats, depths: Floats) -> Mask:
    ridge = np.ones(len(depths), np.bool_)
    for voxel in range(len(depths)):
        for k in range(26):
            other = neighbours[voxel, k]
            full_rise = steps[k] * (contrast[voxel] + contrast[other]) / 2
            if other >= 0 and depths[other] - depths[voxel] >= _RIDGE_SLOPE * full_rise:
                ridge[voxel] = False
                break
    return ridge
