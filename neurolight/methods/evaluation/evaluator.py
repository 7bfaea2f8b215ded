"""The terms on which every method is scored."""

from dataclasses import dataclass, field
from typing import Literal

from neurolight.data import StoredVolume
from neurolight.errors import require_at_least
from neurolight.metrics.custom import AnyMetric
from neurolight.morphology import ArborTracer, Tracer, Tree


@dataclass(frozen=True)
class Evaluation:
    """How a prediction becomes a tree, and how near to gold that tree must lie.

    Attributes:
        tolerance: In voxels, for the skeleton, branch-point and tip scores.
        metrics: Further scores: a `CustomMetric` of your own, or one of torchmetrics or MONAI.
        threshold_search: With `each_epoch`, every validation is scored at the threshold that suits
            it. With `after_training`, they are scored at 0.5, and nine thresholds are tried at
            the end, as in runs whose config lacks this key.
    """

    tracer: Tracer = ArborTracer()
    tolerance: float = 6.0
    metrics: list[AnyMetric] = field(default_factory=list, hash=False)
    threshold_search: Literal["each_epoch", "after_training"] = "each_epoch"

    def __post_init__(self) -> None:
        require_at_least(0, "evaluation", tolerance=self.tolerance)

    def gold_tree(self, volume: StoredVolume) -> Tree:
        """The volume's tracing. A label that is a mask is traced as a prediction would be."""
        if volume.tracing is not None:
            return volume.tracing
        return self.tracer.trace(volume.label[...], volume.image.spacing, threshold=0.5)
