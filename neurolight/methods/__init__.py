"""One LightningModule for each way of segmenting neurons, and their parts."""

from neurolight.methods.baseline import Baseline, Raw
from neurolight.methods.ddeep3m_plus import Hessian, HessianFusion, OtsuFusion
from neurolight.methods.ensemble import Ensemble
from neurolight.methods.evaluation.evaluator import Evaluation
from neurolight.methods.freezing import FreezeBatchNorm
from neurolight.methods.generalist import Generalist
from neurolight.methods.label_free.method import LabelFree
from neurolight.methods.method import Method
from neurolight.methods.network_method import NetworkMethod
from neurolight.methods.neurite_mining import TracedTubes, TubeMining
from neurolight.methods.schedules import Cosine, Halving, Polynomial, Schedule
from neurolight.methods.segmenters import Otsu, Refiner, Segmenter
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
