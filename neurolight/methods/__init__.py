"""One LightningModule for each way of segmenting neurons, and their parts."""

from neurolight.methods.baseline import Baseline, Raw
from neurolight.methods.ensemble import Ensemble
from neurolight.methods.evaluation import Evaluation
from neurolight.methods.freezing import FreezeBatchNorm
from neurolight.methods.generalist import Generalist
from neurolight.methods.label_free.method import LabelFree
from neurolight.methods.label_free.refiners import HessianFusion, OtsuFusion, Refiner, TubeMining
from neurolight.methods.method import Method
from neurolight.methods.network_method import NetworkMethod
from neurolight.methods.schedules import Cosine, Halving, Polynomial, Schedule
from neurolight.methods.segmenters import Hessian, Otsu, Segmenter, TracedTubes
from neurolight.methods.submission import Submission
from neurolight.methods.supervised import Supervised

__all__ = [
    "Baseline",
    "Cosine",
    "Ensemble",
    "Evaluation",
    "FreezeBatchNorm",
    "Generalist",
    "Halving",
    "Hessian",
    "HessianFusion",
    "LabelFree",
    "Method",
    "NetworkMethod",
    "Otsu",
    "OtsuFusion",
    "Polynomial",
    "Raw",
    "Refiner",
    "Schedule",
    "Segmenter",
    "Submission",
    "Supervised",
    "TracedTubes",
    "TubeMining",
]
