"""One LightningModule for each way of segmenting neurons, and their parts."""

from neurolight.methods.baseline import Baseline
from neurolight.methods.evaluation import Evaluation
from neurolight.methods.method import Method
from neurolight.methods.schedules import Cosine, Polynomial, Schedule
from neurolight.methods.segmenters import Otsu, Segmenter
from neurolight.methods.supervised import Supervised

__all__ = [
    "Baseline",
    "Cosine",
    "Evaluation",
    "Method",
    "Otsu",
    "Polynomial",
    "Schedule",
    "Segmenter",
    "Supervised",
]
