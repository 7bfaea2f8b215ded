"""The `trainer` and `wandb` sections of a config."""

import re
from dataclasses import dataclass, field
from typing import Literal

from lightning import Callback
from lightning.pytorch.strategies import StrategyRegistry

from neurolight.errors import InputError, require_at_least, suggest


@dataclass(frozen=True)
class TrainerSettings:
    """The arguments of Lightning's `Trainer` that a config may set, under the same names.

    Attributes:
        max_time: As "DD:HH:MM:SS". It cuts the learning-rate schedule short.
        precision: `auto` is bf16-mixed where the hardware has it, and 32-true elsewhere.
    """

    max_epochs: int = 8
    max_steps: int = -1
    max_time: str | None = None
    accelerator: Literal["auto", "cpu", "gpu", "cuda", "mps"] = "auto"
    devices: int | list[int] = 1
    num_nodes: int = 1
    strategy: str = "auto"
    precision: Literal["auto", "32-true", "bf16-mixed", "16-mixed"] = "auto"
    accumulate_grad_batches: int = 1
    gradient_clip_val: float | None = None
    log_every_n_steps: int = 10
    enable_progress_bar: bool = True
    callbacks: list[Callback] = field(default_factory=list)

    def __post_init__(self) -> None:
        require_at_least(
            1,
            "trainer",
            max_epochs=self.max_epochs,
            max_steps=None if self.max_steps == -1 else self.max_steps,
            num_nodes=self.num_nodes,
            accumulate_grad_batches=self.accumulate_grad_batches,
            log_every_n_steps=self.log_every_n_steps,
            devices=self.devices if isinstance(self.devices, int) else len(self.devices),
        )
        if self.max_time is not None and not re.fullmatch(r"\d+(:\d\d){3}", self.max_time):
            raise InputError(f"trainer.max_time is {self.max_time!r}; write it as DD:HH:MM:SS")
        if self.strategy not in (known := ["auto", *StrategyRegistry.available_strategies()]):
            remedy = suggest(self.strategy, known)
            raise InputError(f"trainer.strategy cannot be {self.strategy!r}; {remedy}")


@dataclass(frozen=True)
class WandbSettings:
    """Where Weights & Biases mirrors a run. Only `online` uploads it."""

    mode: Literal["offline", "online", "disabled"] = "offline"
    project: str = "neurolight"
    entity: str | None = None
