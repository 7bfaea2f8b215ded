"""A config that suits a dataset, this machine and a number of minutes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any, Self

import numpy as np
import torch

from neurolight.config.keys import Config, flatten
from neurolight.config.loading import load_config, override
from neurolight.data import StoredVolume
from neurolight.errors import InputError
from neurolight.filters.scale import neurite_width
from neurolight.filters.stacks import as_stack
from neurolight.io.geometry import Sizes
from neurolight.methods import LabelFree, Supervised
from neurolight.runs.experiment import Experiment
from neurolight.runs.pilot import Pace, scoring_pace, training_pace
from neurolight.runs.preflight import check_data
from neurolight.volumes.blocks import AnyVolume, blocks

_PRESETS = {
    (3, True): "best-3d",
    (2, True): "pspnet",
    (3, False): "neurite-mining",
    (2, False): "neurite-mining-2d",
}
"""By the images' axes, and by whether the train volumes have labels."""

_SIZES = (1, 1.0, 1), (2, 1.0, 1), (2, 1.5, 2), (4, 2.0, 2), (4, 2.5, 4)
"""Factors on the preset's width, cube side and batch size, from a laptop's to a large GPU's."""

_ENOUGH_STEPS, _FEWEST_STEPS = 4000, 50
"""A larger size is taken only if the time allows it the first. No plan has under the second."""

_USUAL_WIDTH, _MOST_SCALE = 3.0, 2.5
"""The presets' cubes suit neurites of up to so many pixels. They grow for wider ones, so far."""

_SURVEYED, _VALIDATING_SHARE, _MOST_EPOCHS = 6, 0.1, 10


@dataclass(frozen=True)
class Survey:
    """The train volumes. Widths and foreground are those of a few, and the shape is the median.

    Attributes:
        spacing: The one that a network is trained at, if it is known.
        widths: Of the thinner neurites in each volume, in pixels.
        foreground: The share of each volume that is labelled, if there are labels.
    """

    count: int
    shape: tuple[int, ...]
    spacing: Sizes | None
    widths: list[float]
    foreground: list[float]

    @classmethod
    def of(cls, volumes: Sequence[StoredVolume], spacing: Sizes | None) -> Self:
        few = volumes[:: math.ceil(len(volumes) / _SURVEYED)]
        shape = np.median([volume.image.shape for volume in volumes], axis=0).astype(int)
        widths = [neurite_width(*as_stack(v.image.lazy, v.image.spacing)) for v in few]
        shares = [_share(volume.label.lazy) for volume in few if volume.entry.label]
        return cls(len(volumes), tuple(shape.tolist()), spacing, widths, shares)


@dataclass(frozen=True)
class Plan:
    """What was found and chosen.

    Attributes:
        preset: The experiment that `settings` change.
        other_seconds: All of the run that is not its steps.
    """

    survey: Survey
    pace: Pace
    preset: str
    settings: dict[str, Any]
    steps: int
    other_seconds: float


def plan(manifest: str | Path, minutes: float, *, preset: str | None = None) -> Plan:
    """Time some steps of ever larger sizes, and fill the minutes with the largest that suits them.

    Args:
        preset: A preset's name or a config file. By default it follows from the data.
    """
    if not 0 < minutes < math.inf:
        raise InputError(f"--minutes is {minutes:g}; give a number above 0")
    data, channels = {"data.manifest": str(manifest)}, dict[str, Any]()
    if preset is None:
        preset, channels = _preset_for(data)
    config = load_config(preset, data | channels)
    experiment = Experiment.build(config, pretrained=False)
    if not isinstance(model := experiment.model, Supervised) or experiment.data.simulated:
        raise InputError(f"{preset}: trains no network on the manifest, so it needs no plan")
    check_data(experiment)
    survey = Survey.of(experiment.train_volumes, model.preprocessing.target)
    scoring, chosen = scoring_pace(experiment), None
    for size in _sizes(config, survey, model.size_multiple):
        try:
            pace = training_pace(override(config, size))
        except torch.OutOfMemoryError as error:
            if chosen:
                break
            raise InputError(f"{preset}: does not fit the GPU's memory at its own size") from error
        once, each_epoch = scoring.seconds(pace)
        epochs = int(
            np.clip(_VALIDATING_SHARE * 60 * minutes // max(each_epoch, 1), 1, _MOST_EPOCHS)
        )
        epochs = config["trainer"]["max_epochs"] if isinstance(model, LabelFree) else epochs
        other = once + epochs * each_epoch
        per_epoch = int((60 * minutes - other) / pace.step / epochs)
        if not chosen and per_epoch * epochs < _FEWEST_STEPS:
            least = math.ceil((other + _FEWEST_STEPS * pace.step) / 60)
            raise InputError(
                f"{minutes:g} minutes leave no time to train, once the volumes are predicted and "
                f"scored; give at least {least}"
            )
        is_enough = per_epoch * epochs >= _ENOUGH_STEPS
        if is_enough or not chosen:
            length = {"data.steps_per_epoch": per_epoch, "trainer.max_epochs": epochs}
            chosen = Plan(survey, pace, preset, channels | size | length, per_epoch * epochs, other)
        if not is_enough:
            break
    assert chosen
    return chosen


def _share(mask: AnyVolume) -> float:
    return sum(np.count_nonzero(block) for _, block in blocks(mask)) / mask.size


def _preset_for(settings: dict[str, str]) -> tuple[str, dict[str, Any]]:
    """Its name, and what it needs for the images' channels."""
    data = Experiment.build(load_config("raw", settings)).data
    if not (volumes := data.volumes("train")):
        raise InputError(f"{data.manifest}: has no volume in the 'train' split")
    preset = _PRESETS[len(volumes[0].image.shape), any(volume.entry.label for volume in volumes)]
    count = len(volumes[0].channels)
    return preset, {"model.network.in_channels": count} if count > 1 else {}


def _sizes(
    config: Config, survey: Survey, multiple: Sequence[int] | None
) -> Iterator[dict[str, Any]]:
    """Cubes that are about as deep as wide in micrometres, and no larger than the volumes."""
    own, cube = flatten(config), np.array(config["data"]["cube"])
    steps = np.array(multiple or [16] * len(cube))
    scale = np.clip(median(survey.widths) / _USUAL_WIDTH, 1, _MOST_SCALE)
    depth, *_, pixel = (size or 1 for size in survey.spacing or (1, 1))
    for wider, longer, more in _SIZES:
        sides = cube * scale * longer
        if len(cube) == 3 and survey.spacing:
            sides[0] = np.clip(sides[2] * pixel / depth, cube[0], max(cube[0], sides[2] / 2))
        sides = np.minimum(np.rint(sides / steps), np.ceil(survey.shape / steps)).clip(1) * steps
        sides[-2:] = sides[-2:].min()  # so that it can be turned
        size = {"data.cube": sides.astype(int).tolist()}
        size["data.batch_size"] = more * own["data.batch_size"]
        # Weights that a run starts from fix the network.
        if isinstance(width := own.get("model.network.width"), int) and not config["start_from"]:
            size["model.network.width"] = wider * width
        yield size
