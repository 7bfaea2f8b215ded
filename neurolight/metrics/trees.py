"""How well traced trees follow the gold ones, and how well their measurements agree."""

import math
from dataclasses import asdict

import torch
from torch import Tensor

from neurolight.arrays import Mask
from neurolight.metrics.volumes import MEASUREMENTS, Prediction, VolumeMetric
from neurolight.morphology import Tree, measure_tree, score_trees
from neurolight.morphology.samples import Samples, is_ignored
from neurolight.scores import keys_of, score_agreement


class TreeMetric(VolumeMetric):
    """The scores of `neurolight.morphology.score_trees`. `empty_predictions` is a count.

    Args:
        tolerance: A point within this many voxels of the other tree is found.
    """

    names = keys_of("tree")

    def __init__(self, *, tolerance: float = 6.0) -> None:
        super().__init__()
        self.tolerance = tolerance

    def add(self, prediction: Prediction, number: int | None = None) -> None:
        trees, shape = (prediction.traced, prediction.gold), prediction.mask.shape
        self.update(*trees, ignore=prediction.ignore, shape=shape, number=number)

    def update(
        self,
        traced: Tree,
        gold: Tree,
        *,
        ignore: Mask | None = None,
        shape: tuple[int, ...] | None = None,
        number: int | None = None,
    ) -> None:
        """Add one volume's trees, in voxels. `shape` sets the distances of an empty one."""
        self._add(tree_scores(traced, gold, ignore, shape, self.tolerance), number)


class MorphometryMetric(VolumeMetric):
    """Each volume's length in voxels and its branch points, traced and gold.

    `compute` gives their agreement: `length_r2` and `branch_r2` about the identity line, and
    `length_pearson_r2` and `branch_pearson_r2`, which forgive a bias. It needs three volumes,
    whose gold measurements are not all equal.
    """

    names = MEASUREMENTS

    def add(self, prediction: Prediction, number: int | None = None) -> None:
        self.update(prediction.traced, prediction.gold, ignore=prediction.ignore, number=number)

    def update(
        self, traced: Tree, gold: Tree, *, ignore: Mask | None = None, number: int | None = None
    ) -> None:
        """Add one volume's trees, in voxels."""
        self._add(measurements(traced, gold, ignore), number)

    def compute(self) -> dict[str, Tensor]:
        volumes = [dict(zip(self.names, row, strict=True)) for _, *row in self._table().tolist()]
        scores = score_agreement(volumes)
        return {key: torch.tensor(value, device=self.device) for key, value in scores.items()}


def tree_scores(
    traced: Tree, gold: Tree, ignore: Mask | None, shape: tuple[int, ...] | None, tolerance: float
) -> dict[str, float]:
    """One volume's value of each of `TreeMetric.names`. NaN for one that it lacks."""
    scores = score_trees(gold, traced, ignore=ignore, shape=shape, tolerance=tolerance)
    values = asdict(scores) | {"empty_predictions": scores.empty}
    return {name: math.nan if values[name] is None else values[name] for name in TreeMetric.names}


def measurements(traced: Tree, gold: Tree, ignore: Mask | None) -> dict[str, float]:
    """One volume's value of each of `MorphometryMetric.names`."""
    ours, theirs = (measure_tree(_outside(t, ignore), sholl_step=1e9) for t in (traced, gold))
    values = ours.length, theirs.length, ours.branch_points, theirs.branch_points
    return dict(zip(MEASUREMENTS, values, strict=True))


def _outside(tree: Tree, ignore: Mask | None) -> Tree:
    if ignore is None:
        return tree
    sampled = Samples.along(tree).tree
    hidden = is_ignored(sampled.points, ignore)
    if not hidden.any():
        return tree
    # Long edges are cut where they enter the mask. Short ones stay as they are, steps and all.
    is_dense = len(sampled) < 1.5 * len(tree)
    return tree.select(~is_ignored(tree.points, ignore)) if is_dense else sampled.select(~hidden)
