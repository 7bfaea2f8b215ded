"""How well a tracing agrees with the ground truth, or gold: distances, overlap and topology."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching
from scipy.spatial import KDTree

from neurolight.arrays import Floats, Mask, Points
from neurolight.errors import InputError
from neurolight.morphology.continuity import count_breaks, relative_run_length
from neurolight.morphology.graph import contracted
from neurolight.morphology.matching import Lengths, match_lengths
from neurolight.morphology.merges import find_merges
from neurolight.morphology.nearest import require_sparse
from neurolight.morphology.samples import ROUNDING, Samples, is_ignored
from neurolight.morphology.tree import Tree

_ERRORS_PER = 100.0
"""Breaks and merges are reported per this many voxels of gold."""

_MOST_SAMPLES = 1_500_000
_MOST_IN_A_VOLUME, _VOXELS_A_SAMPLE = 20_000_000, 10
"""A tree traced in a large volume may have more samples, in proportion to the volume's size."""


@dataclass(frozen=True)
class TreeScores:
    """A test tree against a gold tree. Distances are in voxels, shares from 0 to 1.

    Attributes:
        esa12: The mean distance from gold to test, which grows with what was missed.
        esa21: The mean distance from test to gold, which grows with what was made up.
        esa: The mean of those two: Vaa3D's entire structure average.
        dsa: The mean distance of the samples that differ: its different structure average.
        pds: The share of the samples that differ: its percentage of different structure.
        skeleton_precision: The share of test's length that is within the tolerance of gold.
        skeleton_recall: The share of gold's length that is within the tolerance of test.
        skeleton_f1: The harmonic mean of those two.
        branch_f1: F1 of the branch points, matched one to one within the tolerance.
        tip_f1: The same of the free ends.
        breaks: For each 100 voxels of gold, the places where it passes from one connected part
            of test to another.
        empty: Whether test has no length outside the ignore mask.
        merges: For each 100 voxels of gold, the places where test joins two gold neurons, or
            two places on one that lie far apart along it.
        erl: The expected run length, as a share of what gold itself has.
        matched_precision: The share of test's length that is paired one to one with gold's,
            within the tolerance. A doubled line or a spur finds no partner.
        matched_recall: The share of gold's length that is so paired.
        matched_f1: The harmonic mean of those two.
        length_ratio: Test's length over gold's. None if gold has no length.
    """

    esa12: float
    esa21: float
    esa: float
    dsa: float
    pds: float
    skeleton_precision: float
    skeleton_recall: float
    skeleton_f1: float
    branch_f1: float
    tip_f1: float
    breaks: float
    empty: bool
    merges: float
    erl: float
    matched_precision: float
    matched_recall: float
    matched_f1: float
    length_ratio: float | None


def score_trees(
    gold: Tree,
    test: Tree,
    *,
    ignore: Mask | None = None,
    tolerance: float = 6.0,
    different_from: float = 2.0,
    shape: Sequence[int] | None = None,
) -> TreeScores:
    """Score `test` against `gold`, both in voxels.

    If both are empty the scores are perfect. If one is, they are the worst: each distance is
    the diagonal of `shape`, or else of the other tree's bounding box, PDS is 1, the other
    shares are 0, and there is a break at every voxel. Nothing is joined, so there is no merge.

    Args:
        gold: The reference, Vaa3D's neuron 1.
        test: The tracing to judge.
        ignore: Voxels in which neither tree counts, (z, y, x), or (y, x) for every z.
        tolerance: The greatest distance at which length, branch points and tips match.
        different_from: The least distance at which a sample differs, for DSA and PDS.
        shape: The shape of the volume that was traced.
    """
    _require_distances(tolerance=tolerance, different_from=different_from)
    room = min(math.prod(() if shape is None else shape) // _VOXELS_A_SAMPLE, _MOST_IN_A_VOLUME)
    golds, tests = _sample(gold, test, ignore, max(room, _MOST_SAMPLES))
    no_gold, no_test = not golds.lengths.any(), not tests.lengths.any()
    if no_gold and no_test:
        return _uniform_scores(distance=0.0, agreement=1.0, empty=True, length_ratio=None)
    if no_gold or no_test:
        other = tests if no_gold else golds
        box = np.ptp(other.tree.points[other.kept], axis=0) if shape is None else shape
        diagonal = max(math.hypot(*box), different_from)
        ratio = None if no_gold else 0.0
        return _uniform_scores(distance=diagonal, agreement=0.0, empty=no_test, length_ratio=ratio)

    reach = tolerance + ROUNDING
    merges = find_merges(golds, tests, reach)  # first, as it is the quickest to refuse a tangle
    missed, made_up = golds.distances_to(tests), tests.distances_to(golds)
    esa12, dsa12, pds12 = _vaa3d_means(golds, missed, different_from - ROUNDING)
    esa21, dsa21, pds21 = _vaa3d_means(tests, made_up, different_from - ROUNDING)
    recall, precision = _share_within(golds, missed, reach), _share_within(tests, made_up, reach)
    gold_branches, gold_tips = _landmarks(gold, ignore)
    test_branches, test_tips = _landmarks(test, ignore)
    hidden = KDTree(golds.ignored_points), KDTree(tests.ignored_points)
    found = golds.lengths * _edges_within(golds, missed, reach)
    gold_length = float(golds.lengths.sum())
    lengths = match_lengths(gold, test, ignore, tolerance)
    return TreeScores(
        esa12=esa12,
        esa21=esa21,
        esa=(esa12 + esa21) / 2,
        dsa=(dsa12 + dsa21) / (2 if dsa12 and dsa21 else 1),
        pds=(pds12 + pds21) / 2,
        skeleton_precision=precision,
        skeleton_recall=recall,
        skeleton_f1=_harmonic_mean(precision, recall),
        branch_f1=_landmark_f1(gold_branches, test_branches, *hidden, reach),
        tip_f1=_landmark_f1(gold_tips, test_tips, *hidden, reach),
        breaks=_ERRORS_PER * count_breaks(golds, tests, reach) / gold_length,
        empty=False,
        merges=_ERRORS_PER * merges.count / gold_length,
        erl=relative_run_length(golds, tests, found, merges, reach),
        matched_precision=_share(lengths.matched, lengths.test),
        matched_recall=_share(lengths.matched, lengths.gold),
        matched_f1=_matched_f1(lengths),
        length_ratio=lengths.test / lengths.gold if lengths.gold else None,
    )


def matched_f1(
    gold: Tree, test: Tree, *, ignore: Mask | None = None, tolerance: float = 6.0
) -> float:
    """The `matched_f1` of `score_trees`, without the cost of the other scores."""
    _require_distances(tolerance=tolerance)
    no_gold, no_test = (
        not samples.lengths.any() for samples in _sample(gold, test, ignore, _MOST_IN_A_VOLUME)
    )
    if no_gold or no_test:
        return float(no_gold and no_test)
    return _matched_f1(match_lengths(gold, test, ignore, tolerance))


def _require_distances(**distances: float) -> None:
    for name, distance in distances.items():
        if not 0 < distance < 1e100:
            raise InputError(f"{name} must be a positive number of voxels, not {distance}")


def _sample(gold: Tree, test: Tree, ignore: Mask | None, most: int) -> tuple[Samples, Samples]:
    if ignore is not None and ignore.ndim not in (2, 3):
        raise InputError(f"the ignore mask must be 2D or 3D, not of shape {ignore.shape}")
    return Samples.along(gold, ignore, most), Samples.along(test, ignore, most)


def _harmonic_mean(precision: float, recall: float) -> float:
    return 2 * precision * recall / (precision + recall or 1)


def _share(part: float, whole: float) -> float:
    return min(part / (whole or 1), 1.0)


def _matched_f1(lengths: Lengths) -> float:
    return _share(2 * lengths.matched, lengths.gold + lengths.test)


def _uniform_scores(
    *, distance: float, agreement: float, empty: bool, length_ratio: float | None
) -> TreeScores:
    return TreeScores(
        **dict.fromkeys(["esa12", "esa21", "esa", "dsa"], distance),
        **dict.fromkeys(
            ["skeleton_precision", "skeleton_recall", "skeleton_f1", "branch_f1", "tip_f1"],
            agreement,
        ),
        pds=1 - agreement,
        breaks=_ERRORS_PER * (1 - agreement),
        empty=empty,
        merges=0.0,
        erl=agreement,
        **dict.fromkeys(["matched_precision", "matched_recall", "matched_f1"], agreement),
        length_ratio=length_ratio,
    )


def _vaa3d_means(
    samples: Samples, distances: Floats, different_from: float
) -> tuple[float, float, float]:
    """One direction's mean distance, the mean of those that differ, and their share."""
    counted = samples.repeats * samples.kept
    different = counted * (distances >= different_from)
    total = max(counted.sum(), 1)
    return (
        float((counted * distances).sum() / total),
        float((different * distances).sum() / max(different.sum(), 1)),
        float(different.sum() / total),
    )


def _share_within(samples: Samples, distances: Floats, reach: float) -> float:
    """The share of the length within `reach`."""
    return float(np.average(_edges_within(samples, distances, reach), weights=samples.lengths))


def _edges_within(samples: Samples, distances: Floats, reach: float) -> Floats:
    """The share of each edge within `reach`, taking distance as linear between samples."""
    near, far = np.sort(distances[samples.edges], axis=1).T
    within = (far <= reach).astype(np.float64)
    np.divide(reach - near, far - near, out=within, where=(near <= reach) & (far > reach))
    return within


def _landmarks(tree: Tree, ignore: Mask | None) -> tuple[Points, Points]:
    """The branch points and the tips outside the mask. Entering the mask makes no tip."""
    tree = contracted(tree)
    degrees = tree.degrees * ~is_ignored(tree.points, ignore)
    return tree.points[degrees > 2], tree.points[degrees == 1]


def _landmark_f1(
    gold: Points, test: Points, hidden_gold: KDTree, hidden_test: KDTree, reach: float
) -> float:
    """F1 of the largest one-to-one matching; 1 if there is nothing to match.

    A landmark needs no partner where the other tree runs under the mask within its reach, since
    the partner may lie there.
    """
    golds, tests = KDTree(gold), KDTree(test)
    require_sparse(golds.count_neighbors(tests, reach), len(gold))
    pairs = golds.sparse_distance_matrix(tests, reach, output_type="ndarray")
    near = csr_array((np.ones(len(pairs)), (pairs["i"], pairs["j"])), shape=(len(gold), len(test)))
    errors = 0
    for points, partners, hidden in (gold, near, hidden_test), (test, near.T.tocsr(), hidden_gold):
        needs_partner = np.isinf(hidden.query(points, distance_upper_bound=reach)[0])
        errors += int(needs_partner.sum()) - _matches(partners[needs_partner])
    matches = _matches(near)
    return 2 * matches / (2 * matches + errors) if errors else 1.0


def _matches(near: csr_array) -> int:
    return int((maximum_bipartite_matching(near) >= 0).sum())
