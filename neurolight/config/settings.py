"""The `trainer` and `wandb` sections of a config.

`trainer` takes the arguments of Lightning's own `Trainer`, with Lightning's own types.
"""

import inspect
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from datetime import timedelta
from typing import Any, Literal, Self

import torch
from lightning import Callback, Trainer
from lightning.pytorch.plugins import CheckpointIO
from lightning.pytorch.strategies import (
    DDPStrategy,
    DeepSpeedStrategy,
    SingleDeviceStrategy,
    Strategy,
    StrategyRegistry,
)

from neurolight.config.files import parse_value
from neurolight.errors import InputError, require_at_least, suggest

_ACCELERATORS = ("auto", "cpu", "gpu", "cuda", "mps")
_PRECISIONS = {"auto": "auto", "32": "32-true", "bf16": "bf16-mixed", "16": "16-mixed"}
_LIMITS = ("limit_train_batches", "limit_val_batches", "limit_test_batches")

_FURTHER_DEFAULTS = {
    "num_sanity_val_steps": 0,
    "enable_model_summary": False,
    "use_distributed_sampler": False,
    "sync_batchnorm": None,
}
"""Our defaults, where they are not Lightning's. With None, batch norms are synchronised on GPUs."""

REFUSED: dict[str, tuple[tuple[Any, ...], str]] = {
    "enable_checkpointing": ((None, True), "a run is resumed and scored from its checkpoints"),
    "barebones": ((False,), "a run is resumed and scored from its checkpoints"),
    "default_root_dir": ((None,), "the run folder is the root, and --out names it"),
    "reload_dataloaders_every_n_epochs": (
        (0, 1),
        "the loader is made anew for each epoch, so that a resumed run draws the same cubes",
    ),
    "model_registry": (
        (None,),
        "Lightning would upload through a ModelCheckpoint, and a run keeps its own checkpoints",
    ),
}
"""The Trainer's arguments that a run fixes: the values that each may have, and the reason."""


@dataclass(frozen=True)
class TrainerSettings:
    """The arguments for Lightning's `Trainer`, under the same names.

    Attributes:
        max_time: As "DD:HH:MM:SS". It cuts the learning-rate schedule short.
        precision: `auto` is bf16-mixed where the hardware has it, and 32-true elsewhere.
        further: The other arguments. A resolved config holds one only if it is not at its
            default, so a new argument of Lightning's changes no recipe.
    """

    max_epochs: int = 8
    max_steps: int = -1
    max_time: str | None = None
    accelerator: str = "auto"
    devices: int | list[int] = 1
    num_nodes: int = 1
    strategy: str | Strategy = "auto"
    precision: Literal["auto", "32-true", "bf16-mixed", "16-mixed"] = "auto"
    accumulate_grad_batches: int = 1
    gradient_clip_val: float | None = None
    log_every_n_steps: int = 10
    enable_progress_bar: bool = True
    callbacks: list[Callback] = field(default_factory=list)
    further: dict[str, Any] = field(default_factory=lambda: dict(_FURTHER_DEFAULTS))

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> Self:
        """From all of the section's values, with their classes built."""
        own = _usual_defaults()
        further = {k: v for k, v in arguments.items() if k not in own and k not in REFUSED}
        return cls(**{name: arguments[name] for name in own}, further=further)

    def __post_init__(self) -> None:
        require_at_least(
            1,
            "trainer",
            max_epochs=None if self.max_epochs == -1 else self.max_epochs,
            max_steps=None if self.max_steps == -1 else self.max_steps,
            num_nodes=self.num_nodes,
            accumulate_grad_batches=self.accumulate_grad_batches,
            log_every_n_steps=self.log_every_n_steps,
            devices=self.device_count,
        )
        _check_strategy(self.strategy)
        if any(isinstance(plugin, CheckpointIO) for plugin in self.listed("plugins")):
            raise InputError(
                "trainer.plugins cannot hold a CheckpointIO: a run writes each checkpoint whole "
                "and then renames it, so that a kill leaves one to resume from"
            )

    def check_interval(self, steps_per_epoch: int) -> None:
        """Raise if no epoch would be long enough for a validation."""
        interval = self.further["val_check_interval"]
        by_epoch = self.further["check_val_every_n_epoch"]
        if type(interval) is int and interval > steps_per_epoch and by_epoch:
            raise InputError(
                f"trainer.val_check_interval is {interval}, but an epoch has {steps_per_epoch} "
                "steps; lower it, or set trainer.check_val_every_n_epoch to null"
            )

    @property
    def device_count(self) -> int:
        return self.devices if isinstance(self.devices, int) else len(self.devices)

    @property
    def debugging(self) -> list[str]:
        """The flags that are set and that leave out batches or volumes."""
        flags = [name for name in ("fast_dev_run", "overfit_batches") if self.further.get(name)]
        return flags + [name for name in _LIMITS if not _is_whole(self.further.get(name))]

    def listed(self, name: str) -> list[Any]:
        """The objects of an argument that takes one or several."""
        value = self.further.get(name)
        return [] if isinstance(value, bool | None) else value if type(value) is list else [value]


@dataclass(frozen=True)
class WandbSettings:
    """Where Weights & Biases mirrors a run. Only `online` uploads it.

    Attributes:
        mode: If null, WANDB_MODE decides, and without that the run is `offline`.
        project: WANDB_PROJECT takes the place of the default, which every stored config holds.
        entity: If null, WANDB_ENTITY decides, and without that the user's default entity.
    """

    mode: Literal["offline", "online", "disabled"] | None = None
    project: str = "neurolight"
    entity: str | None = None


def trainer_defaults() -> dict[str, Any]:
    """The default of each of the Trainer's arguments that a config may set."""
    parameters = inspect.signature(Trainer).parameters
    theirs = {name: p.default for name, p in parameters.items() if name not in REFUSED}
    # The usual arguments stand first for their order, and last for their values.
    return {**_usual_defaults(), **theirs, **_FURTHER_DEFAULTS, **_usual_defaults()}


def settled_trainer(section: Mapping[str, Any]) -> dict[str, Any]:
    """The plain section as a resolved config holds it, with one spelling for each value."""
    for name, (allowed, reason) in REFUSED.items():
        if section[name] not in allowed:
            raise InputError(f"trainer.{name} cannot be {section[name]!r}: {reason}; leave it out")
    defaults, usual = trainer_defaults(), _usual_defaults()
    # For Lightning, null mostly means "the default".
    given = {name: value for name, value in section.items() if value is not None}
    settled = {name: given.get(name, default) for name, default in usual.items()}
    if section["max_epochs"] is None and (section["max_steps"] != -1 or section["max_time"]):
        settled["max_epochs"] = -1
    if (accelerator := settled["accelerator"]) not in _ACCELERATORS:
        remedy = suggest(str(accelerator), _ACCELERATORS)
        raise InputError(f"trainer.accelerator cannot be {accelerator!r}; {remedy}")
    settled["devices"] = _devices(settled["devices"], accelerator)
    settled["precision"] = _precision(settled["precision"])
    settled["max_time"] = _max_time(settled["max_time"])
    if not isinstance(section["val_check_interval"], int | float | None):
        raise InputError(
            "trainer.val_check_interval cannot be a time: each rank would go by its own clock, "
            "and a resumed run would differ; give a number of steps"
        )
    if not isinstance(callbacks := settled["callbacks"], list):
        settled["callbacks"] = [callbacks]
    if section["check_val_every_n_epoch"] is None:
        given["check_val_every_n_epoch"] = None
    return settled | {
        name: value
        for name, value in given.items()
        if name in defaults and name not in usual and value != defaults[name]
    }


def _usual_defaults() -> dict[str, Any]:
    """Of the arguments that every resolved config lists."""
    named = [each for each in fields(TrainerSettings) if each.name != "further"]
    return {each.name: [] if each.name == "callbacks" else each.default for each in named}


def _is_whole(limit: float | None) -> bool:
    return limit is None or (isinstance(limit, float) and limit == 1)


def _devices(devices: Any, accelerator: str) -> Any:
    """`auto` becomes this machine's count, since the count is part of the recipe."""
    if str(devices) in ("auto", "-1"):
        return 1 if accelerator in ("cpu", "mps") else max(torch.cuda.device_count(), 1)
    if not isinstance(devices, str):
        return devices
    if not re.fullmatch(r"\d+(, ?\d+)*,?", devices):
        raise InputError(f"trainer.devices is {devices!r}; give a count, a list of GPUs, or auto")
    return (
        [int(number) for number in re.findall(r"\d+", devices)] if "," in devices else int(devices)
    )


def _precision(precision: Any) -> str:
    if (name := _PRECISIONS.get(str(precision), str(precision))) not in _PRECISIONS.values():
        raise InputError(
            f"trainer.precision cannot be {name!r}: weights, thresholds and scores are kept in "
            f"float32; choose from {', '.join(_PRECISIONS.values())}"
        )
    return name


def _max_time(limit: Any) -> str | None:
    if isinstance(limit, str) and limit.startswith("{"):
        limit = parse_value(limit)
    units = {"weeks", "days", "hours", "minutes", "seconds"}
    if isinstance(limit, dict) and all(
        k in units and type(n) in (int, float) for k, n in limit.items()
    ):
        minutes, seconds = divmod((span := timedelta(**limit)).seconds, 60)
        limit = f"{span.days:02}:{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if limit is not None and not re.fullmatch(r"\d+(:\d\d){3}", str(limit)):
        raise InputError(f"trainer.max_time is {limit!r}; write it as DD:HH:MM:SS")
    return limit


def _check_strategy(strategy: str | Strategy) -> None:
    if strategy == "auto":
        return
    if isinstance(strategy, Strategy):
        name = (cls := type(strategy)).__name__
        start = getattr(strategy, "_start_method", "popen")
    elif strategy in StrategyRegistry:
        name, cls = strategy, StrategyRegistry[strategy]["strategy"]
        start = StrategyRegistry[strategy]["init_params"].get("start_method", "popen")
    else:
        remedy = suggest(strategy, ["auto", *StrategyRegistry.available_strategies()])
        raise InputError(f"trainer.strategy cannot be {strategy!r}; {remedy}")
    is_whole = issubclass(cls, DDPStrategy | SingleDeviceStrategy) and not issubclass(
        cls, DeepSpeedStrategy
    )
    if not is_whole or start != "popen":
        reason = (
            "its processes end before their scores are recorded"
            if is_whole
            else "each rank scores volumes of its own, and needs the whole network to do so"
        )
        raise InputError(f"trainer.strategy cannot be {name}: {reason}; use ddp")
