"""What every method shares: it predicts whole volumes, and its evaluator does the rest."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from lightning import Callback, LightningModule

from neurolight.arrays import Points, Volume
from neurolight.data import CubeDataModule, Preprocessing, PreprocessingStep, StoredVolume
from neurolight.data.cubes import CubeDataset
from neurolight.data.store import StoredMask
from neurolight.errors import InputError
from neurolight.io import Image, LazyImage
from neurolight.methods.evaluation.cases import Output
from neurolight.methods.evaluation.evaluator import Evaluator
from neurolight.morphology import Tree
from neurolight.scores import MATCHED_F1, VOXEL_F1
from neurolight.volumes.blocks import AnyVolume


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
        chosen_by: The tree score that compares checkpoints. A run keeps that which it began with.
        preprocessing: That of the data that it is trained on. Checkpoints hold it.
        evaluator: Chooses the threshold, traces, and sets the scores below.
        volume_scores: From the last validation or test, by the volume's number in the manifest.
        mean_scores: Their means.
    """

    uses_labels: bool = True
    trains_on_labels: bool = True
    resamples: bool = False
    chosen_by: str = MATCHED_F1

    def __init__(self, *, threshold: float | None = None) -> None:
        super().__init__()
        if threshold is not None and not 0 < threshold < 1:
            raise InputError(f"model.threshold is {threshold}; give a probability inside 0 to 1")
        self.threshold = threshold or 0.5
        self.threshold_is_fixed = threshold is not None
        self.preprocessing, self.evaluator, self.cpu_tuning = Preprocessing(), Evaluator(), True
        self.volume_scores: dict[int, dict[str, float]] = {}
        self.mean_scores: dict[str, float] = {}

    def adopt_settings(
        self,
        *,
        cube: tuple[int, ...],
        preprocessing: Preprocessing,
        evaluator: Evaluator,
        cpu_tuning: bool = True,
    ) -> None:
        """Take what a config holds outside `model`, and raise for what does not suit the method.

        These are no arguments of the constructor, since a user's own need not pass them on.
        """
        self.preprocessing, self.evaluator, self.cpu_tuning = preprocessing, evaluator, cpu_tuning
        evaluator.added.check(len(cube))

    @abstractmethod
    def predict_volume(self, image: Image) -> Volume:
        """The foreground probability of each voxel of a raw image."""

    def predict_stored(self, volume: StoredVolume) -> Output:
        """What a dataset's volume is scored by."""
        probability = self.predict_volume(image := volume.read_image())
        if (fused := self.fused(image, probability)) is None:
            return Output(probability)
        return Output(probability, self.own_trace(volume, probability, self.threshold), fused)

    def fused(self, image: Image | LazyImage, probability: AnyVolume) -> Volume | None:
        """The image mixed with the probability, if that is to be traced in its place."""
        return None

    def trace(
        self,
        image: Image | LazyImage,
        probability: AnyVolume,
        *,
        threshold: float | None = None,
        seeds: Points | None = None,
    ) -> Tree:
        """The tree of a prediction, in voxels, as the evaluator would trace it."""
        trace = self.evaluator.tracer_for(image, self.preprocessing)
        if (fused := self.fused(image, probability)) is not None:
            return trace(fused, None, seeds)
        return trace(probability, self.threshold if threshold is None else threshold, seeds)

    def own_trace(self, volume: StoredVolume, probability: Volume, at: float) -> Tree | None:
        """What a subclass's own `trace` gives at a threshold. None leaves it to the evaluator."""
        if type(self).trace is Method.trace:
            return None
        return self.trace(volume.read_image(), probability, threshold=at)

    @property
    def chooses_threshold(self) -> bool:
        """Whether val's labels have a say in the threshold."""
        return self.uses_labels and not self.threshold_is_fixed

    def checkpoint_score(self) -> float:
        """The score of the epoch that has just ended. The highest, or last such, is best.ckpt.

        It is val's `chosen_by`, or its voxel F1 if any volume's label is too sparse for trees.
        """
        has_trees = all(self.chosen_by in scores for scores in self.volume_scores.values())
        key = self.chosen_by if has_trees else VOXEL_F1
        return self.mean_scores.get(key, 0.0) if self.uses_labels else 0.0

    def milestone(self) -> str | None:
        """A name under which to keep a checkpoint of the epoch that has just ended."""
        return None

    def pseudo_labels(self) -> list[StoredMask] | None:
        """The label of each train volume for the next epoch. None leaves it to the manifest."""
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

    def adopt_preprocessing(self, data: CubeDataModule) -> None:
        """Take on that of the data to be trained on, and raise if it does not suit the method."""
        self.preprocessing = data.resolved_preprocessing(resamples=self.resamples)
        if self._applies_preprocessing(data.cube):
            return
        if self.preprocessing.key != Preprocessing().key:
            raise InputError(
                f"{type(self).__name__}.predict_volume does not use self.preprocessing, so it "
                "would see other values than in training; normalise with "
                "self.preprocessing.normalised, or, if it goes by mean and variance, set "
                "data.preprocessing.normalisation to mean_variance and give no steps"
            )
        self.resamples = False
        self.preprocessing = data.resolved_preprocessing(resamples=False)

    def _applies_preprocessing(self, cube: tuple[int, ...]) -> bool:
        """Predict a cube of noise, and see whether it passes through `preprocessing`."""
        own, witness = self.preprocessing, _Witness()
        noise = np.random.default_rng(0).random(cube, np.float32)
        others = (noise,) * (len(own.channels or [0]) - 1)
        self.preprocessing = replace(own, steps=[witness])
        try:
            with self.predicting(), torch.random.fork_rng([]):
                self.predict_volume(Image(noise, other_channels=others))
        except Exception:  # it may need training first, which will show any real fault
            return True
        finally:
            self.preprocessing = own
        return witness.is_called

    @contextmanager
    def predicting(self) -> Iterator[None]:
        """Evaluation mode, after which each layer has its own mode again."""
        modes = {module: module.training for module in self.modules()}
        self.eval()
        try:
            with torch.no_grad():
                yield
        finally:
            for module, training in modes.items():
                module.training = training

    # Lightning's hooks

    def configure_callbacks(self) -> list[Callback]:
        return [self.evaluator]

    def setup(self, stage: str) -> None:
        data = self.trainer.datamodule  # type: ignore[attr-defined]
        if stage == "fit" and isinstance(data, CubeDataModule):
            self.adopt_preprocessing(data)

    def on_train_start(self) -> None:
        # A plain Trainer may have been given the loader alone, or a checkpoint of other data.
        cubes = getattr(self.trainer.train_dataloader, "dataset", None)
        if isinstance(cubes, CubeDataset) and cubes.preprocessing:
            self.preprocessing = cubes.preprocessing

    def validation_step(self, volume: StoredVolume) -> Output:  # type: ignore[override]
        return self.predict_stored(volume)

    def test_step(self, volume: StoredVolume) -> Output:  # type: ignore[override]
        return self.predict_stored(volume)

    def predict_step(self, volume: StoredVolume) -> Volume:
        return self.predict_stored(volume).probability

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["threshold"] = self.threshold
        checkpoint["preprocessing"] = self.preprocessing.record()

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.preprocessing = replace(self.preprocessing, **checkpoint.get("preprocessing", {}))
        if self.chooses_threshold:
            self.threshold = checkpoint.get("threshold", self.threshold)


class _Witness(PreprocessingStep):
    is_called = False

    def __call__(self, block: Volume) -> Volume:
        self.is_called = True
        return block
