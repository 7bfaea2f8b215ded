"""What every method shares: it predicts whole volumes, and all are scored alike."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from lightning import LightningModule

from neurolight.arrays import Mask, Volume
from neurolight.blocks import AnyVolume
from neurolight.data import StoredVolume
from neurolight.errors import InputError
from neurolight.io import Image, LazyImage
from neurolight.methods.evaluation import Evaluation
from neurolight.metrics import MorphometryMetric, TreeMetric, VoxelMetric
from neurolight.morphology import Tree
from neurolight.morphology.centrelines import as_seen


@dataclass
class Prediction:
    """What a validation or test step hands to callbacks."""

    mask: Mask
    traced: Tree
    gold: Tree


class Method(LightningModule, ABC):
    """A way from an image to its foreground probability. A subclass writes `predict_volume`.

    Args:
        threshold: Foreground is the probability above it. Left unset, it is 0.5, until a method
            that uses labels has it chosen on val after training.

    Attributes:
        uses_labels: If false, no label has a say in checkpoints or thresholds either.
        trains_on_labels: Whether the train volumes need labels.
        volume_scores: From the last validation or test, by the volume's number in the manifest.
        mean_scores: Their means.
    """

    uses_labels: bool = True
    trains_on_labels: bool = True

    def __init__(self, *, threshold: float | None = None) -> None:
        super().__init__()
        if threshold is not None and not 0 < threshold < 1:
            raise InputError(f"model.threshold is {threshold}; give a probability inside 0 to 1")
        self.threshold = threshold or 0.5
        self.threshold_is_fixed = threshold is not None
        self.evaluation = Evaluation()
        self.voxel_metric = VoxelMetric()
        self.tree_metric = TreeMetric()
        self.morphometry_metric = MorphometryMetric()
        self.volume_scores: dict[int, dict[str, float]] = {}
        self.mean_scores: dict[str, float] = {}

    @abstractmethod
    def predict_volume(self, image: Image) -> Volume:
        """The foreground probability of each voxel of a raw image."""

    def adopt_settings(self, *, cube: tuple[int, ...], evaluation: Evaluation) -> None:
        """Take on an experiment's settings, and raise for any that do not suit the method."""
        self.evaluation = evaluation
        self.tree_metric.tolerance = evaluation.tolerance

    def trace(
        self, image: Image | LazyImage, probability: AnyVolume, *, threshold: float | None = None
    ) -> Tree:
        """The tree of a prediction, in voxels."""
        level = self.threshold if threshold is None else threshold
        return self.evaluation.tracer.trace(probability, image.spacing, threshold=level)

    def merit(self) -> float:
        """How good the epoch that has just ended is. The last of the best gives best.ckpt."""
        return self.mean_scores.get("skeleton_f1", 0.0) if self.uses_labels else 0.0

    def milestone(self) -> str | None:
        """A name under which to keep a checkpoint of the epoch that has just ended."""
        return None

    @property
    def rounds(self) -> list[dict[str, Any]]:
        """A record of each round, for a method that trains in rounds."""
        return []

    @property
    def parameter_count(self) -> int:
        """The number of parameters that prediction uses."""
        return sum(parameter.numel() for parameter in self.parameters())

    def predict_step(self, volume: StoredVolume) -> Volume:
        return self.predict_volume(volume.read_image())

    def validation_step(self, volume: StoredVolume) -> Prediction:  # type: ignore[override]
        return self._score(volume)

    def test_step(self, volume: StoredVolume) -> Prediction:  # type: ignore[override]
        return self._score(volume)

    def on_validation_epoch_end(self) -> None:
        self._gather_scores("val")

    def on_test_epoch_end(self) -> None:
        self._gather_scores("test")

    def _score(self, volume: StoredVolume) -> Prediction:
        image, ignore = volume.read_image(), volume.read_ignore()
        probability = self.predict_volume(image)
        mask, traced = probability > self.threshold, self.trace(image, probability)
        gold = self.evaluation.gold_tree(volume)
        self.voxel_metric.update(mask, volume.label[...], ignore=ignore, number=volume.number)
        self.tree_metric.update(traced, gold, ignore=ignore, shape=mask.shape, number=volume.number)
        seen = as_seen(gold, mask.shape) if mask.ndim == 2 and volume.tracing is not None else gold
        self.morphometry_metric.update(traced, seen, ignore=ignore, number=volume.number)
        return Prediction(mask, traced, gold)

    def _gather_scores(self, split: str) -> None:
        self.volume_scores, self.mean_scores = {}, {}
        for metric in (self.tree_metric, self.voxel_metric, self.morphometry_metric):
            for number, scores in metric.per_volume().items():
                self.volume_scores.setdefault(number, {}).update(scores)
            self.mean_scores |= {name: float(mean) for name, mean in metric.compute().items()}
            metric.reset()
        self.log_dict({f"{split}/{name}": mean for name, mean in self.mean_scores.items()})
