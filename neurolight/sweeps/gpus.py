"""Dealing a machine's GPUs out to the trials that run on it."""

import os
from collections.abc import Sequence
from typing import Self

import torch

from neurolight.errors import InputError


class Gpus:
    """Hands out the least busy devices, so they are shared only when there are too few."""

    def __init__(self, names: Sequence[str]) -> None:
        self._load = dict.fromkeys(names, 0)

    @classmethod
    def visible(cls) -> Self:
        count, listed = torch.cuda.device_count(), os.environ.get("CUDA_VISIBLE_DEVICES")
        return cls(listed.split(",")[:count] if listed else [str(n) for n in range(count)])

    def check(self, count: int) -> None:
        if count > len(self._load):
            raise InputError(
                f"trainer.devices is {count}, but this machine shows {len(self._load)} GPUs; "
                "lower it, or set trainer.accelerator to cpu"
            )

    def take(self, count: int) -> list[str]:
        self.check(count)
        names = sorted(self._load, key=self._load.__getitem__)[:count]
        for name in names:
            self._load[name] += 1
        return names

    def give_back(self, names: Sequence[str]) -> None:
        for name in names:
            self._load[name] -= 1
