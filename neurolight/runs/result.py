"""result.json, the record of a finished run. Reading it needs no torch."""

import json
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, ValidationError

from neurolight.atomic import write_text
from neurolight.errors import InputError

FORMAT = 1
RESULT_FILE = "result.json"
LOWER_IS_BETTER = frozenset({"breaks", "esa12", "esa21", "esa", "dsa", "pds", "empty_predictions"})


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class VolumeScores(_Record):
    """The scores of one whole volume.

    Attributes:
        overlay: The picture of image, label and prediction, relative to result.json.
    """

    id: str
    split: Literal["val", "test"]
    scores: dict[str, float]
    overlay: str | None = None


class SweepCell(_Record):
    """A run's place in a sweep.

    Attributes:
        name: The sweep's name.
        variant: The name of the sweep's variant, where it has any.
        values: What the sweep's space set, by config key.
    """

    name: str
    variant: str | None = None
    values: dict[str, Any] = {}


class Result(_Record):
    """What was run, on what, and how it scored.

    Attributes:
        method: The experiment's name.
        recipe: A hash of the training data and of every setting that shapes the model, the
            seed aside. Runs that share it are repeats of each other.
        trained_on: A hash of each training image.
        labels_used: Whether any label took part in training, stopping or a choice.
        threshold: The probability above which a voxel is foreground.
        protocol: A hash of `protocol_parts`. Only runs that share it can be ranked together.
        protocol_parts: The hashes of the val and test data, the tracer and the tolerances.
        notes: What the manifest's `note` column says of the data, such as that it is synthetic.
        val: Each score's mean over the val volumes. `empty_predictions` is a count.
        test: The same over the test volumes.
        rounds: For a label-free method, each round's number, the `voxels` of the labels that it
            made, their `change`, and its `val` scores.
    """

    format: int = FORMAT
    method: str
    seed: int
    recipe: str
    sweep: SweepCell | None = None
    parameters: int
    training_seconds: float
    trained_on: list[str] = []
    labels_used: bool
    threshold: float
    protocol: str
    protocol_parts: dict[str, Any]
    notes: list[str] = []
    val: dict[str, float]
    test: dict[str, float]
    volumes: list[VolumeScores]
    rounds: list[dict[str, Any]] = []
    config: dict[str, Any]
    versions: dict[str, str]
    git_commit: str | None = None
    hardware: dict[str, Any]

    def write(self, path: Path) -> None:
        """Save as JSON, in place of any earlier record."""
        write_text(path, self.model_dump_json(indent=2) + "\n", overwrite=True)


def read_result(path: str | Path) -> Result:
    """Read a result.json, or the one in a run folder."""
    path = Path(path)
    if path.is_dir():
        path /= RESULT_FILE
    try:
        record = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid JSON ({error})") from error
    version = record.get("format") if isinstance(record, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{path}: is not a neurolight result, as it has no 'format' number")
    if version > FORMAT:
        raise InputError(f"{path}: has the newer format {version}; upgrade neurolight to read it")
    try:
        return Result.model_validate(record)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"]))
        raise InputError(f"{path}: is damaged at {key!r} ({first['msg']})") from error
