"""Each round's pseudo-labels on disk, with a picture and a measure of their change."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from neurolight.arrays import Mask
from neurolight.data import StoredVolume
from neurolight.data.store import StoredMask
from neurolight.digests import file_name
from neurolight.errors import InputError
from neurolight.figures.overlay import draw_round

log = logging.getLogger(__name__)

_NEAR = 2.0
"""A label's edge jitters by a voxel from round to round, which is no change."""

TOO_FULL = 0.25
"""No neuron fills this share of its volume."""


class LabelCounts(NamedTuple):
    """Counts over some volumes' new labels, which add up across ranks.

    Attributes:
        moved: Voxels of the old or the new label that are not near the other one.
        failed: Volumes for which no usable label was found.
    """

    voxels: int
    voxels_before: int
    moved: int
    failed: int

    @property
    def change(self) -> float:
        return self.moved / max(self.voxels + self.voxels_before, 1)


@dataclass(frozen=True)
class PseudoLabels:
    """The labels that round N trains on are in `root`/rounds/N, with a picture of each."""

    root: Path

    def read(self, round_: int, volume: StoredVolume) -> StoredMask:
        path = self._path(round_, volume, ".h5")
        try:
            return StoredMask(path)
        except OSError as error:
            raise InputError(
                f"{path}: is missing or damaged, so the run cannot go on; "
                "pass --overwrite to start again"
            ) from error

    def write(self, round_: int, volume: StoredVolume, mask: Mask) -> LabelCounts:
        """Store a label. One that is empty or floods the volume gives way to the one before."""
        before = self.read(round_ - 1, volume)[...] if round_ > 1 else np.zeros_like(mask)
        mask = volume.without_ignored(mask)
        share = np.count_nonzero(mask) / mask.size
        failed = not share or (share > TOO_FULL and round_ > 1)
        if not 0 < share <= TOO_FULL:
            log.warning("%s: %s", volume.entry.id, _complaint(round_, share))
        if failed:
            mask = before
        StoredMask.write(self._path(round_, volume, ".h5"), mask)
        title = f"{volume.entry.id}: pseudo-labels for round {round_}"
        draw_round(self._path(round_, volume, ".png"), volume.image[...], before, mask, title=title)
        new, old = np.argwhere(mask), np.argwhere(before)
        moved = _far(np.argwhere(mask & ~before), old) + _far(np.argwhere(before & ~mask), new)
        return LabelCounts(len(new), len(old), moved, int(failed))

    def _path(self, round_: int, volume: StoredVolume, suffix: str) -> Path:
        return self.root / "rounds" / str(round_) / f"{file_name(volume.entry.id)}{suffix}"


def _complaint(round_: int, share: float) -> str:
    found = f"{share:.0%} of the volume" if share else "no neurite"
    if round_ > 1:
        return f"round {round_ - 1} predicts {found}, so the labels before it are kept."
    return f"the first labels hold {found}; is the image blank, or mostly noise?"


def _far(points: np.ndarray, others: np.ndarray) -> int:
    if not len(points) or not len(others):
        return len(points)
    index = KDTree(others, balanced_tree=False)
    return int((index.query(points, distance_upper_bound=2 * _NEAR)[0] > _NEAR).sum())
