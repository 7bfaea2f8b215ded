"""The method and the data that a config builds, and the hashes that identify them."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self

from lightning.pytorch.utilities.model_helpers import is_overridden

from neurolight.config.building import instantiate, naming_faults
from neurolight.config.keys import Config, essentials
from neurolight.config.settings import TrainerSettings, WandbSettings
from neurolight.data import CubeDataModule, Finding, StoredVolume
from neurolight.data.checks.dataset import (
    check_channels,
    find_bad_spacings,
    find_empty_val,
    find_inverted,
    find_joint_errors,
    find_swapped,
)
from neurolight.data.checks.labels import check_label, find_partial_labels
from neurolight.data.seeding import seeded
from neurolight.datasets.catalogue import DATASETS
from neurolight.digests import digest, digest_file
from neurolight.errors import InputError
from neurolight.io.geometry import spacing_text
from neurolight.methods import Method, NetworkMethod, Submission
from neurolight.networks.pretrained import without_pretrained
from neurolight.runs.holdout import hold_out_for_training
from neurolight.runs.seen import Seen
from neurolight.runs.start import Start
from neurolight.simulation import variety

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Experiment:
    """The objects that a config describes. Building them reads no data."""

    config: Config
    model: Method
    data: CubeDataModule
    trainer: TrainerSettings
    wandb: WandbSettings

    @classmethod
    def build(cls, config: Config, *, pretrained: bool = True) -> Self:
        """Call the constructors, with the weights drawn from the config's seed.

        Args:
            pretrained: If false, a checkpoint will replace the weights, so none are fetched.
        """
        if config["data"]["manifest"] is None:
            raise InputError(
                "no data is given; pass --data.manifest with a CSV of your volumes, or with a "
                f"dataset's name: {', '.join(DATASETS)}"
            )
        if (config["overlays"] or 0) < 0:
            raise InputError(f"overlays is {config['overlays']}; give 0 or more, or null for all")
        weights = nullcontext() if pretrained else without_pretrained()
        with naming_faults(config), seeded(config["seed"]), weights:
            parts = instantiate(config)
            parts.model.preprocessing = parts.data.preprocessing
            parts.model.adopt_settings(cube=parts.data.cube, evaluation=parts.evaluation)
        parts.data.seed = config["seed"]
        # A resolved config's paths are absolute, so no folder here can hide a dataset's name.
        parts.data.is_named = config["data"]["manifest"] in DATASETS
        if isinstance(parts.model, NetworkMethod):
            parts.model.cpu_tuning = parts.cpu_tuning
        trainer = TrainerSettings.of(vars(parts.trainer))
        interval, steps = trainer.further["val_check_interval"], parts.data.steps_per_epoch
        if (
            type(interval) is int
            and interval > steps
            and trainer.further["check_val_every_n_epoch"]
        ):
            raise InputError(
                f"trainer.val_check_interval is {interval}, but an epoch has {steps} steps; lower "
                "it, or set trainer.check_val_every_n_epoch to null"
            )
        return cls(config, parts.model, parts.data, trainer, parts.wandb)

    @property
    def trains(self) -> bool:
        return is_overridden("training_step", self.model)

    def check_data(self) -> None:
        """Store every volume that a run needs, and raise for what `check` calls an error."""
        if start := self.start:
            source = self.config["start_from"]
            hold_out_for_training(self.data, start.seen, like=start.result, source=source)
        if self.trains:
            if self.data.simulated and not self.model.trains_on_labels:
                raise InputError(
                    f"{self.config['name']}: learns from unlabelled images, so it cannot train "
                    "on the simulator's; set data.simulated to false"
                )
            if not (self.train_volumes or self.data.simulated):
                raise InputError(f"{self.data.manifest}: has no volume in the 'train' split")
            self.data.check_axes([*self.train_volumes, *self.scored_volumes])
            check_channels([*self.train_volumes, *self.scored_volumes])
            self.model.adopt_preprocessing(self.data)
        for error in find_joint_errors([*self.train_volumes, *self.scored_volumes]):
            raise InputError(error.message)
        if self.trains and self.model.trains_on_labels:
            self.data.gold_labels()
        self.check_labels(self._labelled_volumes)
        for error in find_empty_val(self._choosing_volumes):
            raise InputError(error.message)
        self.protocol_parts()

    def check_labels(self, volumes: Sequence[StoredVolume]) -> None:
        """Raise if one of these labels is misplaced, as its scores would mean nothing."""
        findings = [found for volume in volumes for found in check_label(volume)]
        if self.data.check_labels and (errors := [f for f in findings if f.level == "error"]):
            raise InputError(
                f"{_first_of(errors)}. If the label is meant so, set data.check_labels to false"
            )

    def seen(self) -> Seen:
        """What the method has seen once it is trained, the past of its first weights included."""
        own = Seen.of(self.train_volumes, self._choosing_volumes)
        return own | self.start.seen if self.start else own

    def match_submission(self) -> None:
        """If the method is another tool's output, find its file for each volume to be scored."""
        if isinstance(self.model, Submission):
            entries = [volume.entry for volume in self.data.all_volumes]
            self.model.match(self.scored_volumes, entries)

    def warn_of_data(self) -> None:
        """Warn of labels that look misplaced or empty, of inverted images, and of too few."""
        if 0 < (count := len(self.train_volumes)) < (most := self.data.max_train_volumes or 0):
            log.warning("data.max_train_volumes is %d, but there are only %d.", most, count)
        labelled = self._labelled_volumes
        findings = [found for volume in labelled for found in check_label(volume)]
        for level in "error", "warning":
            _warn_of_first([finding for finding in findings if finding.level == level])
        _warn_of_first(list(find_partial_labels(labelled)))
        _warn_of_first(list(find_inverted(read := [*self.train_volumes, *self.scored_volumes])))
        resamples = self.trains and self.data.preprocessing.spacing is not None
        _warn_of_first(find_swapped(read, implausible=not resamples))
        scored = self.scored_volumes
        if sparse := [volume.entry.id for volume in scored if volume.is_sparse]:
            log.warning(
                "%d of %d val and test volumes, such as %s, are labelled too sparsely for trees, "
                "so they get no tree scores. If any of val is, the voxel F1 chooses.",
                *(len(sparse), len(scored), sparse[0]),
            )

    def report_spacings(self, volumes: Sequence[StoredVolume]) -> None:
        """Say how many of the volumes are resampled, and warn of those that cannot be."""
        preprocessing = self.model.preprocessing
        if not self.trains or self.data.preprocessing.spacing is None:
            return
        for finding in find_bad_spacings(volumes, target := preprocessing.target):
            log.warning("%s %s", finding.id, finding.message)
        count = sum(preprocessing.resampling(volume.lazy_image) is not None for volume in volumes)
        if count and target:
            shares = count, len(volumes), spacing_text(target)
            log.info("The network sees %d of %d volumes resampled to %s.", *shares)

    @property
    def scored_volumes(self) -> list[StoredVolume]:
        return [*self.data.scored("val"), *self.data.scored("test")]

    @property
    def train_volumes(self) -> list[StoredVolume]:
        return self.data.volumes("train") if self.trains else []

    @property
    def _labelled_volumes(self) -> list[StoredVolume]:
        """Those whose labels the run reads."""
        trained = self.train_volumes if self.model.trains_on_labels else []
        return [volume for volume in (*trained, *self.scored_volumes) if volume.entry.label]

    @property
    def _choosing_volumes(self) -> list[StoredVolume]:
        """Those whose labels choose the checkpoint or the threshold."""
        chooses = self.model.uses_labels if self.trains else self.model.chooses_threshold
        return self.data.scored("val") if chooses else []

    def train_data(self) -> str:
        """A hash of all that training reads."""
        volumes = [v.digest(with_label=self.model.trains_on_labels) for v in self.train_volumes]
        volumes += [f"simulator {variety.VERSION}"] * self.data.simulated
        return digest(volumes, self.start and digest_file(self.start.weights))

    def shared_data(self) -> str:
        """A hash of the training data that the runs of a recipe share, whatever their folds."""
        if self.data.folds is None:
            return self.train_data()
        labels = self.model.trains_on_labels
        volumes = self.data.all_volumes if self.trains else []
        digests = [v.digest(with_label=labels and v.entry.label is not None) for v in volumes]
        return digest(digests, self.start and self.start.recipe)

    def recipe(self, code: Mapping[str, str], extended_at: Sequence[int] = ()) -> str:
        """A hash that the repeats of a run share, whatever their seeds and folds."""
        settings = essentials(self.config) | {"seed": None}
        settings.pop("data.fold", None)
        if not self.model.chooses_threshold:
            settings.pop("evaluation.threshold_search", None)
        if not self.trains:  # nothing reads these
            settings.pop("data.preprocessing.normalisation", None)
            settings.pop("data.preprocessing.steps", None)
            if self.data.preprocessing.target is None:
                settings.pop("data.preprocessing.spacing", None)
        if isinstance(self.model, Submission):
            del settings["model.folder"]
        return digest(settings, self.shared_data(), *filter(None, [code, extended_at]))

    @cached_property
    def start(self) -> Start | None:
        """The weights that its network starts from."""
        if (source := self.config["start_from"]) is None:
            return None
        if not self.trains:
            raise InputError(f"{self.config['name']}: has no network for start_from to fill")
        return Start.find(source)

    def protocol_parts(self) -> dict[str, Any]:
        """All that must be equal for two runs' scores to be comparable."""
        evaluation = self.config["evaluation"]
        return {
            **self._scored_data(),
            "tracer": evaluation["tracer"] | {"version": self.model.evaluation.tracer.version},
            "tolerance": evaluation["tolerance"],
        }

    def _scored_data(self) -> dict[str, Any]:
        if self.data.folds is None:
            return {"val_data": self._digest_of("val"), "test_data": self._digest_of("test")}
        labelled = [volume for volume in self.data.all_volumes if volume.entry.label]
        dealt = sorted((volume.digest(with_label=True), volume.entry.fold) for volume in labelled)
        return {"data": digest(dealt), "folds": self.data.folds}

    def _digest_of(self, split: Literal["val", "test"]) -> str:
        return digest(sorted(volume.digest(with_label=True) for volume in self.data.scored(split)))


def _warn_of_first(found: Sequence[Finding]) -> None:
    if found:
        log.warning("%s", _first_of(found))


def _first_of(found: Sequence[Finding]) -> str:
    more = f" ('neurolight check' lists {len(found) - 1} more)" if found[1:] else ""
    return found[0].message + more
