"""Training cubes from volumes that are simulated as they are needed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from neurolight.arrays import Indices, Mask, Volume
from neurolight.data.cubes import CubeDataset, CubeSource
from neurolight.data.preprocessing.pipeline import Preprocessing
from neurolight.morphology import rasterise
from neurolight.morphology.graph import is_soma
from neurolight.simulation import random_scene, simulate
from neurolight.volumes.blocks import Region

_USES = 8
"""A volume is twice the cube along each axis, and gives this many cubes."""

_BATCHES = 4
"""The volumes of this many batches take turns, so that successive steps see different ones."""

_SMALLEST = 8, 64, 64


class SimulatedCubes(CubeDataset):
    """A cube is still a function of (seed, epoch, index) alone, and so is its volume.

    Args:
        batch_size: Over all devices.
    """

    def __init__(
        self,
        batch_size: int,
        min_radius: float,
        centreline_radius: float | None,
        cube: Sequence[int],
        **settings: Any,
    ) -> None:
        super().__init__([], cube, **settings)
        self._radii = min_radius, centreline_radius
        self._slots = _BATCHES * batch_size
        self._volumes: dict[int, tuple[int, CubeSource]] = {}

    def _source(self, key: tuple[int, int], on_label: bool, rng: np.random.Generator) -> CubeSource:
        epoch, index = key
        turn, slot = divmod(index, self._slots)
        entropy = np.random.SeedSequence([self._seed, epoch, turn // _USES, slot])
        seed = int(entropy.generate_state(1, np.uint64)[0])
        if slot not in self._volumes or self._volumes[slot][0] != seed:
            self._volumes[slot] = seed, self._simulated(seed)
        return self._volumes[slot][1]

    def _simulated(self, seed: int) -> CubeSource:
        shape = np.maximum(2 * self._cube, _SMALLEST[-len(self._cube) :]).tolist()
        phantom = simulate(shape, random_scene(seed), seed=seed)
        tree, (least, fixed) = phantom.tree, self._radii
        if fixed is not None:
            tree, least = replace(tree, radii=tree.radii * is_soma(tree)), fixed
        label = rasterise(tree, phantom.image.shape, phantom.spacing, min_radius=least)
        image = (self.preprocessing or Preprocessing()).normalised(phantom.image)[...]
        return CubeSource(_Image(image), _Label(label))


@dataclass(frozen=True)
class _Image:
    voxels: Volume

    @property
    def shape(self) -> tuple[int, ...]:
        return self.voxels.shape

    def normalised(self, region: Region) -> Volume:
        return self.voxels[region]


@dataclass(frozen=True)
class _Label:
    mask: Mask

    @cached_property
    def sites(self) -> Indices:
        return np.argwhere(self.mask)

    @property
    def extent(self) -> int:
        return len(self.sites)

    def __getitem__(self, region: Region) -> Mask:
        return self.mask[region]
