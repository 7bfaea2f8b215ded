"""Which of several overlapping matches are needed to account for a tree."""

import numpy as np
from numba import njit

from neurolight.arrays import Floats, Indices, Mask, Points
from neurolight.morphology.nearest import Nearby


def needed_labels(
    nearby: Nearby, lengths: Floats, places: Indices, points: Points, span: float, count: int
) -> Mask:
    """Drop each label that covers next to nothing which the remaining ones do not.

    Labels are tried from the one that covers least to the one that covers most, and of two that
    cover as much the more distant goes first. So if one label covers everything, it alone stays.

    Args:
        nearby: The samples that each label covers.
        lengths: The length that each sample stands for.
        places: For each pair in `nearby`, which of `points` is its position.
        span: A label stays if the pairs that it alone covers have places this far apart.
        count: The number of labels.
    """
    weights = lengths[nearby.points]
    covered, distance = (
        # Rounding lets the distance decide between lengths that differ only by their summation.
        np.bincount(nearby.labels, values, count).round(6)
        for values in (weights, weights * nearby.distances)
    )
    by_label = np.argsort(nearby.labels, kind="stable")
    starts = np.append(0, np.bincount(nearby.labels, minlength=count).cumsum())
    order = np.lexsort((-distance, covered))
    return _eliminate(order, starts, nearby.points[by_label], places[by_label], points, span)


def nearest_pairs(nearby: Nearby, slack: float) -> Mask:
    """The pairs that are no more than `slack` further than the nearest of their sample."""
    least = np.full(nearby.points.max(initial=0) + 1, np.inf)
    np.minimum.at(least, nearby.points, nearby.distances)
    return nearby.distances <= least[nearby.points] + slack


@njit(cache=True)
def _eliminate(
    order: Indices, starts: Indices, samples: Indices, places: Indices, points: Points, span: float
) -> Mask:
    needed = np.zeros(len(order), dtype=np.bool_)
    if len(samples) == 0:
        return needed
    covers = np.zeros(samples.max() + 1, dtype=np.int64)
    for sample in samples:
        covers[sample] += 1
    alone = np.empty(len(samples), dtype=np.int64)
    for label in order:
        # A label can cover a sample twice, so its own pairs are taken away before asking.
        pairs, found = range(starts[label], starts[label + 1]), 0
        for pair in pairs:
            covers[samples[pair]] -= 1
        for pair in pairs:
            if covers[samples[pair]] == 0:
                alone[found] = places[pair]
                found += 1
        if _spans(points, np.unique(alone[:found]), span):
            needed[label] = True
            for pair in pairs:
                covers[samples[pair]] += 1
    return needed


@njit(cache=True)
def _spans(places: Points, chosen: Indices, span: float) -> bool:
    for i, a in enumerate(chosen):
        for b in chosen[i:]:
            squared = 0.0
            for axis in range(3):
                squared += (places[a, axis] - places[b, axis]) ** 2
            if squared >= span**2:
                return True
    return False
