"""Score another tool's output into a run folder."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from neurolight.errors import InputError, require_at_least
from neurolight.methods import Submission
from neurolight.runs.experiment import Experiment
from neurolight.runs.folder import RunFolder
from neurolight.runs.given import check_output, named_config, score_into, untrained
from neurolight.runs.result import Result


def submit(
    folder: str | Path,
    out: str | Path,
    overrides: Mapping[str, Any],
    *,
    name: str,
    parameters: int | None = None,
    training_seconds: float | None = None,
    labels_used: bool | None = None,
    overwrite: bool = False,
) -> Result:
    """Score another tool's masks, probabilities or tracings into a run folder.

    Args:
        folder: Holds ID.swc, an image named ID, or both, for each val and test volume.
        overrides: Config values: `data.manifest`, and any others, such as `seed`.
        name: The leaderboard's name. Submissions of one name pool as seeds.
        parameters: The size of the tool's model. 0 says that no seed changes its output.
        labels_used: If false, val's labels have no say in the threshold either.
    """
    require_at_least(0, "submit", parameters=parameters, training_seconds=training_seconds)
    source, target = Path(folder).expanduser().resolve(), RunFolder(Path(out))
    if source.is_relative_to(target.path.resolve()):
        raise InputError(f"{folder}: lies in the run folder {out}; choose another --out")
    model = {"class_path": "neurolight.methods.Submission", "init_args": {"folder": str(source)}}
    experiment = Experiment.build(named_config(name, {"model": model}, overrides))
    if not isinstance(experiment.model, Submission):
        raise InputError("a submission's model is its folder; leave out --model")
    experiment.model.uses_labels = labels_used is not False
    check_output(experiment, target, overwrite=overwrite)
    if not experiment.scored_volumes:
        raise InputError(f"{experiment.data.manifest}: has no val or test volume with a label")
    experiment.model.match(experiment.data)
    training = untrained(experiment, parameters, training_seconds, labels_used)
    return score_into(experiment, target, training, overwrite=overwrite)
