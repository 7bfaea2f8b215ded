"""Replace the voxels that a user excludes by background, so that nothing in them is ever seen.

A constant would lower every estimate of the noise and leave an edge, and independent draws would
lose the noise's grain. So small patches are copied from the quiet ground nearby.
"""

import numpy as np
from scipy import ndimage

from neurolight.arrays import Indices, Mask, Volume
from neurolight.filters.noise import level_and_noise
from neurolight.filters.patches import Patches
from neurolight.volumes.blocks import AnyVolume, LazyVolume, Region

_PATCH, _REACH, _TRIES = 8, 24, 8
"""A patch's side, how far from the nearest ground it is sought, and how often."""

_CELL, _SIGMAS = 32, 3.0
"""Ground lies within so many standard deviations of the level, which is taken in such cells."""


def with_ground(volume: Volume, excluded: Mask) -> Volume:
    """A copy whose excluded voxels hold the background beside them. Some voxel must be left."""
    filled = volume.copy()
    planes, masks = (each.reshape(-1, *volume.shape[-2:]) for each in (filled, excluded))
    donors, rng = np.flatnonzero(~masks.all(axis=(1, 2))), np.random.default_rng(0)
    for z in np.flatnonzero(masks.any(axis=(1, 2))):
        donor = donors[np.abs(donors - z).argmin()]
        ground = _ground(planes[donor], masks[donor])
        planes[z][masks[z]] = planes[donor][tuple(_sources(masks[z], ground, rng))]
    return filled


def with_level(volume: AnyVolume, excluded: Mask, level: float | None = None) -> LazyVolume:
    """A volume of any size whose excluded voxels hold one value, by default the others' median."""
    if level is None:
        kept = Patches.of(volume).voxels[Patches.of(excluded).voxels == 0]
        level = float(np.median(kept) if len(kept) else volume.min())
    value = np.array(level).astype(volume.dtype)

    def read(region: Region) -> Volume:
        return np.where(excluded[region], value, volume[region])

    return LazyVolume(volume.shape, volume.dtype, read, getattr(volume, "chunk", None))


def _ground(plane: Volume, excluded: Mask) -> Mask:
    """The pixels that are not excluded, and are neither brighter nor darker than the noise."""
    y, x = np.nonzero(~excluded)
    values = plane[y, x].astype(np.float32)
    levels = np.full([-(-side // _CELL) for side in plane.shape], np.nan)
    cells = np.ravel_multi_index((y // _CELL, x // _CELL), levels.shape)
    known = np.unique(cells)
    levels.flat[known] = ndimage.median(values, cells, known)
    # A soma can fill a cell, but not most of its neighbours.
    levels = ndimage.median_filter(levels[tuple(_nearest(~np.isnan(levels)))], 3)
    offsets = values - levels.flat[cells]
    level, noise = level_and_noise(offsets, both_sides=True)
    offsets = np.abs(offsets - level)
    ground = ~excluded
    ground[y, x] = offsets <= max(_SIGMAS * noise, offsets.min())
    return ground


def _sources(wanted: Mask, ground: Mask, rng: np.random.Generator) -> Indices:
    """A pixel of the ground for each that is wanted, (2, N). A patch's pixels move together."""
    nearest, pixels = _nearest(ground), np.array(np.nonzero(wanted))
    patches, within = np.divmod(pixels, _PATCH)
    starts = nearest[:, *(patches * _PATCH)] + within - _PATCH // 2
    sources, left = nearest[:, *pixels], np.arange(pixels.shape[1])
    for _ in range(_TRIES):
        shifts = rng.integers(-_REACH, _REACH + 1, (2, *(patches.max(axis=1) + 1)))
        tried = starts[:, left] + shifts[:, *patches[:, left]]
        tried = np.abs(tried).clip(max=np.subtract(ground.shape, 1)[:, None])
        sources[:, left] = nearest[:, *tried]
        left = left[~ground[tuple(tried)]]
    return sources


def _nearest(mask: Mask) -> Indices:
    """For each pixel, the indices of the nearest one of the mask, (2, y, x)."""
    return np.asarray(
        ndimage.distance_transform_edt(~mask, return_distances=False, return_indices=True)
    )
