"""Scores of whole volumes, as torchmetrics that do not depend on the number of devices."""

from neurolight.metrics.morphometry import MorphometryMetric
from neurolight.metrics.trees import TreeMetric
from neurolight.metrics.volumes import VolumeMetric
from neurolight.metrics.voxels import VoxelMetric, score_masks

__all__ = ["MorphometryMetric", "TreeMetric", "VolumeMetric", "VoxelMetric", "score_masks"]
