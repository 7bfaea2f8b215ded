"""The sizes beyond which a tracing is refused. Below them, reading takes linear time and memory."""

from itertools import chain
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from neurolight.arrays import Floats, Indices, Points
from neurolight.io.images.limits import check_count
from neurolight.io.text import read_text

MOST_BYTES = 2**28
MOST_LINES = 3_000_000
MOST_PARTS = 100_000
"""Paths, lines or outlines, each of which costs far more than a node."""
MOST_NEIGHBOURS = 1_000_000
FARTHEST = 1e15
"""A coordinate or a radius. In nanometres, a brain is 1e8 wide."""


def read_tracing_text(path: Path) -> str:
    """Only its comments can depend on the encoding, so a guess at that gives no warning."""
    text = read_text(path, most_bytes=MOST_BYTES, warns=False)
    check_count(path, text.count("\n"), MOST_LINES, "lines")
    return text


def neighbours(path: Path, centres: Points, reach: Floats, points: Points) -> Indices:
    """The pairs of a centre and a point within its `reach`, (2, pairs), in rising order."""
    index, found, count = KDTree(points), [], 0
    # Few at a time, so that a heap of coincident points is refused before it fills the memory.
    for some in np.array_split(np.arange(len(centres)), len(centres) // 64 + 1):
        count += index.query_ball_point(centres[some], reach[some], return_length=True).sum()
        check_count(path, count, MOST_NEIGHBOURS, "pairs of parts that lie on each other")
        found += list(index.query_ball_point(centres[some], reach[some], return_sorted=True))
    firsts = np.repeat(np.arange(len(centres)), np.array(list(map(len, found)), np.int64))
    return np.stack([firsts, np.fromiter(chain.from_iterable(found), np.int64)])
