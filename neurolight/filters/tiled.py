"""The Hessian filter over a volume of any size, with one set of levels for all its tiles."""

from collections import deque
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property, partial
from typing import Any

from neurolight.arrays import Mask, Spacing, Volume
from neurolight.filters.background import BLOCK
from neurolight.filters.hessian import FixedLevels, HessianFilter
from neurolight.progress import progress_bar
from neurolight.volumes.blocks import AnyVolume, LazyVolume
from neurolight.volumes.streaming import Output, stream_tiles
from neurolight.volumes.tiles import Tile, blend, cover

TILE = {2: (6144, 6144), 3: (128, 576, 576)}
_OVERLAP = {2: (128, 128), 3: (32, 64, 64)}


@dataclass(frozen=True)
class TiledFilter:
    """A `HessianFilter` run tile by tile. For a volume of one tile, the results are the same."""

    filter: HessianFilter
    shape: tuple[int, ...]
    spacing: Spacing | None

    @cached_property
    def tiles(self) -> list[Tile]:
        axes = len(self.shape)
        # Tiles start on the grid of the background's blocks, so that neighbours agree on those.
        return cover(self.shape, TILE[axes], _OVERLAP[axes], (1, BLOCK, BLOCK)[-axes:])

    def in_memory(self, volume: Volume, *, with_mask: bool) -> list[Volume]:
        """The response, and after it the mask if that is asked for."""
        levels, masks = self._fix_levels(volume), deque[Mask]()

        def response_of(tile: Tile) -> Volume:
            response, mask = self.filter.apply(volume[tile.region], self.spacing, fixed=levels)
            if with_mask:
                masks.append(mask)
            return response

        results: list[Volume] = [blend(self.shape, self.tiles, response_of)]
        if with_mask:
            results.append(blend(self.shape, self.tiles, lambda _: masks.popleft()) > 0.5)
        return results

    def stream(
        self,
        volume: LazyVolume,
        outputs: Sequence[Output],
        sizes: Sequence[float | None],
        *,
        source: Any,
        overwrite: bool,
    ) -> bool:
        """Write the response into the first output, and the mask into the second if there is one.

        Returns False if the last output is known to be blank, which it never is after a resume.

        Args:
            sizes: The spacing to write, with None where it is only assumed.
            source: JSON-like, and different whenever the volume is.
        """
        found = False

        def values(channel: LazyVolume, levels: FixedLevels | None, tile: Tile) -> Sequence[Volume]:
            nonlocal found
            filtered = self.filter.apply(channel[tile.region], self.spacing, fixed=levels)
            wanted = filtered[: len(outputs)]
            found |= bool(wanted[-1].any())
            return wanted

        resumed = stream_tiles(
            [volume],
            outputs,
            self.tiles,
            sizes,
            measure=self._fix_levels,
            prepare=lambda channels, levels: partial(values, channels[0], levels[0]),
            key=[source, asdict(self.filter)],
            title="Filtering",
            overwrite=overwrite,
        )
        return found or resumed

    def _fix_levels(self, volume: AnyVolume) -> FixedLevels | None:
        """The levels of the tile with the most signal. An empty tile's would be those of noise."""
        if len(self.tiles) == 1:
            return None
        found = []
        for tile in progress_bar(self.tiles, "Finding the levels"):
            levels = self.filter.measure(volume[tile.region], self.spacing)
            found.append((levels.smoothed[levels.smoothed > levels.high].sum(), levels.fixed))
            del levels
        return max(found, key=lambda pair: pair[0])[1]
