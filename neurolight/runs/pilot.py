"""How long a run's parts take on this machine, from a few steps and one volume."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from lightning import Callback, Trainer

from neurolight.config.keys import Config
from neurolight.config.loading import override
from neurolight.data import StoredVolume
from neurolight.data.volumes import MIN_RADIUS
from neurolight.figures import draw_overlay
from neurolight.io import Image
from neurolight.methods import LabelFree, Method
from neurolight.methods.evaluation.pool import most_workers
from neurolight.methods.label_free.guard import JUDGED, SHIFTS
from neurolight.morphology import rasterise, score_trees
from neurolight.progress import silenced
from neurolight.runs.experiment import Experiment
from neurolight.runs.heap import reused_memory
from neurolight.runs.provenance import hardware
from neurolight.runs.trainer import make_trainer, quiet_lightning

_WARM_UP, _LEAST_STEPS, _LEAST_SECONDS = 4, 4, 2.0
_LARGEST = 32, 512, 512
"""No more of a volume is timed."""

_START_UP = 12.0
"""Seconds in which a command imports its libraries and opens its data."""

_QUICK_SEARCH, _FULL_SEARCH = 4, 8
"""The thresholds that are usually tried in an epoch's validation, and after training."""


@dataclass(frozen=True)
class Pace:
    """Seconds for a training step and for predicting a voxel, and the hardware that took them."""

    step: float
    voxel: float
    hardware: dict[str, Any]


@dataclass(frozen=True)
class Scoring:
    """The work beside a run's steps: at its start and end, and then in each epoch.

    Attributes:
        predicted: Voxels.
        on_cpu: Seconds of tracing, scoring and drawing.
    """

    predicted: tuple[int, int]
    on_cpu: tuple[float, float]

    def seconds(self, pace: Pace) -> list[float]:
        return [n * pace.voxel + own for n, own in zip(self.predicted, self.on_cpu, strict=True)]


class _Timed(Exception):
    """Ends training before any validation or round."""


class _Stopwatch(Callback):
    def __init__(self, image: Image) -> None:
        self._image, self._ends = image, list[float]()

    def on_train_batch_end(self, trainer: Trainer, pl_module: Any, *_: Any, **__: Any) -> None:
        self._ends.append(time.perf_counter())
        ends = self._ends[_WARM_UP:]
        if len(ends) > _LEAST_STEPS and ends[-1] - ends[0] > _LEAST_SECONDS:
            method: Method = pl_module
            with method.predicting(), trainer.precision_plugin.forward_context():
                voxel = (
                    _seconds(partial(method.predict_volume, self._image)) / self._image.voxels.size
                )
            raise _Timed(Pace(float(np.diff(ends).mean()), voxel, hardware(trainer)))


def training_pace(config: Config) -> Pace:
    """On one device, where a step takes about as long as it does on each of several."""
    brief = {"data.steps_per_epoch": 10_000, "trainer.devices": 1, "trainer.max_steps": -1}
    experiment = Experiment.build(override(config, brief), pretrained=False)
    if isinstance(experiment.model, LabelFree):  # whose first labels take long
        experiment.data.max_train_volumes = JUDGED
    settings = replace(experiment.trainer, num_nodes=1, strategy="auto", enable_progress_bar=False)
    stopwatch = _Stopwatch(_part_of(experiment.train_volumes[0]))
    with TemporaryDirectory() as root, quiet_lightning(), reused_memory(config["cpu_tuning"]):
        try:
            trainer = make_trainer(settings, [stopwatch], root=Path(root))
            trainer.fit(experiment.model, experiment.data)
        except _Timed as timed:
            pace: Pace = timed.args[0]
    return pace


def scoring_pace(experiment: Experiment) -> Scoring:
    """A clean mask stands in for the prediction of the trained network."""
    model, data = experiment.model, experiment.data
    train, val, test = experiment.train_volumes, data.scored("val"), data.scored("test")
    image, tracer = _part_of(train[0]), model.evaluator.settings.tracer
    with silenced("neurolight"), TemporaryDirectory() as root:
        trace_raw = partial(tracer.trace, image.voxels, image.spacing)
        tree = trace_raw()
        mask = rasterise(tree, image.voxels.shape, image.spacing, min_radius=MIN_RADIUS)
        trace = partial(tracer.trace, mask, image.spacing, threshold=0.5)
        layers: dict[str, Any] = {"label": mask, "prediction": mask, "probability": mask * 0.9}
        layers |= {"gold": tree, "traced": tree, "overwrite": True}
        draw = partial(draw_overlay, Path(root, "overlay.png"), image.voxels, **layers)
        raw, tracing, scoring, drawing = (
            _seconds(work) / mask.size
            for work in (trace_raw, trace, partial(score_trees, tree, tree), draw)
        )
    # Volumes are traced and drawn on all cores, and pseudo-labels are made on one.
    cores, shown = most_workers(), experiment.config["overlays"]
    search = (_FULL_SEARCH, _QUICK_SEARCH) if model.chooses_threshold else (1, 1)
    last, each = (_voxels(val) * (tried * tracing + scoring) / cores for tried in search)
    last += _voxels(test) * (tracing + scoring) / cores + _voxels(val) * raw
    last += _voxels([*val[:shown], *test[:shown]]) * drawing / cores
    in_epoch = _voxels(val)
    if isinstance(model, LabelFree):
        judged = _voxels(train[:JUDGED]) * (model.guard is not None)
        last += (labelling := _voxels(train) * (raw + drawing / 2))
        each += labelling + judged * 2 * len(SHIFTS) * tracing
        in_epoch += _voxels(train) + 2 * judged
    return Scoring((_voxels([*val, *test]), in_epoch), (_START_UP + last, each))


def _voxels(volumes: Sequence[StoredVolume]) -> int:
    return sum(math.prod(volume.image.shape) for volume in volumes)


def _part_of(volume: StoredVolume) -> Image:
    whole = volume.lazy_image
    sides = zip(whole.voxels.shape, _LARGEST[-whole.voxels.ndim :], strict=True)
    middle = tuple(slice(max(n - most, 0) // 2, min((n + most) // 2, n)) for n, most in sides)
    first, *others = (channel[middle] for channel in whole.channels)
    return Image(first, whole.spacing, other_channels=tuple(others))


def _seconds(work: Callable[[], object]) -> float:
    """Of a second call, as the first may compile."""
    work()
    start = time.perf_counter()
    work()
    return time.perf_counter() - start
