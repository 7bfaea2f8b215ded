"""What each score is called, which way is better, and how it is printed."""

import math
from dataclasses import dataclass
from functools import cache

from neurolight.runs.result import LOWER_IS_BETTER

_SHARES = {
    "voxel_precision": "Voxel precision",
    "voxel_recall": "Voxel recall",
    "voxel_f1": "Voxel F1",
    "jaccard": "Jaccard",
    "iou_background": "Background IoU",
    "iou_foreground": "Foreground IoU",
    "miou": "mIoU",
    "cldice": "clDice",
    "skeleton_precision": "Skeleton precision",
    "skeleton_recall": "Skeleton recall",
    "skeleton_f1": "Skeleton F1",
    "branch_f1": "Branch F1",
    "tip_f1": "Tip F1",
    "pds": "PDS",
    "length_pearson_r2": "Length r²",
    "branch_pearson_r2": "Branch r²",
}
_AMOUNTS = {
    "breaks": "Breaks",
    "esa12": "ESA12",
    "esa21": "ESA21",
    "esa": "ESA",
    "dsa": "DSA",
    "empty_predictions": "Empty predictions",
}
_FITS = {"length_r2": "Length R²", "branch_r2": "Branch R²"}
SCORE_KEYS = frozenset(_SHARES | _AMOUNTS | _FITS)


@dataclass(frozen=True)
class Score:
    """How to read a score.

    Attributes:
        bounds: The least and the most that it can be.
    """

    title: str
    lower_is_better: bool
    decimals: int
    bounds: tuple[float, float]

    def format(self, value: float) -> str:
        return f"{value:.{self.decimals}f}"


@cache
def describe_score(key: str) -> Score:
    """The score of this key. For one that we do not know, higher counts as better."""
    lower_is_better = key in LOWER_IS_BETTER
    if key in _SHARES:
        return Score(_SHARES[key], lower_is_better, decimals=3, bounds=(0, 1))
    if key in _AMOUNTS:
        return Score(_AMOUNTS[key], lower_is_better, decimals=2, bounds=(0, math.inf))
    if key in _FITS:
        return Score(_FITS[key], lower_is_better, decimals=3, bounds=(-math.inf, 1))
    return Score(key, lower_is_better, decimals=3, bounds=(-math.inf, math.inf))
