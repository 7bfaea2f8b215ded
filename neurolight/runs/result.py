"""result.json, the record of a finished run. Reading it needs no torch."""

import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any, Literal

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
    field_serializer,
    field_validator,
)

from neurolight.atomic import write_text
from neurolight.config.files import RESULT_FILE
from neurolight.errors import InputError
from neurolight.scores import Score
from neurolight.stored import FORMATS, upgrade

Leak = Literal["images", "groups"]
LEAKS: dict[Leak, str] = {
    "images": "the model was trained on images that it is scored on",
    "groups": "scored volumes share groups with those that train or choose a model",
}


FindingKind = Literal["empty", "flooded", "collapsed", "fell_back", "rising", "trails_raw"]
FINDINGS: dict[FindingKind, str] = {
    "empty": "Predicts nothing",
    "flooded": "Predicts everything",
    "collapsed": "Pseudo-labels collapsed",
    "fell_back": "Predicts with its first labels",
    "rising": "Val score still rising",
    "trails_raw": "Trails raw",
}


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class VolumeScores(_Record):
    """The scores of one whole volume.

    Attributes:
        overlay: The picture of image, label and prediction, relative to result.json.
        tree: The traced tree as SWC, likewise.
        group: The manifest's. Volumes of one group are not independent.
        image: A hash of its image, which is the same whatever a manifest calls the volume.
        volume_kind: The manifest's `kind`, such as faint. A leaderboard can show kinds apart.
    """

    id: str
    split: Literal["val", "test"]
    scores: dict[str, float]
    overlay: str | None = None
    tree: str | None = None
    group: str | None = None
    image: str | None = None
    volume_kind: str | None = None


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


class RunFinding(_Record):
    """Something that went wrong with a run: what was seen, and what to try."""

    kind: FindingKind
    message: str
    advice: str

    @property
    def title(self) -> str:
        return FINDINGS[self.kind]

    @property
    def is_failure(self) -> bool:
        """Whether the run's scores say nothing of its settings. The others are merely weak."""
        return self.kind in ("empty", "flooded", "collapsed")

    def __str__(self) -> str:
        return f"{self.title}. {self.message} {self.advice}"


class Result(_Record):
    """What was run, on what, and how it scored. What is not known of a submission is None.

    Attributes:
        method: The experiment's name.
        kind: A `run` of ours, an `ensemble` of runs, or the `submission` of another tool's output.
        paired: Whether it shares its cubes and its layers' first weights with the other paired
            runs of its seed, as far as their settings agree. A leaderboard compares those by seed.
        recipe: A hash of the training data, of `code`, and of every setting that shapes the
            model, the seed and the fold aside. Runs that share it are repeats of each other.
        recipe_data: The hash of the training data that went into it, if that is known.
        code: By class, a hash of the user's own code, or a version above 1 of one of ours.
        folds: In a cross-validation, their number. The runs of all folds share a protocol.
        fold: The one whose volumes are this run's test, from 0.
        steps: The optimiser's steps in training.
        extended_at: The steps at which it was given more epochs, steps or time.
        debugging: Lightning's debugging flags that cut it short. No leaderboard shows such a run.
        trained_on: A hash of each training image, also of the runs that it began from.
        chosen_on: Likewise, of each image whose label chose a checkpoint or a threshold.
        fingerprints: By those hashes, what tells a copy of the image in another type.
        in_seen_groups: The ids of the scored volumes whose group is in an earlier split too.
        labels_used: Whether any label took part in training, stopping or a choice.
        saw_dark_neurites: Whether it was trained on any that were not inverted, if that is known.
        threshold: The probability above which a voxel is foreground.
        preprocessing: A trained method's normalisation, and the spacing and the channels that its
            train volumes settled.
        protocol: A hash of `protocol_parts`. Only runs that share it can be ranked together.
        protocol_parts: The hashes of the val and test data, the tracer and the tolerances.
        dataset: The dataset's name, or a name made from the manifest's path.
        notes: What the manifest's `note` column says of the data, such as that it is synthetic.
        findings: What went wrong with a trained run, the gravest first.
        val: Each score's mean over the val volumes. `empty_predictions` is a count.
        test: The same over the test volumes.
        own_scores: How to read the scores that `evaluation.metrics` added.
        own_settings: What the method reports of itself, beyond its config.
        missing: The ids of the volumes that a submission lacks, which are scored as empty.
        members: An ensemble's runs, each as its name and seed.
        curves: The training loss and the val scores, as (step, value), by their logged names.
        date: The day on which it was scored, as YYYY-MM-DD.
        rounds: For a label-free method, each round's number, the `voxels` of the labels that it
            made and the `voxels_before`, their `change`, the `failed_share` of volumes for which
            it made no usable label, and its `val` scores.
    """

    format: int = FORMATS["result"]
    method: str
    kind: Literal["run", "ensemble", "submission"] = "run"
    seed: int
    paired: bool = False
    recipe: str
    recipe_data: str | None = None
    code: dict[str, str] = {}
    sweep: SweepCell | None = None
    folds: int | None = None
    fold: int | None = None
    parameters: int | None
    training_seconds: float | None
    steps: int | None = None
    extended_at: list[int] = []
    debugging: list[str] = []
    trained_on: list[str] = []
    chosen_on: list[str] = []
    fingerprints: dict[str, str] = {}
    in_seen_groups: list[str] = []
    labels_used: bool | None
    saw_dark_neurites: bool | None = None
    threshold: float | None
    preprocessing: dict[str, Any] | None = None
    protocol: str
    protocol_parts: dict[str, Any]
    dataset: str | None = None
    notes: list[str] = []
    findings: list[RunFinding] = []
    val: dict[str, float]
    test: dict[str, float]
    volumes: list[VolumeScores] = Field(fail_fast=True)
    own_scores: list[Score] = []
    own_settings: dict[str, Any] = {}
    missing: list[str] = []
    members: list[str] = []
    rounds: list[dict[str, Any]] = []
    curves: dict[str, list[tuple[int, float]]] = {}
    config: dict[str, Any]
    versions: dict[str, str]
    git_commit: str | None = None
    hardware: dict[str, Any]
    date: str | None = None

    @property
    def fused(self) -> bool:
        """Whether its trees are traced from the image fused with the probability."""
        model = self.config.get("model")
        arguments = model.get("init_args") if isinstance(model, dict) else None
        return isinstance(arguments, dict) and arguments.get("image_weight") is not None

    @property
    def has_failed(self) -> bool:
        return any(finding.is_failure for finding in self.findings)

    def leak(self, split: Literal["val", "test"]) -> Leak | None:
        """What a split's volumes share with those that shaped or chose the model."""
        scored = [volume for volume in self.volumes if volume.split == split]
        if not set(self.trained_on).isdisjoint(volume.image for volume in scored):
            return "images"
        in_val = {v.group for v in self.volumes if v.split != split == "test" and v.group}
        if any(v.id in self.in_seen_groups or v.group in in_val for v in scored):
            return "groups"
        return None

    @field_serializer("own_scores")
    def _write_bounds(self, scores: list[Score]) -> list[dict[str, Any]]:
        """JSON has no infinity, so an open bound is null."""
        return [
            asdict(score) | {"bounds": [b if math.isfinite(b) else None for b in score.bounds]}
            for score in scores
        ]

    @field_validator("own_scores", mode="plain")
    @classmethod
    def _read_bounds(cls, records: Any) -> list[Score]:
        try:
            return [r if isinstance(r, Score) else _read_score(r) for r in records]
        except (TypeError, KeyError) as error:
            raise ValueError("it does not describe scores") from error

    def write(self, path: Path) -> None:
        """Save as JSON, in place of any earlier record."""
        write_text(path, self.model_dump_json(indent=2) + "\n", overwrite=True)


def _read_score(record: dict[str, Any]) -> Score:
    low, high = record["bounds"]
    bounds = -math.inf if low is None else low, math.inf if high is None else high
    return TypeAdapter(Score).validate_python(record | {"bounds": bounds})


def read_result(path: str | Path) -> Result:
    """Read a result.json, or the one in a run folder."""
    path = Path(path)
    if path.is_dir():
        path /= RESULT_FILE
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from error
    return parse_result(content, path)


def parse_result(content: bytes, path: Path) -> Result:
    """A result from its JSON. `path` is named in errors."""
    try:
        record = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid JSON ({error})") from error
    return result_from(record, path)


def result_from(record: Any, path: object) -> Result:
    """A result from its plain values, in any release's format."""
    if not (isinstance(record, dict) and isinstance(record.get("format"), int)):
        raise InputError(f"{path}: is not a neurolight result, as it has no 'format' number")
    try:
        return Result.model_validate(upgrade("result", record, path))
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"]))
        raise InputError(f"{path}: is damaged at {key!r} ({first['msg']})") from error
