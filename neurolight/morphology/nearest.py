"""Exact distances from points to line segments, through a hierarchy of bounding boxes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numba import njit

from neurolight.arrays import Floats, Indices, Mask, Points
from neurolight.errors import InputError

_LEAF = 8
_MIXED = -1
_DEEPEST = 64
_BATCH = 2**21
"""Pairs that are listed at once."""

_FREE_STEPS, _STEPS_EACH = 50_000_000, 100
_FREE_PAIRS, _PAIRS_EACH = 4_000_000, 2


def require_sparse(pairs: int, points: int) -> None:
    """Raise if so many pairs are near each other that memory would outgrow the trees' size."""
    if pairs > (most := max(_FREE_PAIRS, _PAIRS_EACH * points)):
        raise too_tangled(f"{most:,} pairs of nearby parts")


def too_tangled(limit: str) -> InputError:
    """The refusal of trees that would take more than `limit` to score."""
    return InputError(
        f"the trees are too tangled to score, over the limit of {limit}; "
        "check that their coordinates are in voxels, or lower the tolerance"
    )


class Nearby(NamedTuple):
    """Pairs of a point and a label that is near it, in the order of the points.

    Attributes:
        points: The index of each pair's point.
        distances: From the point to the label's nearest segment.
    """

    points: Indices
    labels: Indices
    distances: Floats

    def select(self, keep: Mask) -> "Nearby":
        return Nearby(self.points[keep], self.labels[keep], self.distances[keep])

    def starts(self, count: int) -> Indices:
        """Where the pairs of each of `count` points start, and where the last one's end."""
        return np.append(0, np.bincount(self.points, minlength=count).cumsum())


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
        centres = (segments[:, 0] + segments[:, 1]) / 2
        for level in range(depth):
            order = order.reshape(2**level, -1)
            halves = np.argpartition(_along_widest(centres, order), order.shape[1] // 2, axis=1)
            order = order[np.arange(len(order))[:, None], halves]
        order = order.reshape(leaves, -1)
        segments, labels = segments[order], labels[order]
        return cls(segments, labels, *_bounds(segments, labels))

    def distances(self, points: Points) -> Floats:
        """Each point's distance to the nearest segment."""
        points = np.ascontiguousarray(points)
        distances = _distances(points, self.segments, self.boxes)
        if len(distances) < len(points):
            raise too_tangled(f"{_STEPS_EACH} steps of search a sample")
        return distances

    def nearby(self, points: Points, reach: float) -> Nearby:
        """For each point, the labels that have a segment no further than `reach`, once each."""
        found = []
        for batch in self.nearby_in_batches(points, reach):
            found.append(batch)
            require_sparse(sum(len(batch.points) for batch in found), len(points))
        return Nearby(*map(np.concatenate, zip(*found, strict=True)))

    def nearby_in_batches(self, points: Points, reach: float) -> Iterator[Nearby]:
        """As `nearby`, in one or more parts, each with all the pairs of its points."""
        index = self.segments, self.labels, self.boxes, self.box_labels
        points, done, steps = np.ascontiguousarray(points), 0, 0
        while True:
            pairs, done, steps = _nearby(points, done, steps, float(reach) ** 2, *index)
            if _is_overspent(steps, done):
                raise too_tangled(f"{_STEPS_EACH} steps of search a sample")
            yield Nearby(*pairs)
            if done == len(points):
                return


@njit(cache=True)
def _is_overspent(steps: int, points: int) -> bool:
    """Whether a search has opened more boxes and listed more pairs than any but a tangle needs."""
    return steps > _FREE_STEPS + _STEPS_EACH * points


@njit(cache=True)
def _along_widest(centres: Points, groups: Indices) -> Floats:
    """The centres of each group, (groups, members), on the axis along which they spread most."""
    coordinates = np.empty(groups.shape)
    for group, members in enumerate(groups):
        widest, width = 0, 0.0
        for axis in range(3):
            low, high = np.inf, -np.inf
            for member in members:
                low, high = min(low, centres[member, axis]), max(high, centres[member, axis])
            if high - low > width:
                widest, width = axis, high - low
        for slot, member in enumerate(members):
            coordinates[group, slot] = centres[member, widest]
    return coordinates


@njit(cache=True)
def _bounds(segments: Floats, labels: Indices) -> tuple[Floats, Indices]:
    """The corners and the label of each box, from the leaves up."""
    leaves = len(segments)
    boxes, box_labels = np.zeros((2 * leaves, 2, 3)), np.full(2 * leaves, _MIXED)
    for box in range(2 * leaves - 1, 0, -1):
        if box >= leaves:
            inside, inner_labels = segments[box - leaves], labels[box - leaves]
        else:
            inside, inner_labels = boxes[2 * box : 2 * box + 2], box_labels[2 * box : 2 * box + 2]
        for axis in range(3):
            low, high = np.inf, -np.inf
            for i in range(len(inside)):
                low = min(low, inside[i, 0, axis], inside[i, 1, axis])
                high = max(high, inside[i, 0, axis], inside[i, 1, axis])
            boxes[box, 0, axis], boxes[box, 1, axis] = low, high
        box_labels[box] = inner_labels[0]
        for label in inner_labels:
            if label != inner_labels[0]:
                box_labels[box] = _MIXED
    return boxes, box_labels


@njit(cache=True)
def _distances(points: Points, segments: Floats, boxes: Floats) -> Floats:
    """For as many of the points as can be afforded."""
    distances, steps = np.empty(len(points)), 0
    stack = np.empty(_DEEPEST, dtype=np.int64)
    for i, point in enumerate(points):
        if _is_overspent(steps, i):
            return distances[:i]
        best, height, stack[0] = np.inf, 1, 1
        while height:
            steps += 1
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
def _nearby(
    points: Points,
    done: int,
    steps: int,
    squared_reach: float,
    segments: Floats,
    labels: Indices,
    boxes: Floats,
    box_labels: Indices,
) -> tuple[tuple[Indices, Indices, Floats], int, int]:
    """One batch of pairs, and the points that are `done` and the `steps` taken after it."""
    near_points, near_labels, squares = [0][:0], [0][:0], [0.0][:0]
    last_pair = np.full(labels.max() + 1, -1)
    stack = np.empty(_DEEPEST, dtype=np.int64)
    while done < len(points) and len(squares) < _BATCH and not _is_overspent(steps, done):
        point, first_pair, height, stack[0] = points[done], len(squares), 1, 1
        while height:
            steps += 1
            height -= 1
            box = stack[height]
            squared = _squared_to_box(point, boxes[box])
            if squared > squared_reach:
                continue
            if box_labels[box] != _MIXED:
                pair = last_pair[box_labels[box]]
                if pair >= first_pair and squares[pair] <= squared:
                    continue
            if box < len(segments):
                stack[height], stack[height + 1] = 2 * box, 2 * box + 1
                height += 2
                continue
            leaf = box - len(segments)
            for slot, label in enumerate(labels[leaf]):
                squared = _squared_to_segment(point, segments[leaf, slot])
                if last_pair[label] >= first_pair:
                    squares[last_pair[label]] = min(squares[last_pair[label]], squared)
                elif squared <= squared_reach:
                    last_pair[label] = len(squares)
                    near_points.append(done)
                    near_labels.append(label)
                    squares.append(squared)
                    steps += 1
        done += 1
    pairs = np.array(near_points), np.array(near_labels), np.sqrt(np.array(squares))
    return pairs, done, steps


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
