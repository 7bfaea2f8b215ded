"""Scores of whole volumes, as torchmetrics that do not depend on the number of devices."""

from neurolight.metrics.custom import CustomMetric
from neurolight.metrics.trees import MorphometryMetric, TreeMetric
from neurolight.metrics.volumes import Prediction, VolumeMetric
from neurolight.metrics.voxels import VoxelMetric, score_masks
from neurolight.scores import Score

__all__ = [
    "CustomMetric",
    "MorphometryMetric",
    "Prediction",
    "Score",
    "TreeMetric",
    "VolumeMetric",
    "VoxelMetric",
    "score_masks",
]
