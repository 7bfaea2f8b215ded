"""The search for the threshold that suits val, wherever a network's probabilities happen to lie.

Candidates are spaced by the size of the mask that they give, and not by probability. A network
whose logits are shifted or scaled is therefore tried on the same masks, and no range of
probabilities ends the search.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from neurolight.arrays import Mask, Volume

_LOW = [digits / 10**decimals for decimals in range(3, 20) for digits in range(100, 1000)]
_LEVELS = np.unique([*_LOW, *(round(1 - low, 7) for low in _LOW if low >= 1e-7)])
"""All that can be chosen: three digits of the distance from 0, or from 1 as far as float32 goes."""

_FLOOD = 0.25
"""A mask that fills more of the volume than this, and than twice the label, is no candidate."""

_STEP, _FINE_STEP = 2 ** (1 / 2), 2 ** (1 / 4)
"""The ratio between the sizes of neighbouring candidates' masks."""

_FEW_VOLUMES = 4
_CLEAR_GAIN = 0.01


@dataclass(frozen=True)
class VoxelCurve:
    """What each of the levels would give as a threshold, summed over some volumes.

    Attributes:
        voxels: The size of the mask.
        f1: The voxel F1.
        floods: The size from which a mask is taken for background.
    """

    voxels: NDArray[np.int64]
    f1: NDArray[np.float64]
    floods: float

    @classmethod
    def of(cls, probability: Volume, label: Mask, ignore: Mask | None) -> Self:
        counted = probability.ravel() if ignore is None else probability[~ignore]
        voxels, found = _count_above(counted), _count_above(probability[label])
        labelled = int(np.count_nonzero(label))
        f1 = np.divide(
            2 * found, voxels + labelled, out=np.ones(len(_LEVELS)), where=voxels + labelled > 0
        )
        return cls(voxels, f1, max(_FLOOD * counted.size, 2 * labelled))

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.voxels + other.voxels, self.f1 + other.f1, self.floods + other.floods
        )

    def best_size(self) -> int | None:
        """The size of the mask with the best voxel F1. None if each is empty or a flood."""
        usable = (self.voxels > 0) & (self.voxels <= self.floods)
        return int(self.voxels[np.where(usable, self.f1, -1).argmax()]) if usable.any() else None

    def threshold_for(self, size: float) -> float:
        """A round threshold whose mask is as near to this size as any, and not empty."""
        sizes = self.voxels[self.voxels > 0]
        nearest = sizes[np.abs(np.log(sizes / size)).argmin()]
        alike = _LEVELS[self.voxels == nearest].tolist()
        return min(
            alike, key=lambda level: (len(np.format_float_positional(level)), abs(level - 0.5))
        )


def search_threshold(
    curve: VoxelCurve, score: Callable[[float], float] | None, *, volumes: int, thorough: bool
) -> float:
    """Start at the best voxel F1, and go each way for as long as `score` keeps up.

    Args:
        score: Of a threshold, over all of val. With none, the voxel F1 decides.
        thorough: Take finer steps, and go on until the score has clearly fallen.
    """
    if (start := curve.best_size()) is None:
        return 0.5
    first = curve.threshold_for(start)
    if score is None:
        return first
    scores = {first: score(first)}
    step, patience = (_FINE_STEP, _CLEAR_GAIN) if thorough else (_STEP, 0)
    for factor in step, 1 / step:
        size = start * factor
        while 1 <= size <= curve.floods:
            threshold, best = curve.threshold_for(size), max(scores.values())
            size *= factor
            if threshold not in scores:
                scores[threshold] = score(threshold)
                if scores[threshold] <= max(best - patience, 0):
                    break
    return _favoured(scores, first, volumes) if thorough else max(scores, key=scores.__getitem__)


def _favoured(scores: Mapping[float, float], usual: float, volumes: int) -> float:
    """The first of the best thresholds. On few volumes, one above `usual` must win clearly.

    A bright stack scores alike at any of them, while a fainter one loses branches to the high ones.
    """
    handicap = _CLEAR_GAIN if volumes <= _FEW_VOLUMES else 0
    return max(scores, key=lambda t: scores[t] - (handicap if t > usual else 0))


def _count_above(values: Volume) -> NDArray[np.int64]:
    return len(values) - np.searchsorted(np.sort(values), _LEVELS.astype(values.dtype), "right")
