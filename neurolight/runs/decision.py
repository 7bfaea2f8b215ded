"""Whether a run folder is started, resumed, extended or done. Sweeps ask here too."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal

from neurolight.config.keys import INCIDENTAL, essentials, flatten
from neurolight.config.trust import UntrustedError, texts_of
from neurolight.errors import InputError
from neurolight.runs.checkpoints import HEADER, header_of, read_checkpoint
from neurolight.runs.experiment import Experiment
from neurolight.runs.folder import RunFolder
from neurolight.runs.preflight import check_data
from neurolight.runs.recipe import recipe_data, scored_data, train_data
from neurolight.runs.result import read_result

_BUDGETS = ("trainer.max_epochs", "trainer.max_steps", "trainer.max_time")
_ONE_CYCLE = "torch.optim.lr_scheduler.OneCycleLR"


@dataclass(frozen=True)
class Decision:
    """What is to be done in a folder.

    Attributes:
        action: `replace` starts after it has deleted the run that is there, and `extend` resumes
            with more epochs, steps or time.
        step: That of the checkpoint to go on from, or 0.
        extended_at: The steps at which the run has been given more to do, this time included.
        code: What that checkpoint records of the code that trained it.
        chosen_by: The score by which the run has compared its checkpoints so far.
        paired: Whether it began with the first weights that other runs of its seed get.
    """

    action: Literal["start", "replace", "resume", "extend", "done"]
    step: int = 0
    extended_at: list[int] = field(default_factory=list)
    code: dict[str, str] = field(default_factory=dict)
    chosen_by: str | None = None
    paired: bool = True


class OtherRunError(InputError):
    """The folder holds a run of other settings or data."""


def decide(
    experiment: Experiment, folder: RunFolder, *, overwrite: bool = False, in_sweep: bool = False
) -> Decision:
    """Raises unless the data is sound, and the folder is unused, this run's, or to be replaced.

    Nothing is written to the folder.

    Args:
        in_sweep: A sweep's cells are neither extended nor overwritten.
    """
    folder.check_ours()
    if overwrite:
        start = experiment.start
        if start and start.weights.parent.resolve() == folder.best.parent.resolve():
            raise InputError(
                f"{folder.path}: holds the weights of start_from; choose another --out"
            )
        check_data(experiment)
        return Decision("replace")

    def refusal(fault: str) -> OtherRunError:
        remedy = "choose another --out" + ", or pass --overwrite" * (not in_sweep)
        if folder.is_of_earlier_release and not in_sweep:
            remedy = f"to go on with it, give --config {folder.config}; or {remedy}"
        return OtherRunError(f"{folder.path}: {fault}; {remedy}")

    if not folder.config.exists():
        if folder.result.exists():
            raise refusal(f"has a {folder.result.name} from elsewhere")
        check_data(experiment)
        return Decision("start")
    try:
        changes = _changed_settings(experiment, folder)
    except InputError as error:
        cause = error.finding if isinstance(error, UntrustedError) else error
        raise refusal(f"holds another run ({cause})") from error
    for key, (old, new) in changes.items():
        may_grow = key in _BUDGETS and experiment.trains and not in_sweep
        if not (may_grow and _size(new) > _size(old)):
            raise refusal(f"holds a run with {key} = {old}, not {new}")
    if changes and flatten(experiment.config).get("model.schedule") == _ONE_CYCLE:
        raise refusal("cannot go on, as OneCycleLR fixes its length")
    if changes and folder.result.exists() and not folder.last.exists():
        raise refusal(f"cannot go on, as {folder.last.name} is gone")

    check_data(experiment)
    if folder.result.exists():
        result = read_result(folder.result)
        if not scored_data(experiment.data).items() <= result.protocol_parts.items():
            raise refusal("was scored on other data")
        if not changes:
            if not _has_trained_on_this(experiment, folder, result.recipe_data):
                raise refusal("was trained on other data")
            return Decision("done")
    if not folder.last.exists():
        return Decision("start")
    checkpoint = read_checkpoint(folder.last)
    if (header := checkpoint[HEADER])["train_data"] != train_data(experiment):
        raise refusal("was trained on other data")
    chosen_on = {*experiment.seen().chosen_on}
    if {*header["seen"].get("chosen_on", chosen_on)} != chosen_on:
        raise refusal("was validated on other images")
    step = int(checkpoint["global_step"])
    extended_at = sorted({*folder.extended_at, *[step] * bool(changes)})
    action: Literal["extend", "resume"] = "extend" if changes else "resume"
    return Decision(
        action, step, extended_at, header["code"], header["chosen_by"], header["paired"]
    )


def _changed_settings(experiment: Experiment, folder: RunFolder) -> dict[str, tuple[Any, Any]]:
    """The stored and the asked value of each key that differs, and can change a result."""
    config = folder.read_config(
        trusted=texts_of(experiment.config),
        keep=lambda argument: not f"trainer.{argument}".startswith(INCIDENTAL),
    )
    stored, asked = essentials(config), essentials(experiment.config)
    both = {key: (stored.get(key), asked.get(key)) for key in stored | asked}
    return {key: (old, new) for key, (old, new) in both.items() if old != new}


def _has_trained_on_this(experiment: Experiment, folder: RunFolder, recorded: str | None) -> bool:
    """By the result's record, or else by the checkpoint's."""
    if recorded:
        return recorded == recipe_data(experiment)
    header = header_of(folder.best) if folder.best.exists() else None
    return header is None or header["train_data"] == train_data(experiment)


def _size(budget: int | str | None) -> float:
    """A count, or a time as DD:HH:MM:SS, as a number. None and -1 set no limit."""
    if isinstance(budget, str):
        parts = zip(budget.split(":"), (86400, 3600, 60, 1), strict=True)
        return sum(int(count) * unit for count, unit in parts)
    return math.inf if budget in (None, -1) else float(budget or 0)
