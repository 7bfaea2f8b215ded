"""Prediction in overlapping tiles that fade into each other."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor

from neurolight.arrays import Volume
from neurolight.errors import InputError
from neurolight.inference.skipping import find_signal, plan_patches
from neurolight.losses import foreground_logit
from neurolight.volumes.blocks import within
from neurolight.volumes.tiles import PADDING, Tile, cover, overlap_and_grid

_DEFAULT_TILE = {2: (1024, 1024), 3: (112, 272, 272)}
_DEFAULT_OVERLAP = {2: (64, 64), 3: (16, 32, 32)}
_THIN = 16


@dataclass(frozen=True)
class Tiler:
    """Runs a network over a volume of any shape.

    Tiles longer than one step of the network's down-sampling grid start on it, so neighbours
    agree wherever they see the same context.

    Attributes:
        tile: The largest tile. Large ones waste less on overlaps; small ones need less memory.
            By default 112 x 272 x 272, or 1024 x 1024, as far as `suited_to` allows.
        overlap: The least that neighbours share, up to half a tile. By default 16 x 32 x 32,
            or 64 x 64.
        average: Predict the mirror images too (8 in 3D, 4 in 2D), or those and their quarter
            turns in the plane (16 and 8), and take the mean probability.
        skip_empty: Run the network only where something stands out of the noise, and call the
            rest background. This is `predict --fast`.
    """

    tile: tuple[int, ...] | None = None
    overlap: tuple[int, ...] | None = None
    average: Literal["none", "flips", "flips_and_turns"] = "none"
    skip_empty: bool = False

    def check(self, axes: int) -> None:
        """Raise unless the sizes suit volumes with this many axes."""
        for name, sizes, least in (("tile", self.tile, 1), ("overlap", self.overlap, 0)):
            if sizes is not None and (len(sizes) != axes or min(sizes) < least):
                raise InputError(
                    f"model.tiler.{name} is {list(sizes)}; give {axes} sizes of {least} or more"
                )

    def suited_to(self, cube: tuple[int, ...], multiple: Sequence[int] | None) -> "Tiler":
        """With a default tile for a network that was trained on such cubes.

        A network that down-samples by 16 and was trained on cubes 16 deep has only seen padding
        around its bottleneck, so its tiles are 16 deep too. The same holds along any axis, and for
        thinner cubes whatever the down-sampling.
        """
        if self.tile or multiple is None:
            return replace(self, tile=self.tile or cube)
        sides = zip(cube, multiple, _DEFAULT_TILE[len(cube)], strict=True)
        tile = (n if step > 1 and (n == step or n < _THIN) else most for n, step, most in sides)
        return replace(self, tile=tuple(tile))

    def tiles(self, shape: Sequence[int], multiple: Sequence[int] | None) -> list[Tile]:
        """Where the network is run.

        Args:
            multiple: Each side of the network's input is a multiple of this. With None, every
                input is exactly one tile large, and overlaps by a quarter unless told otherwise.
        """
        return cover(shape, *self._sizes(len(shape), multiple), multiple)

    def describe(self, axes: int, multiple: Sequence[int] | None) -> dict[str, Any]:
        """What another program needs to tile alike."""
        tile, overlap = self._sizes(axes, multiple)
        per_axis = map(overlap_and_grid, tile, overlap, multiple or [1] * axes)
        shared, grid = zip(*per_axis, strict=True)
        return {
            "tile": tile,
            "overlap": list(shared),
            "grid": list(grid),
            "padding": PADDING,
            "average": self.average,
        }

    def _sizes(self, axes: int, multiple: Sequence[int] | None) -> tuple[list[int], list[int]]:
        """The largest tile and the least overlap, with the defaults filled in."""
        self.check(axes)
        tile = list(self.tile or _DEFAULT_TILE[axes])
        if multiple is None:
            return tile, list(self.overlap or [side // 4 for side in tile])
        tile = [max(side // step, 1) * step for side, step in zip(tile, multiple, strict=True)]
        return tile, list(self.overlap or _DEFAULT_OVERLAP[axes])

    def predict_tile(
        self,
        network: Callable[[Tensor], Tensor],
        block: Volume,
        tile: Tile,
        multiple: Sequence[int] | None,
        *,
        standardised: Volume | None = None,
    ) -> Volume:
        """The probability of one tile, padding included.

        Args:
            network: Maps a normalised image, (1, channels, *space) on the CPU, to logits.
            block: The tile's normalised voxels. Several channels lie along a first axis.
            standardised: What `skip_empty` searches for signal, if not the block itself.
        """
        space = block.shape[-len(tile.region) :]
        padded = np.pad(block.reshape(-1, *space), [(0, 0), *tile.padding], mode=PADDING)
        if not self.skip_empty:
            return self._averaged(network, padded)
        searched = (block if standardised is None else standardised).reshape(-1, *space)
        points = np.vstack([find_signal(channel) for channel in searched])
        probability = np.zeros_like(padded[0])
        if multiple is None:
            return self._averaged(network, padded) if len(points) else probability
        for seen, kept in plan_patches(points, probability.shape, multiple):
            probability[kept] = self._averaged(network, padded[:, *seen])[within(kept, seen)]
        return probability

    @torch.no_grad()
    def _averaged(self, network: Callable[[Tensor], Tensor], block: Volume) -> Volume:
        image = torch.from_numpy(block)[None]
        if self.average == "none":
            return foreground_logit(network(image)).sigmoid()[0, 0].cpu().numpy()
        axes = range(2, image.ndim)
        flips = [flip for count in range(len(axes) + 1) for flip in combinations(axes, count)]
        # A flip after a transposition is a quarter turn. Swapping an axis with itself is nothing.
        swaps = (-1, -2) if self.average == "flips_and_turns" else (-1,)
        total = torch.zeros(1, 1, *image.shape[2:])
        for flip, swap in product(flips, swaps):
            probability = foreground_logit(network(image.flip(flip).transpose(swap, -1))).sigmoid()
            total += probability.transpose(swap, -1).flip(flip).cpu()
        return total[0, 0].numpy() / (len(flips) * len(swaps))
