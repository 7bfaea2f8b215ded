"""A config brought to life: its method, its data and what identifies both."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self

from lightning import seed_everything
from lightning.pytorch.utilities.model_helpers import is_overridden

from neurolight.data import CubeDataModule, StoredVolume
from neurolight.data.checks import check_label, find_leaks
from neurolight.digests import digest, digest_file
from neurolight.errors import InputError
from neurolight.methods import Method, Supervised
from neurolight.runs.config import parse
from neurolight.runs.folder import RunFolder
from neurolight.runs.keys import Config, essentials
from neurolight.runs.schema import parser
from neurolight.runs.settings import TrainerSettings, WandbSettings

log = logging.getLogger(__name__)

_checked: set[tuple[object, ...]] = set()


@dataclass(frozen=True)
class Experiment:
    """The objects that a config describes. Building them reads no data."""

    config: Config
    model: Method
    data: CubeDataModule
    trainer: TrainerSettings
    wandb: WandbSettings

    @classmethod
    def build(cls, config: Config) -> Self:
        """Call the constructors, with the weights drawn from the config's seed."""
        if config["data"]["manifest"] is None:
            raise InputError("no data is given; pass --data.manifest with a CSV of your volumes")
        seed_everything(config["seed"], verbose=False)
        try:
            parts = parser().instantiate(parse(config))
        except (ValueError, TypeError) as error:
            raise InputError(f"{config['name']}: {_first_cause(error)}") from error
        parts.data.seed = config["seed"]
        parts.model.adopt_settings(cube=parts.data.cube, evaluation=parts.evaluation)
        return cls(config, parts.model, parts.data, parts.trainer, parts.wandb)

    @property
    def trains(self) -> bool:
        return is_overridden("training_step", self.model)

    def check_data(self) -> None:
        """Store every volume that a run needs, so that a bad file stops it before training."""
        scored = [*self.data.scored("val"), *self.data.scored("test")]
        if self.trains:
            if not (volumes := self.train_volumes):
                raise InputError(f"{self.data.manifest}: has no volume in the 'train' split")
            self.data.check_axes([*volumes, *scored])
        for leak in find_leaks([*self.train_volumes, *scored]):
            raise InputError(leak.message)
        if self.trains and self.model.trains_on_labels:
            self.data.gold_labels()
        self.protocol_parts()

    def warn_of_labels(self) -> None:
        """Warn of labels that look misplaced or empty."""
        trained = self.train_volumes if self.model.trains_on_labels else []
        volumes = *trained, *self.data.scored("val"), *self.data.scored("test")
        _warn_once([volume for volume in volumes if volume.entry.label])

    @property
    def train_volumes(self) -> list[StoredVolume]:
        return self.data.volumes("train") if self.trains else []

    def train_data(self) -> str:
        """A hash of all that training reads."""
        volumes = [v.digest(with_label=self.model.trains_on_labels) for v in self.train_volumes]
        return digest(volumes, self.parent and digest_file(self.parent.best))

    @property
    def parent(self) -> RunFolder | None:
        """The finished run whose network this one starts from."""
        if (path := self.config["start_from"]) is None:
            return None
        folder = RunFolder(Path(path))
        if not (folder.result.exists() and folder.best.exists()):
            raise InputError(f"{path}: is no finished run with weights, which start_from needs")
        if not isinstance(self.model, Supervised):
            raise InputError(f"{self.config['name']}: has no network for start_from to fill")
        return folder

    def protocol_parts(self) -> dict[str, Any]:
        """All that must be equal for two runs' scores to be comparable."""
        evaluation = self.config["evaluation"]
        return {
            "val_data": self._digest_of("val"),
            "test_data": self._digest_of("test"),
            "tracer": evaluation["tracer"] | {"version": self.model.evaluation.tracer.version},
            "tolerance": evaluation["tolerance"],
        }

    def _digest_of(self, split: Literal["val", "test"]) -> str:
        return digest(sorted(volume.digest(with_label=True) for volume in self.data.scored(split)))


def recipe(config: Config, train_data: str) -> str:
    """A hash that the repeats of a run share, whatever their seeds."""
    return digest(essentials(config) | {"seed": None}, train_data)


def _warn_once(volumes: list[StoredVolume]) -> None:
    """Once in a process, though a sweep asks for each of its cells."""
    findings = []
    for volume in volumes:
        if (key := (volume.entry, volume.image.digest, volume.label_file_digest)) not in _checked:
            findings += check_label(volume)
            _checked.add(key)
    for level in "error", "warning":
        if found := [finding.message for finding in findings if finding.level == level]:
            more = f" ('neurolight check' lists {len(found) - 1} more)" if found[1:] else ""
            log.warning("%s%s", found[0], more)


def _first_cause(error: BaseException) -> BaseException:
    """jsonargparse wraps what a constructor raises."""
    while error.__cause__ is not None and not isinstance(error, InputError):
        error = error.__cause__
    return error
