"""One LightningModule for each way of segmenting neurons, and their parts."""

from neurolight.methods.baseline import Baseline
from neurolight.methods.evaluation import Evaluation
from neurolight.methods.label_free.method import LabelFree
from neurolight.methods.label_free.refiners import HessianFusion, Refiner, TubeMining
from neurolight.methods.method import Method
from neurolight.methods.schedules import Cosine, Halving, Polynomial, Schedule
from neurolight.methods.segmenters import Hessian, Otsu, Segmenter, TracedTubes
from neurolight.methods.supervised import Supervised

__all__ = [
    "Baseline",
    "Cosine",
    "Evaluation",
    "Halving",
    "Hessian",
    "HessianFusion",
    "LabelFree",
    "Method",
    "Otsu",
    "Polynomial",
    "Refiner",
    "Schedule",
    "Segmenter",
    "Supervised",
    "TracedTubes",
    "TubeMining",
]
