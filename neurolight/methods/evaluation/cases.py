"""One volume's prediction beside its truth, traced and scored as plain arrays in any process."""

from dataclasses import dataclass

import numpy as np

from neurolight.arrays import Mask, Points, Spacing, Volume
from neurolight.data.preprocessing.resampling import Resampling, resampled
from neurolight.metrics import Prediction, score_masks
from neurolight.metrics.trees import measurements, tree_scores
from neurolight.morphology import Tracer, Tree
from neurolight.morphology.scores import matched_f1
from neurolight.morphology.tracer import seeded
from neurolight.scores import UNFUSED
from neurolight.volumes.blocks import AnyVolume

_SMALL_VOXELS = 1 << 27


@dataclass(frozen=True)
class Output:
    """What a method gives for a volume that is scored.

    Attributes:
        tree: Its own tracing, if it needs no tracer.
        fused: The image mixed with the probability, if that is to be traced in its place.
    """

    probability: Volume
    tree: Tree | None = None
    fused: Volume | None = None


@dataclass(frozen=True)
class ImageTracer:
    """Traces one image or its prediction on the network's grid, as lengths are in voxels."""

    tracer: Tracer
    spacing: Spacing | None
    resampling: Resampling | None

    def __call__(
        self, volume: AnyVolume, threshold: float | None, seeds: Points | None = None
    ) -> Tree:
        """The tree in the image's voxels. Without a threshold, the tracer finds the foreground."""
        if (resampling := self.resampling) is None:
            return seeded(self.tracer.trace, seeds)(volume, self.spacing, threshold=threshold)
        if seeds is not None:
            seeds = resampling.tree_on_target(Tree.from_nodes(seeds, [-1] * len(seeds))).points
            seeds = seeds.clip(0, np.subtract((1, *resampling.target)[-3:], 1))
        # A probability came from that grid, and averaging would only dim its thin neurites.
        seen = resampled(volume, resampling.target, "average" if threshold is None else "sample")
        whole = seen[...] if threshold is None or seen.size <= _SMALL_VOXELS else seen
        spacing = resampling.target_spacing(self.spacing)
        tree = seeded(self.tracer.trace, seeds)(whole, spacing, threshold=threshold)
        return resampling.tree_on_image(tree)


@dataclass(frozen=True)
class Case:
    """All that scoring one volume needs.

    Attributes:
        is_sparse: Whether the label covers too little for trees to be compared.
        has_forks: Whether the label is a tracing. A mask cannot tell a fork from a crossing.
        traced: The tree of the probability at the threshold that is asked for, if it is known.
    """

    output: Output
    label: Mask
    ignore: Mask | None
    gold: Tree
    is_sparse: bool
    has_forks: bool
    trace: ImageTracer
    tolerance: float
    traced: Tree | None = None

    def try_threshold(self, threshold: float) -> tuple[Tree, float]:
        """The tree of the probability alone, and its matched F1."""
        tree = self._of_probability(threshold)
        return tree, matched_f1(self.gold, tree, ignore=self.ignore, tolerance=self.tolerance)

    def score(self, threshold: float) -> tuple[Tree, dict[str, float]]:
        """The method's tree, and all built-in scores."""
        tree, fused = self.output.tree, self.output.fused
        if tree is None:
            tree = self._of_probability(threshold) if fused is None else self.trace(fused, None)
        scores = score_masks(self.label, self.output.probability > threshold, ignore=self.ignore)
        if self.is_sparse:
            return tree, scores
        alone = {} if fused is None else self._score_tree(self._of_probability(threshold))
        unfused = {key + UNFUSED: value for key, value in alone.items()}
        measured = measurements(tree, self.gold, self.ignore)
        if not self.has_forks:
            del measured["gold_branch_points"]
        return tree, self._score_tree(tree) | unfused | scores | measured

    def prediction(self, threshold: float, tree: Tree) -> Prediction:
        """As a user's metrics take it."""
        probability = self.output.probability
        truth = self.label, self.ignore, self.trace.spacing
        return Prediction(probability > threshold, tree, self.gold, probability, *truth)

    def _of_probability(self, threshold: float) -> Tree:
        if self.traced is not None:
            return self.traced
        return self.trace(self.output.probability, threshold)

    def _score_tree(self, tree: Tree) -> dict[str, float]:
        return tree_scores(tree, self.gold, self.ignore, self.label.shape, self.tolerance)
