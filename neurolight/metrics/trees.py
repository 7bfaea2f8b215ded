"""How well a traced tree follows the gold one."""

from dataclasses import asdict

from torch import Tensor

from neurolight.arrays import Mask
from neurolight.metrics.volumes import VolumeMetric
from neurolight.morphology import Tree, score_trees


class TreeMetric(VolumeMetric):
    """The scores of `neurolight.morphology.score_trees`. `empty_predictions` is a count.

    Args:
        tolerance: A point within this many voxels of the other tree is found.
    """

    names = (
        "skeleton_precision",
        "skeleton_recall",
        "skeleton_f1",
        "branch_f1",
        "tip_f1",
        "breaks",
        "esa12",
        "esa21",
        "esa",
        "dsa",
        "pds",
        "empty_predictions",
    )

    def __init__(self, *, tolerance: float = 6.0) -> None:
        super().__init__()
        self.tolerance = tolerance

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
        scores = score_trees(gold, traced, ignore=ignore, shape=shape, tolerance=self.tolerance)
        self._add(asdict(scores) | {"empty_predictions": scores.empty}, number)

    def compute(self) -> dict[str, Tensor]:
        means = super().compute()
        return means and means | {"empty_predictions": self._table()[:, -1].sum()}
