"""A config brought to life: its method, its data and what identifies both."""

from dataclasses import dataclass
from typing import Any, Literal, Self

from lightning import seed_everything
from lightning.pytorch.utilities.model_helpers import is_overridden

from neurolight.data import CubeDataModule
from neurolight.digests import digest
from neurolight.errors import InputError
from neurolight.methods import Method
from neurolight.runs.config import Config, essentials, parse, without_defaults
from neurolight.runs.schema import parser
from neurolight.runs.settings import TrainerSettings, WandbSettings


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
        parts.model.join(cube=parts.data.cube, evaluation=parts.evaluation)
        return cls(config, parts.model, parts.data, parts.trainer, parts.wandb)

    @property
    def trains(self) -> bool:
        return is_overridden("training_step", self.model)

    def check_data(self) -> None:
        """Store every volume that a run needs, so that a bad file stops it before training."""
        volumes = self.data.volumes("train")
        if self.trains:
            if not volumes:
                raise InputError(f"{self.data.manifest}: has no volume in the 'train' split")
            self.data.check_axes([*volumes, *self.data.scored("val"), *self.data.scored("test")])
            if self.model.uses_labels:
                self.data.gold_labels()
        self.protocol_parts()

    def recipe(self) -> str:
        """A hash that repeats of this run share, whatever their seeds."""
        settings = essentials(without_defaults(self.config))
        settings.pop("seed", None)
        volumes = self.data.volumes("train") if self.trains else []
        return digest(settings, [v.digest(with_label=self.model.uses_labels) for v in volumes])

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


def _first_cause(error: BaseException) -> BaseException:
    """jsonargparse wraps what a constructor raises."""
    while error.__cause__ is not None and not isinstance(error, InputError):
        error = error.__cause__
    return error
