"""Whether a label covers only a few slices or scribbles of its volume."""

from statistics import fmean

import numpy as np
from numpy.typing import NDArray

from neurolight.arrays import Indices, Mask
from neurolight.volumes.blocks import LazyVolume, Region, blocks

_SAMPLES, _FEWEST = 600, 25
_THICKEST_RUN, _MOST_LABELLED, _LEAST_SIGNAL = 3, 0.6, 0.25
_SURROUNDINGS, _PROBES, _MOST_IGNORED = 6, 200, 0.4
"""With these, a label in every other slice is sparse, and one in a slab of ten slices is not."""


def find_sparse_slices(
    sites: Indices, mask: LazyVolume, ignore: LazyVolume | None, image: LazyVolume
) -> str | None:
    """Say so if a stack is labelled in a few slices, and the others count as background."""
    if mask.ndim < 3 or len(sites) < _FEWEST:
        return None
    z, *others = (np.isin(range(size), at) for size, at in zip(mask.shape, sites.T, strict=True))
    if z.mean() > _MOST_LABELLED and not any(map(_are_apart, others)):
        return None
    level = np.median(image[tuple(sites[:: len(sites) // _SAMPLES + 1].T)])
    # For each axis and slice: the voxels that are labelled, that count, and that are bright too.
    sums = [np.zeros((3, size)) for size in mask.shape]
    for region, block in blocks(mask):
        counted = np.ones_like(block) if ignore is None else ~ignore[region]
        parts = np.stack([block, counted, counted & (image[region] >= level)])
        for axis, side in enumerate(region):
            sums[axis][:, side] += parts.sum(axis=tuple({1, 2, 3} - {axis + 1}))
    for name, (labelled, counted, bright) in zip("zyx", sums, strict=True):
        if (has := labelled > 0).mean() > _MOST_LABELLED:
            continue
        if counted[~has].mean() < counted[has].mean() / 2:
            continue
        signal = bright[~has].mean() / max(bright[has].mean(), 1)
        # A slab may well be all of a neuron, unless what is bright in it is labelled and goes on.
        is_slab = name == "z" and bright[has].sum() <= labelled.sum() and signal >= _LEAST_SIGNAL
        # In a deep stack, most slices may have no signal at all.
        is_single = name == "z" and not (has[1:] & has[:-1]).any()
        is_far = ~(has | np.roll(has, 1) | np.roll(has, -1))
        goes_on = 2 * bright[is_far].sum() >= max(bright[has].sum(), 1)
        if is_slab or (is_single and goes_on) or (_are_apart(has) and signal >= _LEAST_SIGNAL):
            numbers = ", ".join(map(str, np.flatnonzero(has)[:6])) + ", ..." * bool(has.sum() > 6)
            how = "set ignore_values to empty-slices, or " if name == "z" else ""
            return (
                f"is labelled in only {has.sum()} of {len(has)} slices ({name} = {numbers}), so "
                f"the neurites of the others count as background; if those were not labelled, {how}"
                "name a mask of them in the column ignore"
            )
    return None


def lies_in_ignored(sites: Indices, ignore: Mask) -> bool:
    """Whether much is ignored around a label's voxels, or, if it has none, around what counts."""
    if not len(sites):
        counted = np.flatnonzero(~ignore)
        sample = counted[:: len(counted) // _PROBES + 1]
        sites = np.column_stack(np.unravel_index(sample, ignore.shape))
    boxes = boxes_around(sites, _SURROUNDINGS)
    return bool(boxes) and fmean(ignore[box].mean() for box in boxes) > _MOST_IGNORED


def boxes_around(sites: NDArray[np.signedinteger], radius: int) -> list[Region]:
    """A box around each of an even sample of the voxels, which are (N, axes)."""
    return [
        tuple(slice(max(at - radius, 0), at + radius + 1) for at in site)
        for site in sites[:: len(sites) // _PROBES + 1]
    ]


def _are_apart(is_labelled: NDArray[np.bool_]) -> bool:
    """Whether they are one slice, or several thin runs of slices with gaps between."""
    starts, stops = (
        np.flatnonzero(np.diff(is_labelled, prepend=False, append=False)).reshape(-1, 2).T
    )
    thickest = _THICKEST_RUN if len(starts) > 1 else 1
    return bool(0 < is_labelled.mean() <= _MOST_LABELLED and (stops - starts).max() <= thickest)
