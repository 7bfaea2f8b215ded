"""Whether an image holds the ids of objects or classes, and no intensities."""

from itertools import product

import numpy as np

from neurolight.arrays import Volume

_SAMPLE = 1 << 16
_LEAST_FLAT = 0.8
_FEW_VALUES = 4


def label_background(volume: Volume) -> float | None:
    """The background's value, if several other values each fill whole objects. Otherwise None.

    The commonest of those values is not tested, as it may be saturation, or single photons.
    """
    flat = volume.reshape(-1)
    rng = np.random.default_rng(0)
    sample = flat[rng.integers(len(flat), size=_SAMPLE)]
    background = np.sort(sample)[_SAMPLE // 2]
    if (sample == background).mean() < 0.5 or (sample != np.round(sample)).any():
        return None
    marked = np.flatnonzero(flat > background)
    values, counts = np.unique(flat[marked], return_counts=True)
    if len(values) < 2 or (values != np.round(values)).any():
        return None
    others = marked[flat[marked] != values[counts.argmax()]]
    others = others[:: len(others) // _SAMPLE + 1]
    places, own = np.array(np.unravel_index(others, volume.shape)), flat[others]
    alike, beside = np.zeros(len(own)), np.zeros(len(own))
    for step in filter(any, product((-1, 0, 1), repeat=volume.ndim)):
        there = places + np.array(step)[:, None]
        inside = ((there >= 0) & (there < np.array(volume.shape)[:, None])).all(axis=0)
        next_to = np.where(inside, volume[tuple(there * inside)], background)
        alike += next_to == own
        beside += next_to > background
    # A class for the neurites' edge is thin, but its voxels still have neighbours of that class.
    is_layered = len(values) <= _FEW_VALUES and (alike >= 2).mean() > 0.95
    return float(background) if is_layered or alike.sum() > _LEAST_FLAT * beside.sum() else None
