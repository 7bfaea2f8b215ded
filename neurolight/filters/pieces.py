"""Which connected pieces of a thresholded response are neurites."""

import numpy as np
from numpy.typing import NDArray

from neurolight.arrays import Mask
from neurolight.filters.levels import Levels
from neurolight.filters.regions import label_voxels, mask_of

_AMONG_SPECKS = 3.0


def keep_neurites(
    candidates: Mask, levels: Levels, aspect: NDArray[np.float64], min_length: float
) -> Mask:
    """The pieces that hold a sure voxel and span `min_length` voxels along x."""
    flat, pieces = label_voxels(candidates)
    sure = np.isin(pieces, pieces[levels.are_sure(flat, aspect)])
    spans = _spans(np.column_stack(np.unravel_index(flat, candidates.shape)) * aspect, pieces)[sure]
    # Where most of what stands out is specks, such as hot pixels, some of them chain by chance.
    if np.count_nonzero(spans < min_length) > len(spans) / 2 or levels.is_mostly_noise:
        min_length *= _AMONG_SPECKS
    return mask_of(flat[sure][spans >= min_length], candidates.shape)


def _spans(points: NDArray[np.float64], pieces: NDArray[np.intp]) -> NDArray[np.float64]:
    """For each point, the diagonal of the box round its piece."""
    count = pieces.max(initial=0) + 1
    low, high = np.full((count, 3), np.inf), np.zeros((count, 3))
    np.minimum.at(low, pieces, points)
    np.maximum.at(high, pieces, points)
    return np.linalg.norm(high - low, axis=1)[pieces]
