"""The terms on which every method is scored."""

from dataclasses import dataclass

from neurolight.data import StoredVolume
from neurolight.errors import require_at_least
from neurolight.morphology import PathTracer, Tracer, Tree


@dataclass(frozen=True)
class Evaluation:
    """How a prediction becomes a tree, and how near to gold that tree must lie.

    Attributes:
        tolerance: In voxels, for the skeleton, branch-point and tip scores.
    """

    tracer: Tracer = PathTracer()
    tolerance: float = 6.0

    def __post_init__(self) -> None:
        require_at_least(0, "evaluation", tolerance=self.tolerance)

    def gold_tree(self, volume: StoredVolume) -> Tree:
        """The volume's tracing. A label that is a mask is traced as a prediction would be."""
        if volume.tracing is not None:
            return volume.tracing
        return self.tracer.trace(volume.label[...], volume.image.spacing, threshold=0.5)
