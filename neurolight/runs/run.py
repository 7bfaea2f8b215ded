"""A finished run, opened to predict images and to be scored again."""

import logging
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch

from neurolight.arrays import Points, Volume
from neurolight.config.keys import INCIDENTAL, Config, flatten, with_values
from neurolight.config.loading import override
from neurolight.data import CubeDataModule, make_phantom
from neurolight.data.checks.labels import find_label_faults
from neurolight.data.preprocessing.pipeline import VERSION, Preprocessing
from neurolight.data.preprocessing.resampling import spacing_fault
from neurolight.digests import digest, digest_array
from neurolight.errors import InputError
from neurolight.inference.export import export_onnx
from neurolight.inference.prediction import predict_into
from neurolight.io import Image, LazyImage
from neurolight.io.geometry import spacing_text
from neurolight.methods import Ensemble, LabelFree, Method, NetworkMethod, Submission
from neurolight.morphology import Tree, rasterise
from neurolight.morphology.tracer import seeded
from neurolight.runs.checkpoints import load_weights
from neurolight.runs.devices import choose_device, choose_precision
from neurolight.runs.experiment import Experiment
from neurolight.runs.folder import RunFolder
from neurolight.runs.heap import reused_memory
from neurolight.runs.holdout import hold_out_for_scoring
from neurolight.runs.preflight import check_labels, report_reading
from neurolight.runs.recipe import changed_code, code_of
from neurolight.runs.result import Result, read_result
from neurolight.runs.scoring import Training, make_result, plain_settings
from neurolight.runs.trainer import make_trainer, quiet_lightning
from neurolight.shipped import run_path
from neurolight.volumes.blocks import AnyVolume

log = logging.getLogger(__name__)

_PREPARATION = tuple(f"data.preprocessing.{name}" for name in ("normalisation", "spacing", "steps"))
_OF_MEMBERS = ("model.tiler", "cpu_tuning", *_PREPARATION)
_PROBE, _SURELY_FOUND = (16, 96, 96), 0.8
_KEPT = (
    *("max_epochs", "max_steps", "max_time", "min_epochs", "min_steps", "precision"),
    *("accumulate_grad_batches", "gradient_clip_val", "gradient_clip_algorithm"),
    *("log_every_n_steps", "enable_progress_bar", "inference_mode"),
)
"""The Trainer's arguments that an opened run keeps. The rest suited one machine or one fit."""


@dataclass(frozen=True)
class Run:
    """A trained method with its best weights and its threshold. Get one from `load_run`."""

    result: Result
    _experiment: Experiment
    _training: Training
    _said: set[str] = field(default_factory=set, compare=False, repr=False)

    @property
    def model(self) -> Method:
        return self._experiment.model

    @property
    def config(self) -> Config:
        """Its settings as it was opened: on one device, and with any overrides."""
        return self._experiment.config

    def predict(self, image: Image) -> Volume:
        """The foreground probability of each voxel, as float32."""
        self._report_spacing(image)
        with self._predicting(), reused_memory(self.config["cpu_tuning"]):
            return self.model.predict_volume(image)

    @property
    def streams(self) -> bool:
        """Whether it predicts tile by tile, as `predict_into` needs."""
        return isinstance(self.model, NetworkMethod) and self.model.streams

    def predict_into(
        self, path: str | Path, image: LazyImage, *, source: Any = None, overwrite: bool = False
    ) -> None:
        """Write `predict`'s result as .h5 or .zarr, in memory that does not grow with the image.

        Under torch.distributed, all ranks call it and share the work.

        Args:
            source: JSON-like, and different whenever the image is. If it is given, a call that
                was killed goes on where it was.
        """
        model = self._tiled("needs the whole image in memory")
        weights = [digest_array(value.cpu().numpy()) for value in model.state_dict().values()]
        preprocessing = model.preprocessing
        key = [source or uuid.uuid4().hex, weights, self.config["model"], self._precision]
        key += [VERSION, preprocessing.key, preprocessing.target]
        self._report_spacing(image)
        with self._predicting():
            prediction = model.tiled_prediction(image)
            predict_into(Path(path), image, prediction, key=key, overwrite=overwrite)

    def trace(
        self, image: Image | LazyImage, probability: AnyVolume, *, seeds: Points | None = None
    ) -> Tree:
        """The tree of a prediction, in voxels, traced as it was for the run's scores.

        Args:
            seeds: The somata in the image's voxels, (K, 3). Each roots one tree.
        """
        return seeded(self.model.trace, seeds)(image, probability)

    def export(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write the network as ONNX, for tiles of one size, with how to use it as metadata."""
        model = self._tiled("is no network that predicts tile by tile")
        tiling = model.tiler.describe(len(self._experiment.data.cube), model.size_multiple)
        metadata = {
            "method": self.result.method,
            **model.preprocessing.describe(len(tiling["tile"])),
            "tiling": tiling,
            "threshold": model.threshold,
            "image_weight": model.image_weight,
            "own_settings": plain_settings(model),
        }
        export_onnx(
            Path(path),
            model,
            tiling["tile"],
            metadata,
            channels=model.in_channels,
            overwrite=overwrite,
        )

    @cached_property
    def takes_dark_neurites(self) -> bool:
        """Whether it was trained on dark neurites that were not inverted.

        Without a record, it was if it finds a phantom's surely, or better than bright ones.
        """
        if self.result.saw_dark_neurites is not None or not self.result.trained_on:
            return bool(self.result.saw_dark_neurites)
        preprocessing, shape = self.model.preprocessing, _PROBE[-len(self.config["data"]["cube"]) :]
        spacing = tuple(size or 1 for size in preprocessing.target or ()) or None
        others = len(preprocessing.channels or [0]) - 1
        phantom = make_phantom(shape, seed=0, difficulty=0)
        lines = rasterise(phantom.tree, shape, phantom.spacing, min_radius=1)

        def rank(voxels: Volume) -> float:
            """The share of the ground that is less probable than a voxel of a neurite."""
            probability = self.predict(Image(voxels, spacing, other_channels=(voxels,) * others))
            ground = np.sort(probability[~lines])
            return float(np.searchsorted(ground, probability[lines]).mean() / len(ground))

        return rank(phantom.image.max() - phantom.image) > min(rank(phantom.image), _SURELY_FOUND)

    def keep_polarity(self, data: CubeDataModule) -> None:
        """If it takes dark neurites, have those of a dataset read as they are."""
        if self.result.saw_dark_neurites is False:
            return
        for volume in data.without_folds():
            with suppress(InputError):  # the files of train need not be there
                if volume.is_found_dark:
                    data.inverts_dark = not self.takes_dark_neurites
                    return

    def _tiled(self, problem: str) -> NetworkMethod:
        if not isinstance(model := self.model, NetworkMethod):
            raise InputError(f"{self.result.method}: {problem}, as it is no NetworkMethod")
        if isinstance(model, LabelFree) and model.falls_back:
            raise InputError(
                f"{self.result.method}: {problem}, as its network has not gained on the first "
                "labels; to use the network all the same, pass --model.fall_back false"
            )
        if not model.streams:
            raise InputError(
                f"{self.result.method}: {problem}, as {type(model).__name__} replaces "
                "predict_volume; override forward instead, or set streams = True"
            )
        return model

    def _report_spacing(self, image: Image | LazyImage) -> None:
        """Say what is done about the image's spacing, once for all the images that are alike."""
        preprocessing, sizes = self.model.preprocessing, image.known_sizes
        level, text = logging.WARNING, ""
        if (target := preprocessing.target) is None:
            is_asked = self._experiment.data.preprocessing.spacing == "median"
            if is_asked and self.result.preprocessing and self.model.resamples and any(sizes):
                text = (
                    "The run's train volumes had no usable spacing, so images are not resampled; "
                    "if you know it, pass --data.preprocessing.spacing"
                )
        elif fault := spacing_fault(sizes, target):
            text = (
                f"The image has {fault}, so it is not resampled to the run's "
                f"{spacing_text(target)}; give its voxel size with --spacing"
            )
        elif preprocessing.resampling(image):
            level = logging.INFO
            text = f"Resampling from {spacing_text(sizes)} to the run's {spacing_text(target)}."
        if text and text not in self._said:
            self._said.add(text)
            log.log(level, "%s", text)

    @property
    def _precision(self) -> str:
        settings = self._experiment.trainer
        return choose_precision(settings, choose_device(settings))

    @contextmanager
    def _predicting(self) -> Iterator[None]:
        device, precision = choose_device(self._experiment.trainer), self._precision
        dtype = torch.float16 if precision == "16-mixed" else torch.bfloat16
        self.model.to(device).eval()
        with torch.autocast(device.type, dtype, enabled=precision != "32-true"):
            yield

    def test(self, *, out: str | Path | None = None, overwrite: bool = False) -> Result:
        """Score the labelled val and test volumes of the config's manifest.

        If that manifest is new to the run, its volumes without a `split` are all test. Those that
        the model has seen are left out.

        Args:
            out: A folder for the new result.json, overlays and trees. The run's own is left alone.
        """
        folder = None if out is None else RunFolder(Path(out))
        if folder:
            folder.check_for_scores(overwrite=overwrite)
        self._choose_volumes()
        with quiet_lightning(), reused_memory(self.config["cpu_tuning"]):
            trainer = make_trainer(self._experiment.trainer, [self.model.evaluator])
            result = make_result(trainer, self._experiment, self._training, folder)
        if self.result.folds and not result.folds:
            # On other data, each fold's model is a method of its own.
            name, recipe = f"{result.method} fold={self.result.fold}", result.recipe
            result = result.model_copy(update={"method": name, "recipe": digest(recipe, name)})
        if folder and trainer.is_global_zero:
            result.write(folder.result)
        return result

    def _choose_volumes(self) -> None:
        experiment = self._experiment
        self.keep_polarity(experiment.data)
        hold_out_for_scoring(experiment.data, self._training.seen, like=self.result)
        if not (volumes := experiment.scored_volumes):
            raise InputError(
                f"{experiment.data.manifest}: has no val or test volume with a label to score, "
                "that the model has not seen"
            )
        check_labels(experiment, find_label_faults(volumes))
        if isinstance(self.model, Submission):
            self.model.match(experiment.data)
        report_reading(experiment, volumes)


def load_run(
    path: str | Path,
    overrides: Mapping[str, Any] | None = None,
    *,
    checkpoint: str = "best",
    trust: bool = False,
) -> Run:
    """Open a finished run folder, on one device of this machine.

    Args:
        path: The folder, or "generalist" for the model that comes with the package.
        overrides: Config keys to change, such as `data.manifest` or `model.threshold`.
        checkpoint: The name of a file in the run's `checkpoints`, without `.ckpt`.
        trust: Let its config name classes from outside neurolight and its dependencies.
    """
    folder = RunFolder(run_path(path))
    stored = folder.read_config(trusted=None if trust else (), keep=_KEPT.__contains__)
    stored = with_values(stored, {"data.cache": None})
    if stored["trainer"]["precision"] == "16-mixed" and not torch.cuda.is_available():
        stored["trainer"]["precision"] = "auto"
    if not folder.result.exists():
        raise InputError(f"{folder.path}: is not finished; run its 'neurolight fit' command again")
    result = read_result(folder.result)
    if result.kind != "run" and checkpoint != "best":
        raise InputError(f"{folder.path}: has no checkpoint {checkpoint!r}, as it was not trained")
    # An ensemble has no tiler or preprocessing of its own, but its members do.
    overrides = dict(overrides or {})
    member_keys = [key for key in overrides if result.members and key.startswith(_OF_MEMBERS)]
    of_members = {key: overrides.pop(key) for key in member_keys}
    config = override(stored, overrides)
    experiment = Experiment.build(config, pretrained=False)
    if experiment.trains:
        load_weights(experiment.model, folder.checkpoint(checkpoint))
        experiment.model.preprocessing = _as_trained(experiment, result)
    if isinstance(experiment.model, LabelFree) and checkpoint != "best":
        experiment.model.may_fall_back = False
    if isinstance(experiment.model, Ensemble):
        experiment.model.include(_load_members(folder, of_members, trust))
    if not experiment.model.threshold_is_fixed and result.threshold is not None:
        experiment.model.threshold = result.threshold
    edited = changed_code(result.code, code_of(config)) if result.kind == "run" else {}
    edited.pop("Evaluator", None)  # its choices are made, and stay
    for name in edited:
        log.warning("%s was trained with other code of %s than today's.", folder.path, name)
    # With another checkpoint, threshold, tiling or code it is another model, and no repeat.
    changed = {key: value for key, value in of_members.items() if key != "cpu_tuning"}
    changed |= edited | _model_changes(stored, config)
    if result.kind == "submission":
        changed.pop("model.folder", None)
    if checkpoint != "best":
        changed["checkpoint"] = checkpoint
    recipe = digest(result.recipe, changed) if changed else result.recipe
    training = replace(Training.recorded_in(result), recipe=recipe, code=result.code | edited)
    return Run(result, experiment, training)


def _model_changes(stored: Config, config: Config) -> dict[str, Any]:
    """The overridden settings that change what the model predicts."""
    before = flatten(stored)
    return {
        key: value
        for key, value in flatten(config).items()
        if key.startswith(("model.", *_PREPARATION))
        and not key.startswith(INCIDENTAL)
        and value != before.get(key)
    }


def _as_trained(experiment: Experiment, result: Result) -> Preprocessing:
    """The config's preprocessing, with what the train volumes settled taken from the record."""
    asked, record = experiment.data.preprocessing, result.preprocessing or {}
    if asked.target and len(asked.target) != (axes := len(experiment.data.cube)):
        raise InputError(f"data.preprocessing.spacing is {list(asked.target)}; give {axes} sizes")
    spacing = record.get("spacing") if asked.spacing == "median" else asked.spacing
    return replace(asked, spacing=spacing, channels=record.get("channels"))


def _load_members(folder: RunFolder, overrides: Mapping[str, Any], trust: bool) -> list[Method]:
    paths = sorted(folder.members.glob("[0-9]*"))
    if not paths:
        raise InputError(f"{folder.members}: is missing, and with it the ensemble's weights")
    members = [load_run(path, trust=trust).model for path in paths]
    return [
        load_run(path, overrides, trust=trust).model
        if overrides and isinstance(member, NetworkMethod)
        else member
        for path, member in zip(paths, members, strict=True)
    ]
