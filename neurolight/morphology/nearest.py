"""Exact distances from points to line segments, through a hierarchy of bounding boxes."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numba import njit
from numpy.typing import NDArray

from neurolight.arrays import Floats, Indices, Points

_LEAF = 8
_MIXED = -1
_DEEPEST = 64


@dataclass(frozen=True, eq=False)
class SegmentIndex:
    """Labelled segments in a complete binary tree of boxes.

    Box 1 holds everything, box i splits into 2i and 2i + 1, and the second half of the boxes
    are the leaves. Searches are exact for any segments, and fast for short ones.

    Attributes:
        segments: Both ends of each leaf's segments, (leaves, segments in a leaf, 2, 3).
        labels: (leaves, segments in a leaf).
        boxes: The low and high corners, (2 * leaves, 2, 3).
        box_labels: The label that all of a box's segments share, or -1.
    """

    segments: Floats
    labels: Indices
    boxes: Floats
    box_labels: Indices

    @classmethod
    def build(cls, segments: Floats, labels: Indices) -> Self:
        """Index one or more segments, (N, 2, 3), each with a label of 0 or more."""
        depth = ((len(segments) - 1) // _LEAF).bit_length()
        leaves = 2**depth
        # Repeating a few segments fills every leaf, and changes no answer.
        order: Indices = np.arange(math.ceil(len(segments) / leaves) * leaves) % len(segments)
        centres = np.ascontiguousarray(segments.mean(axis=1).T)
        for level in range(depth):
            order = order.reshape(2**level, -1)
            grouped = centres.take(order, axis=1)
            along_widest = grouped[np.ptp(grouped, axis=2).argmax(axis=0), np.arange(len(order))]
            halves = np.argpartition(along_widest, order.shape[1] // 2, axis=1)
            order = np.take_along_axis(order, halves, axis=1)
        order = order.reshape(leaves, -1)
        segments, labels = segments[order], labels[order]
        boxes = _bounds(segments.reshape(leaves, -1, 3))
        least, most = _bounds(labels).T
        return cls(segments, labels, boxes, np.where(least == most, least, _MIXED))

    def distances(self, points: Points) -> Floats:
        """Each point's distance to the nearest segment."""
        return _distances(np.ascontiguousarray(points), self.segments, self.boxes)

    def labels_within(self, points: Points, reach: float) -> list[list[int]]:
        """For each point, the labels that have a segment no further than `reach`, once each."""
        found, ends = _labels_within(
            np.ascontiguousarray(points),
            float(reach) ** 2,
            self.segments,
            self.labels,
            self.boxes,
            self.box_labels,
            np.full(self.labels.max() + 1, -1),
        )
        return [found[start:end] for start, end in zip([0, *ends], ends, strict=False)]


def _bounds(values: NDArray) -> NDArray:
    """The least and greatest value under each box, from the leaves' (leaves, values, ...)."""
    lows, highs = [values.min(axis=1)], [values.max(axis=1)]
    while len(lows[0]) > 1:
        lows.insert(0, np.minimum(lows[0][::2], lows[0][1::2]))
        highs.insert(0, np.maximum(highs[0][::2], highs[0][1::2]))
    return np.stack([np.concatenate([side[0], *side]) for side in (lows, highs)], axis=1)


@njit(cache=True)
def _distances(points: Points, segments: Floats, boxes: Floats) -> Floats:
    distances = np.empty(len(points))
    stack = np.empty(_DEEPEST, dtype=np.int64)
    for i, point in enumerate(points):
        best, height, stack[0] = np.inf, 1, 1
        while height:
            height -= 1
            box = stack[height]
            if _squared_to_box(point, boxes[box]) >= best:
                continue
            if box >= len(segments):
                for segment in segments[box - len(segments)]:
                    best = min(best, _squared_to_segment(point, segment))
                continue
            near, far = 2 * box, 2 * box + 1
            if _squared_to_box(point, boxes[far]) < _squared_to_box(point, boxes[near]):
                near, far = far, near
            stack[height], stack[height + 1] = far, near
            height += 2
        distances[i] = np.sqrt(best)
    return distances


@njit(cache=True)
def _labels_within(
    points: Points,
    squared_reach: float,
    segments: Floats,
    labels: Indices,
    boxes: Floats,
    box_labels: Indices,
    last_seen_by: Indices,
) -> tuple[list[int], list[int]]:
    """All the labels found, point after point, and where each point's share of them ends."""
    found, ends = [], []
    stack = np.empty(_DEEPEST, dtype=np.int64)
    for i, point in enumerate(points):
        height, stack[0] = 1, 1
        while height:
            height -= 1
            box = stack[height]
            if box_labels[box] != _MIXED and last_seen_by[box_labels[box]] == i:
                continue
            if _squared_to_box(point, boxes[box]) > squared_reach:
                continue
            if box < len(segments):
                stack[height], stack[height + 1] = 2 * box, 2 * box + 1
                height += 2
                continue
            leaf = box - len(segments)
            for slot, label in enumerate(labels[leaf]):
                if last_seen_by[label] == i:
                    continue
                if _squared_to_segment(point, segments[leaf, slot]) <= squared_reach:
                    last_seen_by[label] = i
                    found.append(label)
        ends.append(len(found))
    return found, ends


@njit(cache=True)
def _squared_to_box(point: Floats, box: Floats) -> float:
    squared = 0.0
    for axis in range(3):
        squared += max(box[0, axis] - point[axis], point[axis] - box[1, axis], 0.0) ** 2
    return squared


@njit(cache=True)
def _squared_to_segment(point: Floats, segment: Floats) -> float:
    dot = squared_length = squared = 0.0
    for axis in range(3):
        along = segment[1, axis] - segment[0, axis]
        dot += along * (point[axis] - segment[0, axis])
        squared_length += along * along
    t = min(max(dot / squared_length, 0.0), 1.0) if squared_length > 0 else 0.0
    for axis in range(3):
        along = segment[1, axis] - segment[0, axis]
        squared += (point[axis] - segment[0, axis] - t * along) ** 2
    return squared
