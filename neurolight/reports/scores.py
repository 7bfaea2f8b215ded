"""What each score is called, which way is better, and how it is printed."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Score:
    """How to read a score. The defaults suit a share, from 0 to 1."""

    title: str
    lower_is_better: bool = False
    decimals: int = 3
    bounds: tuple[float, float] = (0.0, 1.0)

    def format(self, value: float) -> str:
        return f"{value:.{self.decimals}f}"


def _error(title: str) -> Score:
    return Score(title, lower_is_better=True, decimals=2, bounds=(0.0, math.inf))


SCORES = {
    "voxel_precision": Score("Voxel precision"),
    "voxel_recall": Score("Voxel recall"),
    "voxel_f1": Score("Voxel F1"),
    "jaccard": Score("Jaccard"),
    "iou_background": Score("Background IoU"),
    "iou_foreground": Score("Foreground IoU"),
    "miou": Score("mIoU"),
    "cldice": Score("clDice"),
    "skeleton_precision": Score("Skeleton precision"),
    "skeleton_recall": Score("Skeleton recall"),
    "skeleton_f1": Score("Skeleton F1"),
    "branch_f1": Score("Branch F1"),
    "tip_f1": Score("Tip F1"),
    "breaks": _error("Breaks"),
    "esa12": _error("ESA12"),
    "esa21": _error("ESA21"),
    "esa": _error("ESA"),
    "dsa": _error("DSA"),
    "pds": Score("PDS", lower_is_better=True),
    "empty_predictions": _error("Empty predictions"),
}


def describe_score(key: str) -> Score:
    """The score of this key. For one that we do not know, higher counts as better."""
    return SCORES.get(key) or Score(key, bounds=(-math.inf, math.inf))
