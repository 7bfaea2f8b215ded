"""What is checked of an experiment's data before it is trained or scored."""

import logging
from collections.abc import Sequence

from neurolight.data import Finding, StoredVolume
from neurolight.data.checks.dataset import (
    check_channels,
    find_bad_spacings,
    find_empty_val,
    find_inverted,
    find_joint_errors,
    find_swapped,
    report_dark,
)
from neurolight.errors import InputError
from neurolight.io.geometry import spacing_text
from neurolight.runs.experiment import Experiment
from neurolight.runs.holdout import hold_out_for_training
from neurolight.runs.recipe import scored_data

log = logging.getLogger(__name__)


def check_data(experiment: Experiment) -> None:
    """Store every volume that a run needs, and raise for what `check` calls an error."""
    data, model = experiment.data, experiment.model
    if start := experiment.start:
        source = experiment.config["start_from"]
        hold_out_for_training(data, start.seen, like=start.result, source=source)
    volumes = [*experiment.train_volumes, *experiment.scored_volumes]
    if experiment.trains:
        if data.simulated and not model.trains_on_labels:
            raise InputError(
                f"{experiment.config['name']}: learns from unlabelled images, so it cannot train "
                "on the simulator's; set data.simulated to false"
            )
        if not (experiment.train_volumes or data.simulated):
            raise InputError(f"{data.manifest}: has no volume in the 'train' split")
        data.check_axes(volumes)
        check_channels(volumes)
        model.adopt_preprocessing(data)
    for error in find_joint_errors(volumes):
        raise InputError(error.message)
    if experiment.trains and model.trains_on_labels:
        data.gold_labels()
    check_labels(experiment, experiment.label_findings)
    for error in find_empty_val(experiment.choosing_volumes):
        raise InputError(error.message)
    scored_data(data)


def check_labels(experiment: Experiment, findings: Sequence[Finding]) -> None:
    """Raise if a label was found to be misplaced, as its scores would mean nothing."""
    if experiment.data.check_labels and (errors := [f for f in findings if f.level == "error"]):
        raise InputError(
            f"{_first_of(errors)}. If the label is meant so, set data.check_labels to false"
        )


def warn_of_data(experiment: Experiment) -> None:
    """Warn of labels that look misplaced or empty, of inverted images, and of too few."""
    train, scored = experiment.train_volumes, experiment.scored_volumes
    if 0 < (count := len(train)) < (most := experiment.data.max_train_volumes or 0):
        log.warning("data.max_train_volumes is %d, but there are only %d.", most, count)
    for level in "error", "warning":
        _warn_of_first([found for found in experiment.label_findings if found.level == level])
    _warn_of_first(list(find_inverted(read := [*train, *scored])))
    _warn_of_first(find_swapped(read, implausible=not _resamples(experiment)))
    if sparse := [volume.entry.id for volume in scored if volume.is_sparse]:
        log.warning(
            "%d of %d val and test volumes, such as %s, are labelled too sparsely for trees, "
            "so they get no tree scores. If any of val is, the voxel F1 chooses.",
            *(len(sparse), len(scored), sparse[0]),
        )


def report_reading(experiment: Experiment, volumes: Sequence[StoredVolume]) -> None:
    """Say which volumes are inverted and how many are resampled, and warn of what cannot be."""
    report_dark(volumes)
    preprocessing = experiment.model.preprocessing
    if not _resamples(experiment):
        return
    for finding in find_bad_spacings(volumes, target := preprocessing.target):
        log.warning("%s %s", finding.id, finding.message)
    count = sum(preprocessing.resampling(volume.lazy_image) is not None for volume in volumes)
    if count and target:
        shares = count, len(volumes), spacing_text(target)
        log.info("The network sees %d of %d volumes resampled to %s.", *shares)


def _resamples(experiment: Experiment) -> bool:
    asked, model = experiment.data.preprocessing, experiment.model
    return experiment.trains and bool(asked.target or (asked.spacing and model.resamples))


def _warn_of_first(found: Sequence[Finding]) -> None:
    if found:
        log.warning("%s", _first_of(found))


def _first_of(found: Sequence[Finding]) -> str:
    more = f" ('neurolight check' lists {len(found) - 1} more)" if found[1:] else ""
    return found[0].message + more
