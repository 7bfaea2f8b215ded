"""The Hessian filter over a volume of any size, with one set of levels for all its tiles."""

from dataclasses import dataclass
from functools import cached_property

from neurolight.arrays import Spacing
from neurolight.filters.hessian import Filtered, HessianFilter
from neurolight.filters.levels import FixedLevels
from neurolight.progress import progress_bar
from neurolight.volumes.blocks import AnyVolume
from neurolight.volumes.tiles import Tile, cover

TILE = {2: (6144, 6144), 3: (128, 576, 576)}
_OVERLAP = {2: (128, 128), 3: (32, 64, 64)}
_GRID = 4
"""The background is found in blocks of this size, on which neighbouring tiles should agree."""


@dataclass(frozen=True)
class TiledFilter:
    """For a volume of one tile, its results are exactly the plain filter's."""

    filter: HessianFilter
    shape: tuple[int, ...]
    spacing: Spacing | None

    @cached_property
    def tiles(self) -> list[Tile]:
        axes = len(self.shape)
        return cover(self.shape, TILE[axes], _OVERLAP[axes], (1, _GRID, _GRID)[-axes:])

    def survey(self, volume: AnyVolume) -> FixedLevels | None:
        """The levels of the tile with the most signal. An empty one would take noise for that."""
        if len(self.tiles) == 1:
            return None
        found = []
        for number in progress_bar(0, len(self.tiles), "Finding the levels"):
            levels = self.filter.measure(volume[self.tiles[number].region], self.spacing)
            found.append((levels.smoothed[levels.smoothed > levels.high].sum(), levels.calibration))
            del levels
        return max(found, key=lambda pair: pair[0])[1]

    def of_tile(self, volume: AnyVolume, tile: Tile, calibration: FixedLevels | None) -> Filtered:
        return self.filter.apply(volume[tile.region], self.spacing, calibration=calibration)
