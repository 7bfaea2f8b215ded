"""How far a tracing follows the gold tree in one piece: its breaks, and its expected run length."""

import math
from collections import Counter

import numpy as np

from neurolight.arrays import Floats
from neurolight.morphology.cover import nearest_pairs, needed_labels
from neurolight.morphology.graph import root_of_each
from neurolight.morphology.merges import Merges
from neurolight.morphology.samples import ROUNDING, Samples


def count_breaks(gold: Samples, test: Samples, tolerance: float) -> int:
    """The fewest changes from one connected part of `test` to another that follow all of `gold`.

    Each gold sample is given to one of the parts within `tolerance` of it, or to any part if
    none is that near. Taking the fewest changes means that a speck beside an unbroken neurite,
    or another neuron that crosses it, is no break. This is the small parsimony problem, solved
    from the tips to the root (Hartigan 1973).
    """
    if test.index.labels.min() == test.index.labels.max():
        return 0
    # Cutting gold at the mask leaves out the breaks that lie under it.
    tree = gold.tree.select(gold.kept)
    nearby = test.index.nearby(tree.points, tolerance)
    parts, starts = nearby.labels.tolist(), nearby.starts(len(tree)).tolist()
    parents = tree.parents.tolist()
    child_parts: dict[int, list[set[int]]] = {}
    breaks = 0
    for node in reversed(range(len(tree))):
        best, changes = _choose(
            {*parts[starts[node] : starts[node + 1]]}, child_parts.pop(node, [])
        )
        breaks += changes
        if best and parents[node] >= 0:
            child_parts.setdefault(parents[node], []).append(best)
    return breaks


def _choose(nearby: set[int], child_parts: list[set[int]]) -> tuple[set[int], int]:
    """The nearby parts that suit most children, and the number of children that they do not.

    Args:
        nearby: The parts that may cover a sample; none means any.
        child_parts: For each child, the parts that cover its subtree with the fewest changes.
    """
    if not child_parts:
        return nearby, 0
    if len(child_parts) == 1 and (not nearby or nearby == child_parts[0]):
        return child_parts[0], 0
    # The largest set is only looked into, as it can grow at every fork of a long stretch.
    *others, largest = sorted(child_parts, key=len)
    votes = Counter(part for parts in others for part in parts)
    tally = {part: votes[part] + (part in largest) for part in nearby or votes}
    most = max(tally.values())
    if most == 1 and not nearby:
        largest.update(votes)
        return largest, len(child_parts) - 1
    return {part for part, count in tally.items() if count == most}, len(child_parts) - most


def relative_run_length(
    gold: Samples, test: Samples, found: Floats, merges: Merges, tolerance: float
) -> float:
    """The expected run length (Januszewski et al. 2018) of `test`, over that of `gold` itself.

    A run is what one piece of `test` follows of one stretch of gold, which is a connected part of
    what the mask leaves. A random place on gold is on a run with odds in proportion to its length,
    so the ratio is the sum of the runs' squared lengths over that of the stretches'. The runs of
    a part that follows several gold neurons have no length.

    Args:
        found: The length of each gold edge that is within `tolerance` of `test`.
        merges: What `find_merges` gives for the two.
        tolerance: In voxels.
    """
    kept = gold.tree.select(gold.kept)
    stretches = root_of_each(kept)
    whole = np.bincount(stretches, gold.share_out(gold.lengths, gold.kept)[gold.kept])

    near = test.index_by(merges.pieces).nearby(kept.points, tolerance)
    covered = np.zeros_like(gold.kept)
    covered[np.flatnonzero(gold.kept)[near.points]] = True
    lengths = gold.share_out(found, covered)[gold.kept]
    labels = len(merges.mixed)
    keys, runs = np.unique(stretches[near.points] * labels + near.labels, return_inverse=True)
    near = near._replace(labels=runs)

    # Without this, a speck or a duplicate would take its stretch of gold from the run beside it.
    needed = needed_labels(near, lengths, near.points, kept.points, 0.0, len(keys))
    near = near.select(needed[runs])
    near = near.select(nearest_pairs(near, ROUNDING))
    shares = lengths[near.points] / np.bincount(near.points)[near.points]
    run_lengths = np.bincount(near.labels, shares, len(keys))[~merges.mixed[keys % labels]]
    return min(math.fsum(run_lengths**2) / math.fsum(whole**2), 1.0)
