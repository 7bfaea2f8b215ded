"""The table of scores: each one's key, title, direction and bounds. This needs no torch."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from statistics import correlation, fmean
from typing import Literal, TypeAlias

from neurolight.errors import InputError

Source: TypeAlias = Literal["tree", "voxel", "agreement", "own"]

UNFUSED = "_unfused"
"""Ends the key of a tree score that is of the probability alone, where a fused image is traced."""

RANKING = MATCHED_F1, SKELETON_F1, VOXEL_F1 = "matched_f1", "skeleton_f1", "voxel_f1"
"""What ranks and chooses by default. Where results lack one, the next takes its place."""

FEWEST_TO_AGREE = 3
"""The volumes that an agreement across volumes needs."""


@dataclass(frozen=True)
class Score:
    """How to read a score.

    Attributes:
        key: Its name in result.json, in logs and on the command line.
        title: Its name in tables.
        bounds: The least and the most that it can be.
        meaning: A phrase for legends.
        margin: Two methods that differ by less count as the same, unless the user sets another.
        pooling: How a split's figure comes from its volumes: as their `mean`, as their `sum`, or
            as a statistic `across` them that no single volume has.
        source: What is compared: trees, masks, or the trees' measurements. A user's is `own`.
    """

    key: str
    title: str
    lower_is_better: bool = False
    bounds: tuple[float, float] = (-math.inf, math.inf)
    meaning: str = ""
    decimals: int = 3
    margin: float | None = None
    pooling: Literal["mean", "sum", "across"] = "mean"
    source: Source = "own"

    @property
    def can_rank(self) -> bool:
        """All can but the ratio of lengths, which is best at 1."""
        return self.source == "own" or self.key.removesuffix(UNFUSED) != "length_ratio"

    def format(self, value: float) -> str:
        return f"{value:.{self.decimals}f}"


def _fraction(source: Source, key: str, title: str, meaning: str) -> Score:
    return Score(key, title, bounds=(0, 1), meaning=meaning, margin=0.01, source=source)


def _tree_error(key: str, title: str, meaning: str, margin: float = 0.1) -> Score:
    return Score(key, title, True, (0, math.inf), meaning, decimals=2, margin=margin, source="tree")


def _agreement(key: str, title: str, meaning: str, least: float) -> Score:
    return Score(key, title, False, (least, 1), meaning, 3, 0.05, "across", "agreement")


_TABLE = (
    _fraction("tree", "matched_f1", "Matched F1", "F1 of the length that is paired one to one"),
    _fraction("tree", "matched_precision", "Matched precision", "share of the tracing paired"),
    _fraction("tree", "matched_recall", "Matched recall", "share of gold paired"),
    Score(
        "length_ratio",
        "Length ratio",
        bounds=(0, math.inf),
        meaning="traced length over gold's, which is best at 1",
        decimals=2,
        source="tree",
    ),
    _fraction("tree", "skeleton_precision", "Skeleton precision", "share of the tracing near gold"),
    _fraction("tree", "skeleton_recall", "Skeleton recall", "share of gold near the tracing"),
    _fraction("tree", "skeleton_f1", "Skeleton F1", "F1 of the traced and the gold centrelines"),
    _fraction("tree", "branch_f1", "Branch F1", "F1 of the branch points"),
    _fraction("tree", "tip_f1", "Tip F1", "F1 of the tips"),
    _tree_error("breaks", "Breaks", "cuts in a neurite, for each 100 voxels of gold"),
    _tree_error("merges", "Merges", "wrong joins of neurites, for each 100 voxels of gold"),
    _fraction("tree", "erl", "ERL", "expected run length, as a share of the best possible"),
    _tree_error("esa12", "ESA12", "mean distance from gold to the tracing, in voxels"),
    _tree_error("esa21", "ESA21", "mean distance from the tracing to gold, in voxels"),
    _tree_error("esa", "ESA", "mean distance between the tracing and gold, in voxels"),
    _tree_error("dsa", "DSA", "mean distance of the samples that differ, in voxels"),
    replace(
        _fraction("tree", "pds", "PDS", "share of the samples that differ"), lower_is_better=True
    ),
    replace(
        _tree_error("empty_predictions", "Empty predictions", "volumes with nothing traced", 0.5),
        decimals=0,
        pooling="sum",
    ),
    _fraction("voxel", "voxel_precision", "Voxel precision", "share of the mask that is labelled"),
    _fraction("voxel", "voxel_recall", "Voxel recall", "share of the label that is in the mask"),
    _fraction("voxel", "voxel_f1", "Voxel F1", "Dice's coefficient of the mask and the label"),
    _fraction("voxel", "jaccard", "Jaccard", "the foreground's intersection over union"),
    _fraction(
        "voxel", "iou_background", "Background IoU", "the same as jaccard, of the background"
    ),
    _fraction("voxel", "iou_foreground", "Foreground IoU", "the same as jaccard"),
    _fraction("voxel", "miou", "mIoU", "mean of the foreground's and the background's IoU"),
    _fraction("voxel", "cldice", "clDice", "F1 of each mask's skeleton inside the other mask"),
    _agreement("length_r2", "Length R²", "fit of the traced to the gold lengths", -math.inf),
    _agreement("length_pearson_r2", "Length r²", "squared correlation of the lengths", 0),
    _agreement("branch_r2", "Branch R²", "fit of the traced to the gold branch counts", -math.inf),
    _agreement("branch_pearson_r2", "Branch r²", "squared correlation of the branch counts", 0),
)

SCORES = {score.key: score for score in _TABLE}
"""The built-in scores by key."""

COSTS = {
    "parameters": Score("parameters", "Parameters", True, (0, math.inf), decimals=0),
    "training_seconds": Score("training_seconds", "Training time", True, (0, math.inf), decimals=1),
}
"""What a score can be weighed against, besides another score. Each is a field of a result."""


def direction_of(score: Score) -> Literal["minimize", "maximize"]:
    """As Optuna words it."""
    return "minimize" if score.lower_is_better else "maximize"


def require_ranking(scores: Iterable[Score]) -> None:
    """Raise for a score of which neither more nor less is better."""
    for score in scores:
        if not score.can_rank:
            raise InputError(
                f"{score.key} is best at 1, so it cannot rank; use matched_f1 or length_r2"
            )


def keys_of(source: Source) -> tuple[str, ...]:
    """The keys of the built-in scores that compare one kind of thing, in the table's order."""
    return tuple(score.key for score in _TABLE if score.source == source)


def describe_score(key: str, own: Iterable[Score] = ()) -> Score:
    """The score of this key, among a user's `own` or ours. For any other, higher is better."""
    return next((score for score in own if score.key == key), None) or _built_in(key)


@cache
def _built_in(key: str) -> Score:
    if key in SCORES:
        return SCORES[key]
    if (fused := SCORES.get(key.removesuffix(UNFUSED))) and fused.source == "tree":
        meaning = f"{fused.meaning}, traced from the probability alone"
        return replace(fused, key=key, title=f"{fused.title}, unfused", meaning=meaning)
    return Score(key, key)


def score_agreement(volumes: Iterable[Mapping[str, float]]) -> dict[str, float]:
    """The scores that are pooled `across` volumes, from each volume's measurements.

    One is left out if too few volumes have its gold figure, or if those are all equal.
    """
    volumes, scores = list(volumes), {}
    for name, key in ("length", "length"), ("branch", "branch_points"):
        measured = [volume for volume in volumes if f"gold_{key}" in volume]
        traced, gold = ([volume[k] for volume in measured] for k in (key, f"gold_{key}"))
        if len(gold) >= FEWEST_TO_AGREE and min(gold) < max(gold):
            spread = math.dist(gold, [fmean(gold)] * len(gold))
            scores[f"{name}_r2"] = 1 - (math.dist(traced, gold) / spread) ** 2
            varies = min(traced) < max(traced)
            scores[f"{name}_pearson_r2"] = correlation(traced, gold) ** 2 if varies else 0.0
    return scores
