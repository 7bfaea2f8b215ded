"""What every method shares: it predicts whole volumes, and all are scored alike."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from inspect import unwrap
from typing import Any

from lightning import LightningModule, Trainer
from lightning.pytorch.trainer.states import TrainerFn

from neurolight.arrays import Volume
from neurolight.data import CubeDataModule, Preprocessing, StoredVolume
from neurolight.data.cubes import CubeDataset
from neurolight.data.preprocessing.resampling import resampled
from neurolight.errors import InputError
from neurolight.io import Image, LazyImage
from neurolight.methods.calibration import Calibration, room_for_probabilities
from neurolight.methods.evaluation.evaluator import Evaluation
from neurolight.methods.evaluation.pool import map_over_cores, worker_count
from neurolight.metrics import MorphometryMetric, Prediction, TreeMetric, VolumeMetric, VoxelMetric
from neurolight.metrics.custom import AddedMetrics
from neurolight.morphology import Tree
from neurolight.morphology.centrelines import as_seen
from neurolight.scores import UNFUSED
from neurolight.volumes.blocks import AnyVolume

_SMALL_VOXELS = 1 << 27
_MOST_AHEAD = 64

log = logging.getLogger(__name__)


class Method(LightningModule, ABC):
    """A way from an image to its foreground probability. A subclass writes `predict_volume`.

    Args:
        threshold: Foreground is the probability above it. Left unset, a method that uses labels
            has it chosen on val, and any other keeps 0.5.

    Attributes:
        uses_labels: If false, no label has a say in checkpoints or thresholds either.
        trains_on_labels: Whether the train volumes need labels.
        resamples: Whether `predict_volume` brings an image to the target spacing. If not, its
            train volumes are not resampled to their median spacing either.
        preprocessing: That of the data that it is trained on. Checkpoints hold it.
        volume_scores: From the last validation or test, by the volume's number in the manifest.
        mean_scores: Their means.
    """

    uses_labels: bool = True
    trains_on_labels: bool = True
    resamples: bool = False

    def __init__(self, *, threshold: float | None = None) -> None:
        super().__init__()
        if threshold is not None and not 0 < threshold < 1:
            raise InputError(f"model.threshold is {threshold}; give a probability inside 0 to 1")
        self.threshold = threshold or 0.5
        self.threshold_is_fixed = threshold is not None
        self.evaluation = Evaluation()
        self.preprocessing = Preprocessing()
        self.voxel_metric = VoxelMetric()
        self.tree_metric = TreeMetric()
        self.unfused_metric = TreeMetric()
        self.morphometry_metric = MorphometryMetric()
        self.added_metrics = AddedMetrics([])
        self.volume_scores: dict[int, dict[str, float]] = {}
        self.mean_scores: dict[str, float] = {}
        self._predicted: dict[int, Volume] = {}
        self._trees: dict[tuple[int, float], Tree] = {}
        self._searched = False

    @abstractmethod
    def predict_volume(self, image: Image) -> Volume:
        """The foreground probability of each voxel of a raw image."""

    def adopt_settings(self, *, cube: tuple[int, ...], evaluation: Evaluation) -> None:
        """Take on an experiment's settings, and raise for any that do not suit the method."""
        self.evaluation = evaluation
        self.tree_metric.tolerance = self.unfused_metric.tolerance = evaluation.tolerance
        self.added_metrics = AddedMetrics(evaluation.metrics)
        self.added_metrics.check(len(cube))

    def setup(self, stage: str) -> None:
        data = self.trainer.datamodule  # type: ignore[attr-defined]
        if stage == "fit" and isinstance(data, CubeDataModule):
            self.adopt_preprocessing(data)

    def on_train_start(self) -> None:
        # A plain Trainer may have been given the loader alone, or a checkpoint of other data.
        cubes = getattr(self.trainer.train_dataloader, "dataset", None)
        if isinstance(cubes, CubeDataset) and cubes.preprocessing:
            self.preprocessing = cubes.preprocessing

    def adopt_preprocessing(self, data: CubeDataModule) -> None:
        """Take on that of the data to be trained on, and raise if it does not suit the method."""
        is_applied = self._applies_preprocessing()
        if not (self.resamples and is_applied) and data.preprocessing.spacing == "median":
            data.preprocessing = replace(data.preprocessing, spacing=None)
        if not is_applied and data.preprocessing.steps:
            raise InputError(
                f"{type(self).__name__}.predict_volume does not use self.preprocessing, so it "
                "would predict without data.preprocessing.steps; subclass NetworkMethod"
            )
        if not is_applied and data.preprocessing.normalisation != "mean_variance":
            log.warning(
                "%s.predict_volume does not use self.preprocessing, so its cubes are normalised "
                "by mean and variance, and not by %r.",
                *(type(self).__name__, data.preprocessing.normalisation),
            )
            data.preprocessing = replace(data.preprocessing, normalisation="mean_variance")
        self.preprocessing = data.resolved_preprocessing()

    def _applies_preprocessing(self) -> bool:
        """Whether `predict_volume` is ours, or its code uses `preprocessing` or calls ours.

        Any other is taken to normalise by mean and variance, as all methods once did.
        """
        predict = unwrap(type(self).predict_volume)
        is_ours = predict.__module__.startswith("neurolight.")
        return is_ours or bool({"preprocessing", "predict_volume"} & {*predict.__code__.co_names})

    @property
    def chooses_threshold(self) -> bool:
        """Whether val's labels have a say in the threshold."""
        return self.uses_labels and not self.threshold_is_fixed

    @property
    def fuses(self) -> bool:
        """Whether `trace` mixes the image into the probability."""
        return False

    def trace(
        self, image: Image | LazyImage, probability: AnyVolume, *, threshold: float | None = None
    ) -> Tree:
        """The tree of a prediction, in voxels."""
        level = self.threshold if threshold is None else threshold
        return self._traced(image, probability, level)

    def trace_unfused(self, volume: StoredVolume, probability: Volume, threshold: float) -> Tree:
        """The tree of the probability alone, even if the method fuses it with the image."""
        if self.fuses:
            return self._traced(volume.lazy_image, probability, threshold)
        return self.trace(volume.read_image(), probability, threshold=threshold)

    def checkpoint_score(self) -> float:
        """The score of the epoch that has just ended. The highest, or last such, is best.ckpt.

        It is val's skeleton F1, or its voxel F1 if any volume's label is too sparse for trees.
        """
        has_trees = all("skeleton_f1" in scores for scores in self.volume_scores.values())
        key = "skeleton_f1" if has_trees else "voxel_f1"
        return self.mean_scores.get(key, 0.0) if self.uses_labels else 0.0

    def merit(self) -> float:
        """The older name of `checkpoint_score`. Training calls this one, so override either."""
        return self.checkpoint_score()

    def milestone(self) -> str | None:
        """A name under which to keep a checkpoint of the epoch that has just ended."""
        return None

    @property
    def rounds(self) -> list[dict[str, Any]]:
        """A record of each round, for a method that trains in rounds."""
        return []

    @property
    def own_settings(self) -> dict[str, Any]:
        """What it has settled or learnt beyond its config, as plain values for the record."""
        return {}

    @property
    def parameter_count(self) -> int:
        """The number of parameters that prediction uses."""
        return sum(parameter.numel() for parameter in self.parameters())

    def predict_stored(self, volume: StoredVolume) -> Volume:
        """The probability that a dataset's volume is scored by."""
        return self.predict_volume(volume.read_image())

    def trace_stored(self, volume: StoredVolume, probability: Volume) -> Tree:
        """The tree that a dataset's volume is scored by."""
        return self.trace(volume.read_image(), probability)

    def calibrate(self, volumes: Sequence[StoredVolume], *, thorough: bool) -> None:
        """Set the threshold that suits these volumes. Every rank must call it, with all of them."""
        calibration = Calibration(self, volumes)
        self.threshold = calibration.best_threshold(thorough=thorough)
        self._predicted = calibration.kept
        self._trees = calibration.trees if self._traces_as_shipped and not self.fuses else {}

    def predict_step(self, volume: StoredVolume) -> Volume:
        return self.predict_stored(volume)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["threshold"] = self.threshold
        checkpoint["preprocessing"] = self.preprocessing.record()

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        record = checkpoint.get("preprocessing", {"spacing": None})
        self.preprocessing = Preprocessing(**record, steps=self.preprocessing.steps)
        if self.chooses_threshold:
            self.threshold = checkpoint.get("threshold", self.threshold)

    def validation_step(self, volume: StoredVolume) -> Prediction:  # type: ignore[override]
        # The first step searches, and not a hook, which a subclass might replace.
        searches = self.chooses_threshold and self.evaluation.threshold_search == "each_epoch"
        if searches and not self._searched and (volumes := self._volumes_validated_in_fit()):
            self.calibrate(volumes, thorough=False)
            self._searched = True
        return self._score(volume)

    def test_step(self, volume: StoredVolume) -> Prediction:  # type: ignore[override]
        return self._score(volume)

    def on_validation_epoch_end(self) -> None:
        if self._searched:
            self.log("val/threshold", self.threshold)
        self._searched = False
        self._gather_scores("val")

    def on_test_epoch_end(self) -> None:
        self._gather_scores("test")

    def _gather_if_forgotten(self, before: dict[str, float]) -> None:
        """Gather the scores, if a subclass overrides an epoch-end hook without calling super."""
        if self.mean_scores is before:
            log.warning(
                "%s replaces a hook that ends validation or test, and does not call super(), so "
                "its scores are not logged.",
                type(self).__name__,
            )
            self._searched = False
            self._gather_scores(None)

    def _traced(self, image: Image | LazyImage, volume: AnyVolume, threshold: float | None) -> Tree:
        """Trace at the target spacing, since a tracer's lengths are in voxels, and scale back."""
        tracer, resampling = self.evaluation.tracer, self.preprocessing.resampling(image)
        if resampling is None:
            return tracer.trace(volume, image.spacing, threshold=threshold)
        # A probability came from that grid, and averaging would only dim its thin neurites.
        seen = resampled(volume, resampling.target, "average" if threshold is None else "sample")
        whole = seen[...] if threshold is None or seen.size <= _SMALL_VOXELS else seen
        tree = tracer.trace(whole, resampling.target_spacing(image.spacing), threshold=threshold)
        return resampling.tree_on_image(tree)

    def _volumes_validated_in_fit(self) -> list[StoredVolume]:
        """The val volumes of all ranks. Empty in a sanity check, or with a user's own loader."""
        trainer = self.trainer
        dataset = getattr(trainer.val_dataloaders, "dataset", None)
        in_fit = trainer.state.fn == TrainerFn.FITTING and not trainer.sanity_checking
        if not (in_fit and isinstance(dataset, list)):
            return []
        reached = dataset[: int(trainer.num_val_batches[0]) * trainer.world_size]
        return [volume for volume in reached if isinstance(volume, StoredVolume)]

    @property
    def _traces_as_shipped(self) -> bool:
        """Whether tracing is sure to keep no state, so that it may be done early or elsewhere."""
        kind = type(self)
        parts = kind.trace, kind.trace_unfused, type(self.evaluation.tracer)
        is_ours = all(part.__module__.startswith("neurolight.") for part in parts)
        return is_ours and kind.trace_stored is Method.trace_stored

    def _trace_ahead(self, volume: StoredVolume) -> None:
        """Predict this volume and the next ones, as memory allows, and trace them on all cores."""
        volumes, room = [], room_for_probabilities(self.trainer)
        for coming in _volumes_from(volume, self.trainer)[:_MOST_AHEAD]:
            if coming.number not in self._predicted:
                self._predicted[coming.number] = self.predict_stored(coming)
            volumes.append(coming)
            if (room := room - self._predicted[coming.number].nbytes) < 0:
                break
        trees = map_over_cores(lambda v: self.trace_stored(v, self._predicted[v.number]), volumes)
        for coming, tree in zip(volumes, trees, strict=True):
            self._trees[coming.number, self.threshold] = tree

    def _score(self, volume: StoredVolume) -> Prediction:
        key = volume.number, self.threshold
        may_work_ahead = self._trainer and self._traces_as_shipped and worker_count() > 1
        if may_work_ahead and key not in self._trees:
            self._trace_ahead(volume)
        if (probability := self._predicted.pop(volume.number, None)) is None:
            probability = self.predict_stored(volume)
        if (traced := self._trees.pop(key, None)) is None:
            traced = self.trace_stored(volume, probability)
        prediction = Prediction(
            mask=probability > self.threshold,
            traced=traced,
            gold=self.evaluation.gold_tree(volume),
            probability=probability,
            label=volume.label[...],
            ignore=volume.read_ignore(),
            spacing=volume.image.spacing,
        )
        self.voxel_metric.add(prediction, volume.number)
        if self.added_metrics.names:
            self.added_metrics.add(prediction, volume.number)
        if not volume.is_sparse:
            self._score_trees(prediction, volume)
        return prediction

    def _score_trees(self, prediction: Prediction, volume: StoredVolume) -> None:
        self.tree_metric.add(prediction, volume.number)
        if self.fuses:
            alone = self.trace_unfused(volume, prediction.probability, self.threshold)
            self.unfused_metric.add(replace(prediction, traced=alone), volume.number)
        if prediction.mask.ndim == 2 and volume.tracing is not None:
            prediction = replace(prediction, gold=as_seen(prediction.gold, prediction.mask.shape))
        self.morphometry_metric.add(prediction, volume.number)

    def _gather_scores(self, split: str | None) -> None:
        self.volume_scores, self.mean_scores, self._predicted, self._trees = {}, {}, {}, {}
        self._gather(self.tree_metric)
        self._gather(self.unfused_metric, suffix=UNFUSED)
        for metric in self.voxel_metric, self.morphometry_metric, self.added_metrics:
            self._gather(metric)
        if split:
            self.log_dict({f"{split}/{name}": mean for name, mean in self.mean_scores.items()})

    def _gather(self, metric: VolumeMetric, suffix: str = "") -> None:
        for number, scores in (volumes := metric.per_volume()).items():
            named = {f"{name}{suffix}": score for name, score in scores.items()}
            self.volume_scores.setdefault(number, {}).update(named)
        if volumes:
            self.mean_scores |= {f"{n}{suffix}": float(x) for n, x in metric.compute().items()}
        metric.reset()


def _volumes_from(volume: StoredVolume, trainer: Trainer) -> list[StoredVolume]:
    """This rank's volumes from that one on. Empty if the loader is a user's own."""
    loader: Any = trainer.test_dataloaders if trainer.testing else trainer.val_dataloaders
    if not (isinstance(getattr(loader, "dataset", None), list) and loader.batch_size is None):
        return []
    count, *_ = trainer.num_test_batches if trainer.testing else trainer.num_val_batches
    volumes = [loader.dataset[index] for index in loader.sampler][: int(count)]
    is_known = volume in volumes and not trainer.sanity_checking
    return volumes[volumes.index(volume) :] if is_known else []
