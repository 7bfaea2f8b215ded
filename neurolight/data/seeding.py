"""The global generators, which users' code and weights' initialisation draw from."""

import random
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from lightning.pytorch.utilities.seed import isolate_rng


def seed_generators(seed: int) -> None:
    """Seed those of Python, NumPy and torch's CPU. `seed_everything` would set variables too."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    torch.default_generator.manual_seed(seed)


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed them for a while, and leave them as they were."""
    with isolate_rng(include_cuda=False):
        seed_generators(seed)
        yield
