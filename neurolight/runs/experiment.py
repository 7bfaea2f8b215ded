"""The method and the data that a config builds."""

from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from lightning.pytorch.utilities.model_helpers import is_overridden

from neurolight.config.building import instantiate, naming_faults
from neurolight.config.keys import Config
from neurolight.config.settings import TrainerSettings, WandbSettings
from neurolight.data import CubeDataModule, Finding, StoredVolume
from neurolight.data.checks.labels import find_label_faults
from neurolight.data.seeding import RecordedDraws, seeded
from neurolight.datasets.catalogue import DATASETS
from neurolight.errors import InputError
from neurolight.methods import Method
from neurolight.methods.evaluation.evaluator import Evaluator
from neurolight.networks.pretrained import without_pretrained
from neurolight.runs.holdout import Seen
from neurolight.runs.start import Start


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
        """Call the constructors, with each layer's weights drawn from the seed and its name.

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
            with RecordedDraws() as draws:
                parts = instantiate(config)
            draws.redraw(parts.model, config["seed"])
            parts.model.adopt_settings(
                cube=parts.data.cube,
                preprocessing=parts.data.preprocessing,
                evaluator=Evaluator(parts.evaluation),
                cpu_tuning=parts.cpu_tuning,
            )
        trainer = TrainerSettings.of(vars(parts.trainer))
        trainer.check_interval(parts.data.steps_per_epoch)
        return cls(config, parts.model, parts.data, trainer, parts.wandb)

    @property
    def trains(self) -> bool:
        return is_overridden("training_step", self.model)

    @cached_property
    def start(self) -> Start | None:
        """The weights that its network starts from."""
        if (source := self.config["start_from"]) is None:
            return None
        if not self.trains:
            raise InputError(f"{self.config['name']}: has no network for start_from to fill")
        return Start.find(source)

    @property
    def train_volumes(self) -> list[StoredVolume]:
        return self.data.volumes("train") if self.trains else []

    @property
    def scored_volumes(self) -> list[StoredVolume]:
        return [*self.data.scored("val"), *self.data.scored("test")]

    @cached_property
    def label_findings(self) -> list[Finding]:
        """What is wrong with the labels that the run reads."""
        trained = self.train_volumes if self.model.trains_on_labels else []
        return find_label_faults([v for v in (*trained, *self.scored_volumes) if v.entry.label])

    @property
    def choosing_volumes(self) -> list[StoredVolume]:
        """Those whose labels choose the checkpoint or the threshold."""
        chooses = self.model.uses_labels if self.trains else self.model.chooses_threshold
        return self.data.scored("val") if chooses else []

    def seen(self) -> Seen:
        """What the method has seen once it is trained, the past of its first weights included."""
        own = Seen.of(self.train_volumes, self.choosing_volumes)
        return own | self.start.seen if self.start else own
