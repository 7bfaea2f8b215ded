"""Whether a mask lies on its image's signal, and which flip or swap would put it there."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from neurolight.arrays import Indices
from neurolight.data.alignment import SURELY_ON, brightness_at, clearly_better
from neurolight.volumes.blocks import LazyVolume

_SAMPLES, _FEWEST = 600, 50
_ASIDE = np.array(
    [(10, 10), (10, -10), (-10, 10), (-10, -10), (0, 24), (0, -24), (24, 0), (-24, 0)]
)
_SURELY_OFF = 0.56
"""A fit runs from 0.5, which is chance, to 1."""


def find_mask_misplacement(sites: Indices, mask: LazyVolume, image: LazyVolume) -> str | None:
    """Say what is wrong, if a mask with these voxels lies off the signal."""
    if len(sites) < _FEWEST:
        return None
    last = np.subtract(image.shape, 1)
    on = sites[np.linspace(0, len(sites) - 1, min(len(sites), _SAMPLES)).astype(int)]
    aside = (on + np.pad(_ASIDE, ((0, 0), (image.ndim - 2, 0)))[:, None]).clip(0, last)
    # A point beside a soma or in a bundle may be labelled too.
    if (is_free := ~mask[tuple(np.moveaxis(aside, -1, 0))]).sum() < _FEWEST:
        return None
    points = np.concatenate([on[None], aside])
    if (fit := _fit(points, is_free, image)) >= SURELY_ON:
        return None
    if fit < 1 - SURELY_ON:
        return (
            "lies on what is darker than its surroundings; if the neurites are dark, set the "
            "column invert to true, and otherwise check that label_values names them"
        )
    fits = {way: _fit(turn(points), is_free, image) for way, turn in _turns(last).items()}
    if best := clearly_better(fits, fit, off=_SURELY_OFF):
        return f"lies off the signal; it fits if you {best} and save it again"
    if fit < _SURELY_OFF:
        return (
            "lies off the signal, and no flip or swap of axes puts it there; check that it belongs "
            "to this image, that label_values names the neurites, and that they are bright on dark"
        )
    return None


def _fit(points: Indices, is_free: NDArray[np.bool_], image: LazyVolume) -> float:
    """How often a labelled point, in `points[0]`, is brighter than a free one beside it."""
    values = brightness_at(points, image)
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
