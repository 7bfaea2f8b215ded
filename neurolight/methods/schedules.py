"""How the learning rate changes over a run."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

from neurolight.errors import InputError, require_at_least


@dataclass(frozen=True, kw_only=True)
class Schedule(ABC):
    """A linear warm-up, then a decay. Stated in shares of the run, it fits any budget.

    Attributes:
        warmup: The share of the steps over which the rate rises to the optimiser's.
    """

    warmup: float = 0.0

    def __post_init__(self) -> None:
        if not 0 <= self.warmup < 1:
            raise InputError(f"model.schedule.warmup is {self.warmup}; give a share under 1")

    @abstractmethod
    def decay(self, progress: float) -> float:
        """The factor on the rate, as `progress` goes from 0 to 1 after the warm-up."""

    def factor(self, step: int, steps: int) -> float:
        """The factor on the rate at a step, counted from 0, of `steps` in all."""
        rising = int(self.warmup * steps)
        if step < rising:
            return (step + 1) / rising
        return self.decay(min((step - rising) / (steps - rising), 1))


@dataclass(frozen=True, kw_only=True)
class Cosine(Schedule):
    """Half a cosine, from the full rate to 0."""

    def decay(self, progress: float) -> float:
        return (1 + math.cos(math.pi * progress)) / 2


@dataclass(frozen=True, kw_only=True)
class Polynomial(Schedule):
    """(1 - progress) ** power. A power of 0 keeps the rate constant."""

    power: float = 0.9

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least(0, "model.schedule", power=self.power)

    def decay(self, progress: float) -> float:
        return float((1 - progress) ** self.power)


@dataclass(frozen=True, kw_only=True)
class Halving(Schedule):
    """Equally long stages, each at half the rate of the one before."""

    stages: int = 5

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least(1, "model.schedule", stages=self.stages)

    def decay(self, progress: float) -> float:
        # Rounded, or a step that starts a stage could fall a hair short of it.
        return 0.5 ** int(round(progress * self.stages, 9))
