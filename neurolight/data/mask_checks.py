"""Whether a mask lies on its image's signal, and whether it labels only a few slices."""

from collections.abc import Callable
from statistics import fmean

import numpy as np
from numpy.typing import NDArray

from neurolight.arrays import Indices, Mask
from neurolight.volumes.blocks import LazyVolume, blocks

_SAMPLES, _FEWEST = 600, 50
_ASIDE = np.array(
    [(10, 10), (10, -10), (-10, 10), (-10, -10), (0, 24), (0, -24), (24, 0), (-24, 0)]
)
_CROSS = np.array([(0, 0), (0, 1), (0, -1), (1, 0), (-1, 0)])

# A fit runs from 0.5, which is chance, to 1.
_SURELY_ON, _SURELY_OFF, _CLEAR_GAIN = 0.85, 0.56, 0.15

_THICKEST_RUN, _MOST_LABELLED, _LEAST_SIGNAL = 3, 0.6, 0.25
_SURROUNDINGS, _PROBES, _MOST_IGNORED = 6, 200, 0.4
"""Every other slice labelled is sparse by these, and a slab of ten slices is not."""


def find_mask_misplacement(sites: Indices, mask: LazyVolume, image: LazyVolume) -> str | None:
    """Say what is wrong, if a mask with these voxels lies off the signal."""
    if len(sites) < _FEWEST:
        return None
    last = np.subtract(image.shape, 1)
    on = sites[np.linspace(0, len(sites) - 1, min(len(sites), _SAMPLES)).astype(int)]
    aside = (on + _in_plane(_ASIDE, image.ndim)[:, None]).clip(0, last)
    # A point beside a soma or in a bundle may be labelled too.
    if (is_free := ~mask[tuple(np.moveaxis(aside, -1, 0))]).sum() < _FEWEST:
        return None
    points = np.concatenate([on[None], aside])
    if (fit := _fit(points, is_free, image)) >= _SURELY_ON:
        return None
    if fit < 1 - _SURELY_ON:
        return (
            "lies on what is darker than its surroundings; if the neurites are dark, set the "
            "column invert to true, and otherwise check that label_values names them"
        )
    fits = {way: _fit(turn(points), is_free, image) for way, turn in _turns(last).items()}
    best = next(way for way, found in fits.items() if found >= max(fits.values()) - 0.02)
    if fits[best] >= max(fit + _CLEAR_GAIN, _SURELY_OFF + 0.1):
        return f"lies off the signal; it fits if you {best} and save it again"
    if fit < _SURELY_OFF:
        return (
            "lies off the signal, and no flip or swap of axes puts it there; check that it belongs "
            "to this image, that label_values names the neurites, and that they are bright on dark"
        )
    return None


def find_sparse_slices(
    sites: Indices, mask: LazyVolume, ignore: LazyVolume | None, image: LazyVolume
) -> str | None:
    """Say so if a stack is labelled in a few slices, and the others count as background."""
    if mask.ndim < 3 or len(sites) < _FEWEST // 2:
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
    boxes = [
        tuple(slice(max(at - _SURROUNDINGS, 0), at + _SURROUNDINGS + 1) for at in site)
        for site in sites[:: len(sites) // _PROBES + 1]
    ]
    return bool(boxes) and fmean(ignore[box].mean() for box in boxes) > _MOST_IGNORED


def _are_apart(is_labelled: NDArray[np.bool_]) -> bool:
    """Whether they are one slice, or several thin runs of slices with gaps between."""
    starts, stops = (
        np.flatnonzero(np.diff(is_labelled, prepend=False, append=False)).reshape(-1, 2).T
    )
    thickest = _THICKEST_RUN if len(starts) > 1 else 1
    return bool(0 < is_labelled.mean() <= _MOST_LABELLED and (stops - starts).max() <= thickest)


def _fit(points: Indices, is_free: NDArray[np.bool_], image: LazyVolume) -> float:
    """How often the first points are brighter than those beside them, by five pixels' mean."""
    voxels = (points[..., None, :] + _in_plane(_CROSS, image.ndim)).clip(
        0, np.subtract(image.shape, 1)
    )
    values = image[tuple(np.moveaxis(voxels, -1, 0))].mean(axis=-1, dtype=np.float64)
    if values.min() == values.max():
        return 0.5
    signs = np.sign(values[0] - values[1:])
    # Two saturated points tell nothing, whereas two dark ones show a miss.
    telling = is_free & ((signs != 0) | (values[0] < values.max()))
    return 0.5 + float(signs[telling].mean()) / 2 if telling.any() else 1.0


def _turns(last: Indices) -> dict[str, Callable[[Indices], Indices]]:
    axes = "zyx"[-len(last) :]

    def flip(names: str) -> Callable[[Indices], Indices]:
        return lambda points: np.where([axis in names for axis in axes], last - points, points)

    def swap(names: str) -> Callable[[Indices], Indices]:
        return lambda points: points[
            ..., [*map(axes.index, axes.translate(str.maketrans(names, names[::-1])))]
        ]

    flips = [names for names in ("y", "x", "z", "xy") if set(names) <= set(axes)]
    turns = {f"flip it in {' and '.join(names)}": flip(names) for names in flips}
    for a, b in "xy", "xz":
        if b in axes and last[axes.index(a)] == last[axes.index(b)]:
            turns[f"swap its {a} and {b} axes"] = swap(a + b)
    return turns


def _in_plane(steps: Indices, ndim: int) -> Indices:
    return np.pad(steps, ((0, 0), (ndim - 2, 0)))
